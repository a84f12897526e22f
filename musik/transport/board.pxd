cimport cython
from libc.stdint cimport uint32_t

from musik.core.lbts cimport Report
from musik.transport.reports cimport Record

@cython.final
cdef class Board:
    cdef unsigned char[::1] memory
    cdef unsigned char* slots
    cdef int seat, seats, awaited
    cdef uint32_t round
    cdef Record total

    cpdef void post(self, Report report) noexcept
    cpdef bint collect(self, Report outcome) noexcept
    cpdef void announce(self, Report outcome) noexcept
    cpdef bint announced(self, Report outcome) noexcept
    cdef inline Record* slot(self, int seat) noexcept
