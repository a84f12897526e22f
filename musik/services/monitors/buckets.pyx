"""Compiled twin of buckets.py: open addressing over blocks of eight buckets, since neighbours are used together."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc
from libc.stdlib cimport qsort

from musik.services.queue cimport fetch


cdef inline unsigned int home(unsigned int size, int key) noexcept:
    return (<uint64_t><unsigned int>(<unsigned int>key * 0x9E3779B9U) * size) >> 32


cdef inline Block* find(Block* table, unsigned int size, int key) noexcept:
    cdef unsigned int place = home(size, key)
    while table[place].taken and table[place].key != key:
        place = (place + 1) & (size - 1)
    return table + place


cdef int grow(Buckets buckets) except -1:
    cdef unsigned int place, size = max(2, 2 * buckets.size)
    cdef Block* table = <Block*>PyMem_Calloc(size, sizeof(Block))
    if table == NULL:
        raise MemoryError()
    for place in range(buckets.size):
        if buckets.table[place].taken:
            find(table, size, buckets.table[place].key)[0] = buckets.table[place]
    PyMem_Free(buckets.table)
    buckets.table, buckets.size = table, size
    return 0


cdef inline double* reach(Buckets buckets, int key) except NULL:
    if 4 * buckets.count >= 3 * buckets.size:
        grow(buckets)
    cdef Block* block = find(buckets.table, buckets.size, key >> 3)
    if not block.taken:
        block.key, block.taken = key >> 3, True
        buckets.count += 1
    return &block.weights[key & 7]


cdef inline int settle(Buckets buckets) except -1:
    cdef double* bucket
    if buckets.owed != 0:
        bucket = reach(buckets, buckets.owed_to)
        bucket[0], buckets.owed = bucket[0] + buckets.owed, 0
    return 0


cdef int by_key(const void* first, const void* second) noexcept nogil:
    return (<Block**>first)[0].key - (<Block**>second)[0].key


cdef inline void write(unsigned char* into, uint64_t bits, int count) noexcept:
    cdef int place
    for place in range(count):
        into[place] = (bits >> (8 * place)) & 0xFF


cdef class Buckets:
    def __dealloc__(self):
        PyMem_Free(self.table)

    cpdef int count_in(self, int key, double weight) except -1:
        """It is added at the next call, by when its bucket is in the cache."""
        settle(self)
        self.owed_to, self.owed = key, weight
        if self.size:
            block = self.table + home(self.size, key >> 3)
            fetch(block)
            fetch(&block.weights[key & 7])
        return 0

    cpdef double add(self, int key, double weight) except -1:
        settle(self)
        cdef double* bucket = reach(self, key)
        cdef double before = bucket[0]
        bucket[0] = before + weight
        return before

    cpdef int put(self, int key, double weight) except -1:
        settle(self)
        reach(self, key)[0] = weight
        return 0

    cpdef bytes packed(self):
        settle(self)
        cdef unsigned int place, count = 0
        cdef int part
        cdef uint64_t bits
        cdef Block** blocks = <Block**>PyMem_Malloc(self.count * (sizeof(Block*) + 8 * 12) + 1)
        if blocks == NULL:
            raise MemoryError()
        cdef unsigned char* start = <unsigned char*>(blocks + self.count)
        cdef unsigned char* end = start
        for place in range(self.size):
            if self.table[place].taken:
                blocks[count] = self.table + place
                count += 1
        qsort(blocks, count, sizeof(Block*), by_key)
        for place in range(count):
            for part in range(8):
                if blocks[place].weights[part] != 0:
                    memcpy(&bits, &blocks[place].weights[part], 8)
                    write(end, <unsigned int>(8 * blocks[place].key + part), 4)
                    write(end + 4, bits, 8)
                    end += 12
        try:
            return start[: end - start]
        finally:
            PyMem_Free(blocks)
