cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef struct Bucket:
    int key
    bint taken
    double weight

@cython.final
cdef class Buckets:
    cdef Bucket* table
    cdef unsigned int size, count

    cpdef double add(self, int key, double weight) except -1
    cpdef int put(self, int key, double weight) except -1
    cpdef bytes packed(self)

cdef inline int key_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int key = ((bits << 1 >> 1) + (1ULL << 45)) >> 46
    return -key if value < 0 else key
