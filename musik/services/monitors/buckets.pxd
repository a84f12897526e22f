cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef struct Block:
    int key
    bint taken
    double weights[8]

@cython.final
cdef class Buckets:
    cdef Block* table
    cdef unsigned int size, count
    cdef int owed_to
    cdef double owed

    cpdef int count_in(self, int key, double weight) except -1
    cpdef double add(self, int key, double weight) except -1
    cpdef int put(self, int key, double weight) except -1
    cpdef bytes packed(self)

cdef inline int key_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int key = ((bits << 1 >> 1) + (1ULL << 45)) >> 46
    return -key if value < 0 else key
