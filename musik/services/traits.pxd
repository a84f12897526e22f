cimport cython

from musik.state.attributes cimport Method

@cython.final
cdef class Traits:
    cdef bint commits, filters, saves_itself, compiled
    cdef public bint built_in, gathers, promises, untried
    cdef list fields
    cdef Method execute
