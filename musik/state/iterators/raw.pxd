from musik.state.plan cimport Plan

cdef struct Field:
    Py_ssize_t offset
    char code

cdef class Struct(Plan):
    cdef Field* fields
    cdef Py_ssize_t count
    cdef object check

    cpdef tuple read(self, size_t address)
    cpdef write(self, size_t address, tuple values)
    cpdef tuple body(self, object thing)
    cpdef bint mend(self, object thing, tuple body) except -1
    cpdef fill(self, object thing, tuple body)
