"""Compiled twin of buckets.py: open addressing, in a table that is made at the first observation."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc
from libc.stdlib cimport qsort


cdef inline Bucket* find(Bucket* table, unsigned int size, int key) noexcept:
    cdef unsigned int place = (<uint64_t><unsigned int>(<unsigned int>key * 0x9E3779B9U) * size) >> 32
    while table[place].taken and table[place].key != key:
        place = (place + 1) & (size - 1)
    return table + place


cdef int grow(Buckets buckets) except -1:
    cdef unsigned int place, size = max(4, 2 * buckets.size)
    cdef Bucket* table = <Bucket*>PyMem_Calloc(size, sizeof(Bucket))
    if table == NULL:
        raise MemoryError()
    for place in range(buckets.size):
        if buckets.table[place].taken:
            find(table, size, buckets.table[place].key)[0] = buckets.table[place]
    PyMem_Free(buckets.table)
    buckets.table, buckets.size = table, size
    return 0


cdef inline Bucket* reach(Buckets buckets, int key) except NULL:
    if 4 * buckets.count >= 3 * buckets.size:
        grow(buckets)
    cdef Bucket* bucket = find(buckets.table, buckets.size, key)
    if not bucket.taken:
        bucket.key, bucket.taken = key, True
        buckets.count += 1
    return bucket


cdef int by_key(const void* first, const void* second) noexcept nogil:
    return (<Bucket*>first).key - (<Bucket*>second).key


cdef inline void write(unsigned char* into, uint64_t bits, int count) noexcept:
    cdef int place
    for place in range(count):
        into[place] = (bits >> (8 * place)) & 0xFF


cdef class Buckets:
    def __dealloc__(self):
        PyMem_Free(self.table)

    cpdef double add(self, int key, double weight) except -1:
        cdef Bucket* bucket = reach(self, key)
        cdef double before = bucket.weight
        bucket.weight = before + weight
        return before

    cpdef int put(self, int key, double weight) except -1:
        reach(self, key).weight = weight
        return 0

    cpdef bytes packed(self):
        cdef unsigned int place, count = 0
        cdef uint64_t bits
        cdef unsigned char* into
        cdef Bucket* kept = <Bucket*>PyMem_Malloc((self.count + 1) * sizeof(Bucket))
        if kept == NULL:
            raise MemoryError()
        try:
            for place in range(self.size):
                if self.table[place].weight != 0:
                    kept[count] = self.table[place]
                    count += 1
            qsort(kept, count, sizeof(Bucket), by_key)
            packed = PyBytes_FromStringAndSize(NULL, 12 * count)
            into = <unsigned char*><char*>packed
            for place in range(count):
                memcpy(&bits, &kept[place].weight, 8)
                write(into + 12 * place, <unsigned int>kept[place].key, 4)
                write(into + 12 * place + 4, bits, 8)
            return packed
        finally:
            PyMem_Free(kept)
