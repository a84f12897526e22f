"""Compiled twin of identities.py: open addressing, in a table that starts inside the object.

The collector does not see what it holds, so it must not lie on a cycle.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.ref cimport Py_INCREF, Py_XDECREF


cdef int grow(IdentityMap table) except -1:
    cdef size_t place, mask = 4 * table.mask + 3 if table.mask < 4096 else 2 * table.mask + 1
    cdef Entry* entries = <Entry*>PyMem_Calloc(mask + 1, sizeof(Entry))
    if entries == NULL:
        raise MemoryError()
    for place in range(table.mask + 1):
        if table.entries[place].key != NULL:
            find(entries, mask, table.entries[place].key)[0] = table.entries[place]
    if table.entries != table.first:
        PyMem_Free(table.entries)
    table.entries, table.mask = entries, mask
    return 0


@cython.freelist(8)
cdef class IdentityMap:
    def __cinit__(self):
        self.entries, self.mask = self.first, 15

    def __dealloc__(self):
        cdef size_t place
        for place in range(self.mask + 1 if self.count else 0):
            if self.entries[place].key != NULL:
                Py_XDECREF(self.entries[place].key)
                Py_XDECREF(self.entries[place].value)
        if self.entries != self.first:
            PyMem_Free(self.entries)

    cpdef get(self, object key):
        cdef Entry* entry = find(self.entries, self.mask, <PyObject*>key)
        return None if entry.key == NULL else <object>entry.value

    cpdef int put(self, object key, object value) except -1:
        if 3 * self.count > 2 * self.mask:
            grow(self)
        cdef Entry* entry = find(self.entries, self.mask, <PyObject*>key)
        cdef PyObject* old = entry.value
        if entry.key == NULL:
            Py_INCREF(key)
            entry.key = <PyObject*>key
            self.count += 1
        Py_INCREF(value)
        entry.value = <PyObject*>value
        Py_XDECREF(old)
        return 0


cpdef IdentityMap empty():
    return IdentityMap.__new__(IdentityMap)
