cimport cython

from musik.core.instants cimport instant_t

cdef struct Node:
    instant_t key
    int index

@cython.final
cdef class Heap:
    cdef instant_t* keys  # by index
    cdef int* places  # by index: where it is in the tree, or -1
    cdef Node* tree
    cdef int* stale  # the indices that moved since the tree was repaired
    cdef bint outdated  # more moved than `stale` holds
    cdef int* due
    cdef int capacity, size, stale_count, due_count, due_next, last_due
    cdef long long idle_sweeps  # reads in a row that followed few moves
    cdef long long moves  # since `floor` was exact
    cdef instant_t floor  # no key is below it

    cpdef int move(self, int index, instant_t key) except -1
    cpdef instant_t key(self, int index) noexcept
    cpdef instant_t least(self) noexcept
    cpdef int next_before(self, instant_t limit) noexcept
