cimport cython

from musik.core.instants cimport instant_t

cdef struct Slot:  # one for each index
    instant_t key
    int place  # in the tree, or -1
    bint stale

cdef struct Node:
    instant_t key
    int index

@cython.final
cdef class Heap:
    cdef Slot* slots
    cdef Node* tree
    cdef int* stale
    cdef int* due
    cdef int capacity, size, stale_count, due_count, due_next, last_due
    cdef long long moves  # since `floor` was exact
    cdef instant_t floor  # no key is below it

    cpdef int move(self, int index, instant_t key) except -1
    cpdef instant_t least(self) noexcept
    cpdef int next_before(self, instant_t limit) noexcept
