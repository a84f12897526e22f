cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.message cimport Message
from musik.services.timewarp.entry cimport Entry

cdef Entry _SPARE
cdef int _MOST_SPARE

@cython.final
cdef class History:
    cdef list entries
    cdef Entry last
    cdef instant_t oldest
    cdef int size, settled

    cdef int add(self, Entry entry) except -1
    @cython.locals(entry=Entry)
    cdef Entry pop(self)
    @cython.locals(following=Entry)
    cdef Entry settle(self)
    @cython.locals(entry=Entry, place=int, fossils=int)
    cdef int collect_fossils(self, bint coasting) except -1
    cdef list since_snapshot(self)
    @cython.locals(entry=Entry, place=int)
    cdef int last_snapshot(self, int end) except -1

cdef int note_send(Entry entry, Message message) except -1
cdef note_row(Entry entry, row)
cdef list sent_by(Entry entry)
