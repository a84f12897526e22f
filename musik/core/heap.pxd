cimport cython
from libc.stdint cimport uint64_t

from musik.core.instants cimport before, instant_t, never

@cython.final
cdef class Heap:
    cdef instant_t* keys  # by index
    cdef instant_t floor  # no key is below it
    cdef long long moves  # since `floor` was exact
    cdef int* stale  # the indices that moved since the tree was repaired
    cdef int stale_count, capacity
    cdef int few  # the most keys on which the tree is cheaper than one pass over all
    cdef bint outdated  # more moved than `stale` holds
    cdef readonly int first
    cdef uint64_t* tree  # the root is at 1
    cdef size_t leaves  # a power of two
    cdef int* due
    cdef int due_count, due_next
    cdef instant_t limit
    cdef long long served, expected  # turns given before `limit`, and a guess at how many are to come
    cdef long long idle_sweeps  # reads in a row that followed few moves

    cdef int grow(self, int index) except -1
    cpdef int move(self, int index, instant_t key) except -1
    cpdef instant_t key(self, int index) noexcept
    cpdef instant_t least(self) noexcept
    cpdef int next_before(self, instant_t limit) noexcept

cdef inline int move(Heap heap, int index, instant_t key) except -1:
    if index >= heap.capacity:
        if key[0] == never()[0]:
            return 0
        heap.grow(index)
    if heap.keys[index][0] == key[0] and heap.keys[index][1] == key[1]:
        return 0
    heap.keys[index] = key
    heap.moves += 1
    if before(key, heap.floor):
        heap.floor = key
    if heap.stale_count == heap.few:
        heap.outdated = True
    else:
        heap.stale[heap.stale_count] = index
        heap.stale_count += 1
    return 0

cdef inline instant_t least(Heap heap) noexcept:
    return heap.least() if heap.moves else heap.floor

cdef inline void expect(Heap heap, instant_t limit) noexcept:
    """As many may be due before a new limit as were before the last."""
    if heap.limit[0] != limit[0] or heap.limit[1] != limit[1]:
        heap.limit, heap.expected, heap.served = limit, heap.served, 0

cdef inline int serve_first(Heap heap) noexcept:
    heap.served, heap.expected = heap.served + 1, heap.expected + 1
    return heap.first

cdef inline int next_before(Heap heap, instant_t limit) noexcept:
    if not before(heap.floor, limit):
        return -1
    expect(heap, limit)
    return heap.next_before(limit) if heap.moves or heap.outdated or heap.expected > heap.few else serve_first(heap)
