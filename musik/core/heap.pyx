"""Compiled twin of heap.py: a tournament, whose matches are replayed only when it is read.

A node is one word: the leading bits of its winner's time, and then its index. So a match is one comparison, with no
branch to mispredict but for a tie. While many keys move between two reads, one pass over them is cheaper than any
tree, and the tree is left out of date.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from musik.core.instants cimport at_once, before, never


cdef void* resized(void* block, size_t size) except NULL:
    block = realloc(block, size)
    if block == NULL:
        raise MemoryError()
    return block


cdef inline uint64_t leaf(Heap heap, size_t index) noexcept:
    cdef double time = heap.keys[index][0] if index < <size_t>heap.capacity else INFINITY
    cdef uint64_t bits = 0
    if time == INFINITY:  # above any time, and tied with no other leaf
        return <uint64_t>1 << 63 | index * heap.leaves | index
    if time > 0:  # such numbers are in the order of their bits
        memcpy(&bits, &time, sizeof(bits))
    return bits & -heap.leaves | index


cdef uint64_t tie_winner(Heap heap, uint64_t a, uint64_t b) noexcept:
    a, b = min(a, b), max(a, b)
    return b if before(heap.keys[b & heap.leaves - 1], heap.keys[a & heap.leaves - 1]) else a


cdef inline uint64_t winner(Heap heap, uint64_t a, uint64_t b, size_t leaves) noexcept:
    return tie_winner(heap, a, b) if a ^ b < leaves else min(a, b)


cdef void rebuild(Heap heap) noexcept:
    cdef size_t place, leaves = heap.leaves
    for place in range(leaves):
        heap.tree[leaves + place] = leaf(heap, place)
    for place in range(leaves - 1, 0, -1):
        heap.tree[place] = winner(heap, heap.tree[2 * place], heap.tree[2 * place + 1], leaves)
    heap.stale_count, heap.outdated = 0, False


cdef inline void repair(Heap heap) noexcept:
    cdef uint64_t* tree = heap.tree
    cdef uint64_t node
    cdef size_t place, leaves = heap.leaves
    if heap.outdated:
        rebuild(heap)
    while heap.stale_count:
        heap.stale_count -= 1
        place = heap.stale[heap.stale_count]
        node, place = leaf(heap, place), place + leaves
        while place > 1:
            tree[place] = node
            node, place = winner(heap, node, tree[place ^ 1], leaves), place >> 1
        tree[1] = node
    heap.first = tree[1] & leaves - 1
    heap.floor, heap.moves = heap.keys[heap.first], 0


cdef void sweep(Heap heap, instant_t limit) noexcept:
    """Find the least key, and append the indices due before `limit`, in one pass that needs no tree."""
    cdef int index
    cdef instant_t* keys = heap.keys
    cdef double bound = INFINITY  # no key with a later time matters
    heap.floor, heap.moves = never(), 0
    for index in range(heap.capacity):
        if keys[index][0] > bound:
            continue
        if before(keys[index], heap.floor):
            heap.floor, heap.first, bound = keys[index], index, max(keys[index][0], limit[0])
        if before(keys[index], limit):
            heap.due[heap.due_count] = index
            heap.due_count += 1


cdef inline bint sweeping(Heap heap, bint busy) noexcept:
    """Whether to sweep, and not repair. An outdated tree is rebuilt only once that would have paid."""
    if not (busy or heap.outdated):
        return False
    heap.idle_sweeps = 0 if busy else heap.idle_sweeps + 1
    return heap.idle_sweeps < 4


cdef class Heap:
    def __cinit__(self):
        self.floor = never()

    def __dealloc__(self):
        free(self.keys)
        free(self.tree)
        free(self.stale)
        free(self.due)

    cdef int grow(self, int index) except -1:
        cdef int i, capacity = index + index // 8 + 16
        cdef size_t leaves = max(self.leaves, 2)
        while leaves <= <size_t>index:
            leaves *= 2
        capacity = min(capacity, <int>leaves)
        self.keys = <instant_t*>resized(self.keys, capacity * sizeof(instant_t))
        self.tree = <uint64_t*>resized(self.tree, 2 * leaves * sizeof(uint64_t))
        self.stale = <int*>resized(self.stale, (8 + capacity // 16) * sizeof(int))
        self.due = <int*>resized(self.due, capacity * sizeof(int))
        for i in range(self.capacity, capacity):
            self.keys[i] = never()
        self.capacity, self.leaves, self.few, self.outdated = capacity, leaves, 8 + capacity // 16, True
        return 0

    cpdef int move(self, int index, instant_t key) except -1:
        return move(self, index, key)

    cpdef instant_t key(self, int index) noexcept:
        return self.keys[index] if index < self.capacity else never()

    cpdef instant_t least(self) noexcept:
        if self.moves and sweeping(self, self.moves > self.few):
            sweep(self, at_once())
        elif self.moves:
            repair(self)
        return self.floor

    cpdef int next_before(self, instant_t limit) noexcept:
        cdef int index
        while True:
            while self.due_next < self.due_count:
                index = self.due[self.due_next]
                self.due_next += 1
                if before(self.keys[index], limit):
                    return index
            if not before(self.floor, limit):
                return -1
            expect(self, limit)
            if not sweeping(self, max(self.moves, self.expected) > self.few):
                repair(self)
                return serve_first(self) if before(self.floor, limit) else -1
            self.due_next = self.due_count = 0
            sweep(self, limit)
            self.served, self.expected = self.served + self.due_count, 0
