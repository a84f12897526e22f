cimport cython

from musik.state.attributes cimport Method

@cython.final
cdef class Traits:
    cdef bint saves_itself, compiled
    cdef readonly bint commits, filters
    cdef public bint gathers, admits, promises, saves_events, untried, watches
    cdef object kind
    cdef dict layouts
    cdef Method execute
