cimport cython

from musik.state.attributes cimport Method

@cython.final
cdef class Traits:
    cdef bint commits, saves_itself, compiled
    cdef readonly bint filters
    cdef public bint gathers, admits, promises, saves_events, untried
    cdef list fields
    cdef Method execute
