cimport cython
from libc cimport math
from libc.stdint cimport uint64_t

from musik.services cimport philox

@cython.final
cdef class Rng:
    cdef readonly uint64_t seed, stream
    cdef public uint64_t draws
    cdef uint64_t spare_stream, spare_draw, spare
    cdef readonly bint closed, lent

    @cython.locals(draw=uint64_t)
    cdef uint64_t bits(self) except? 0
    @cython.locals(mantissa=cython.longlong)
    cpdef double random(self) except -1
    cpdef double uniform(self, double a, double b) except? -1
    cpdef double expovariate(self, double lambd=*) except? -1
    cpdef randrange(self, start, stop=*, step=*)
    @cython.locals(count=cython.longlong)
    cpdef _randbelow(self, n)
    cpdef choice(self, seq)
