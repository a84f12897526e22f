cimport cython
from libc cimport math

from musik.services cimport ordinary
from musik.services.source cimport Source

cdef double _TURN, _LARGEST

cpdef double real(value, str what) except? -1
cpdef whole(value, str what, int least)
cpdef double phase_mean(double phases, mean, rate) except -1
cpdef geometric(Source rng, p)
cpdef poisson(Source rng, mean)
@cython.locals(count=int)
cdef int _small_poisson(Source rng, double mean) except -1
@cython.locals(offset=double)
cdef double _poisson_offset(Source rng, double base, double rest) except? -1
@cython.locals(factor=int)
cdef double _log_poisson(double count, double mean, double excess) except? 1
@cython.locals(odd=int)
cdef double _deviance(double count, double mean, double excess) except? -1
