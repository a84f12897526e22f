cimport cython
from cpython.object cimport PyObject

cdef struct Entry:
    PyObject* key
    PyObject* value

@cython.final
cdef class IdentityMap:
    cdef Entry* entries
    cdef size_t mask, count
    cdef Entry[16] first

    cpdef get(self, object key)
    cpdef int put(self, object key, object value) except -1

cpdef IdentityMap empty()
