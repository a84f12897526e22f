cimport cython

from musik.core.lbts cimport Reducer, Report
from musik.transport.base cimport Transport
from musik.transport.board cimport Board
from musik.transport.rings cimport Rings

@cython.final
cdef class Backlog:
    cdef object messages
    cdef Py_ssize_t start

cdef class SharedTransport(Transport):
    cdef Rings rings
    cdef Board board
    cdef Transport far
    cdef Reducer hosts
    cdef list neighbours
    cdef dict seats, backlogs
    cdef bint between_hosts

    @cython.locals(start=Py_ssize_t, backlog=Backlog)
    cpdef send(self, int rank, bytes data)
    @cython.locals(taken=cython.ulonglong)
    cpdef receive(self)
    cpdef bint congested(self) except -1
    cpdef start_reduction(self, Report report)
    cpdef bint finish_reduction(self, Report outcome) except -1
    cdef inline int attend(self) except -1
    @cython.locals(backlog=Backlog, start=Py_ssize_t, data=bytes)
    cdef push(self)
