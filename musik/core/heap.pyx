"""Compiled twin of heap.py: a four-way in-place heap with inline keys, repaired only when it is read.

While many keys move between two reads, one pass over them is cheaper than any tree, and the tree is left out of date.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport free, qsort, realloc

from musik.core.instants cimport at_once, before, never


cdef void* resized(void* block, size_t size) except NULL:
    block = realloc(block, size)
    if block == NULL:
        raise MemoryError()
    return block


cdef inline int few(Heap heap) noexcept:
    """The most keys on which tree operations are cheaper than one pass over all."""
    return 8 + heap.capacity // 16


cdef int grow(Heap heap, int index) except -1:
    cdef int i, capacity = index + index // 8 + 16
    heap.keys = <instant_t*>resized(heap.keys, capacity * sizeof(instant_t))
    heap.tree = <Node*>resized(heap.tree, capacity * sizeof(Node))
    heap.places = <int*>resized(heap.places, capacity * sizeof(int))
    heap.stale = <int*>resized(heap.stale, (8 + capacity // 16) * sizeof(int))
    heap.due = <int*>resized(heap.due, capacity * sizeof(int))
    for i in range(heap.capacity, capacity):
        heap.keys[i] = never()
    heap.capacity, heap.outdated = capacity, True
    return 0


cdef inline void put(Heap heap, int place, Node node) noexcept:
    heap.tree[place] = node
    heap.places[node.index] = place


cdef inline int lesser(Node* tree, int a, int b) noexcept:
    """With no branch to mispredict, but for a tie."""
    if tree[a].key[0] == tree[b].key[0]:
        return b if tree[b].key[1] < tree[a].key[1] else a
    return a + ((b - a) & -<int>(tree[b].key[0] < tree[a].key[0]))


cdef inline int least_child(Heap heap, int place) noexcept:
    cdef int child, best = 4 * place + 1
    if best + 3 < heap.size:
        return lesser(heap.tree, lesser(heap.tree, best, best + 1), lesser(heap.tree, best + 2, best + 3))
    for child in range(best + 1, min(best + 4, heap.size)):
        if before(heap.tree[child].key, heap.tree[best].key):
            best = child
    return best


cdef void sink(Heap heap, int place, Node node) noexcept:
    cdef int child
    while 4 * place + 1 < heap.size:
        child = least_child(heap, place)
        if not before(heap.tree[child].key, node.key):
            break
        put(heap, place, heap.tree[child])
        place = child
    put(heap, place, node)


cdef void settle(Heap heap, int place, Node node) noexcept:
    cdef int start = place
    while place and before(node.key, heap.tree[(place - 1) >> 2].key):
        put(heap, place, heap.tree[(place - 1) >> 2])
        place = (place - 1) >> 2
    if place == start:
        sink(heap, place, node)
    else:
        put(heap, place, node)


cdef void rebuild(Heap heap) noexcept:
    cdef int index, place
    heap.size, heap.stale_count, heap.outdated = 0, 0, False
    for index in range(heap.capacity):
        heap.places[index] = -1
        if heap.keys[index][0] < INFINITY:
            put(heap, heap.size, Node(heap.keys[index], index))
            heap.size += 1
    for place in range((heap.size - 2) >> 2, -1, -1):
        sink(heap, place, heap.tree[place])


cdef void repair(Heap heap) noexcept:
    cdef int index, place
    if heap.outdated:
        rebuild(heap)
    while heap.stale_count:
        heap.stale_count -= 1
        index = heap.stale[heap.stale_count]
        place = heap.places[index]
        if heap.keys[index][0] < INFINITY:
            if place < 0:
                place = heap.size
                heap.size += 1
            settle(heap, place, Node(heap.keys[index], index))
        elif place >= 0:
            heap.places[index] = -1
            heap.size -= 1
            if place < heap.size:
                settle(heap, place, heap.tree[heap.size])
    heap.floor, heap.moves = heap.tree[0].key if heap.size else never(), 0


cdef void sweep(Heap heap, instant_t limit) noexcept:
    """Find the least key, and append the indices due before `limit`, in one pass that needs no tree."""
    cdef int index
    cdef double bound = INFINITY  # no key with a later time matters
    heap.floor, heap.moves = never(), 0
    for index in range(heap.capacity):
        if heap.keys[index][0] > bound:
            continue
        if before(heap.keys[index], heap.floor):
            heap.floor, bound = heap.keys[index], max(heap.keys[index][0], limit[0])
        if before(heap.keys[index], limit):
            heap.due[heap.due_count] = index
            heap.due_count += 1


cdef inline bint sweeping(Heap heap, bint busy) noexcept:
    """Whether to sweep, and not repair. An outdated tree is rebuilt only once that would have paid."""
    heap.idle_sweeps = 0 if busy else heap.idle_sweeps + 1
    return busy or (heap.outdated and heap.idle_sweeps < 16)


cdef void search(Heap heap, int place, instant_t limit) noexcept:
    cdef int child
    heap.due[heap.due_count] = heap.tree[place].index
    heap.due_count += 1
    for child in range(4 * place + 1, min(4 * place + 5, heap.size)):
        if before(heap.tree[child].key, limit):
            search(heap, child, limit)


cdef int by_index(const void* a, const void* b) noexcept nogil:
    return (<int*>a)[0] - (<int*>b)[0]


cdef class Heap:
    def __cinit__(self):
        self.floor = never()

    def __dealloc__(self):
        free(self.keys)
        free(self.places)
        free(self.tree)
        free(self.stale)
        free(self.due)

    cpdef int move(self, int index, instant_t key) except -1:
        if index >= self.capacity:
            if key[0] == INFINITY:
                return 0
            grow(self, index)
        if self.keys[index][0] == key[0] and self.keys[index][1] == key[1]:
            return 0
        self.keys[index] = key
        self.moves += 1
        if before(key, self.floor):
            self.floor = key
        if self.stale_count == few(self):
            self.outdated = True
        else:
            self.stale[self.stale_count] = index
            self.stale_count += 1
        return 0

    cpdef instant_t key(self, int index) noexcept:
        return self.keys[index] if index < self.capacity else never()

    cpdef instant_t least(self) noexcept:
        if self.moves and sweeping(self, self.moves > few(self)):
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
            self.due_next = self.due_count = 0
            if sweeping(self, max(self.moves, 4 * self.last_due - 8) > few(self)):
                sweep(self, limit)
            else:
                repair(self)
                if before(self.floor, limit):
                    search(self, 0, limit)
                if self.due_count > 1:
                    qsort(self.due, self.due_count, sizeof(int), by_index)
            if self.due_count:
                self.last_due = self.due_count
