cimport cython

from musik.state.attributes cimport Method

@cython.final
cdef class Traits:
    cdef readonly bint conservative, reversible, mixed, resilient, bags
    cdef readonly bint commits, filters, saves_itself, compiled, has_dict
    cdef readonly list fields
    cdef readonly Method execute
    cdef public bint tried
