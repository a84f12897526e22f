cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel

@cython.final
cdef class Committed:
    cdef Kernel kernel
    cdef readonly list rows, readings
    cdef readonly dict results
    cdef readonly object fault
    cdef public instant_t latest, reached

    cpdef reach(self, instant_t at)
    cpdef take_rows(self, instant_t end)
