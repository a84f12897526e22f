cimport cython

from musik.core.lbts cimport Reducer
from musik.transport cimport machine

cdef double _PERIOD

cdef class Transport(Reducer):
    cdef public int rank, source
    cdef public bint stirred

    cpdef send(self, int rank, bytes data)
    cpdef receive(self)
    cpdef bint congested(self) except -1
    cpdef double clock(self) except? -1
    cpdef long batch(self, long steps, double seconds) except -1

@cython.locals(fitting=double)
cpdef long paced(long steps, double seconds, double period) except -1
