"""Compiled twin of entry.py. Its host frees it at commit, rollback or close, so the collector need not see it."""

cimport cython


@cython.no_gc
@cython.freelist(1024)
cdef class Entry:
    pass
