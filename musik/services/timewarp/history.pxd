cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.message cimport Message
from musik.services cimport flags, queue
from musik.services.committed cimport Committed
from musik.services.counters cimport Counters
from musik.services.timewarp cimport steps
from musik.services.timewarp.entry cimport Entry
from musik.services.timewarp.steps cimport Steps

cdef int _MOST_FOSSILS

@cython.final
cdef class History(Steps):
    cdef double latest
    cdef int settled, anchor, loud, countdown
    cdef unsigned int stood
    cdef char halted, listed

    @cython.locals(last=Message)
    cdef bint is_late(self, Message message) except -1
    cdef instant_t oldest(self) noexcept
    @cython.locals(entry=Entry)
    cdef Entry pop(self)
    cdef inline void settle(self) noexcept
    @cython.locals(first=int)
    cdef inline void commit_quiet(self, instant_t limit, Counters counters, Committed committed) noexcept
    @cython.locals(coasting=bint, place=int, fossils=int)
    cdef inline void collect_fossils(self) noexcept
    @cython.locals(place=int, later=int)
    cdef list since_snapshot(self)

@cython.final
cdef class Collector:
    cdef Counters counters
    cdef Committed committed
    cdef list histories
    cdef Entry entry

    @cython.locals(entry=Entry)
    cdef int add(self, History history) except -1
    @cython.locals(history=History, kept=Py_ssize_t)
    cpdef int collect(self, instant_t limit) except -1

cdef int note_send(Entry entry, Message message) except -1
cdef note_row(Entry entry, row)
cdef list sent_by(Entry entry)
