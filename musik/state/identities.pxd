cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport uint64_t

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

cdef inline Entry* find(Entry* entries, size_t mask, PyObject* key) noexcept:
    cdef size_t place = (<uint64_t><size_t>key * 0x9E3779B97F4A7C15ULL >> 32) & mask
    while entries[place].key != key and entries[place].key != NULL:
        place = (place + 1) & mask
    return entries + place
