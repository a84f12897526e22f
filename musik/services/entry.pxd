cimport cython

from musik.core.message cimport Message

@cython.final
cdef class Entry:
    cdef readonly Message message, sent_first
    cdef readonly list taken, events, to_commit, sent_later, rows
    cdef readonly object snapshot, fault, flag
    cdef readonly long long draws, sent, spawned
    cdef readonly int executed
    cdef readonly bint changes, alive
