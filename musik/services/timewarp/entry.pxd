cimport cython

from musik.core.message cimport Message

@cython.final
cdef class Entry:
    cdef Message message, sent_first
    cdef list taken, sent_later, rows
    cdef tuple to_commit
    cdef object saved, snapshot, fault, flag
    cdef long long draws, sent, spawned
    cdef double promised
    cdef int executed
    cdef unsigned int notes
    cdef char loud, whole, changes, ends
