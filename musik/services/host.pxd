cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Process
from musik.core.message cimport Message
from musik.services cimport events, flags, inbox, payloads, process
from musik.services.context cimport Context
from musik.services.entry cimport Entry
from musik.services.events cimport Event
from musik.services.inbox cimport Inbox
from musik.services.process cimport SimProcess
from musik.services.traits cimport Traits
from musik.state cimport copier

cdef class Site:
    cdef readonly Context context
    cdef readonly dict traits
    cdef public object links, meter, observer, rollback_observer

cdef class Host(Process):
    cdef readonly char alive, running, failed
    cdef readonly Site site
    cdef readonly Inbox inbox
    cdef readonly SimProcess model
    cdef readonly Traits traits
    cdef readonly frozenset links
    cdef public double lookahead
    cdef public long long draws, sent, spawned

    cpdef adopt(self, SimProcess model)
    cdef begin(self, instant_t now)
    cdef check(self)
    cpdef void deliver(self, Message message) except *
    cpdef void refresh(self) except *
    @cython.final
    cdef inline int tidy(self) except -1
    cpdef long advance(self, instant_t limit, long budget) except -1
    @cython.final
    @cython.locals(done=long)
    cdef long run_safely(self, instant_t limit, long budget) except -1
    cdef void rest(self) except *
    @cython.final
    @cython.locals(message=Message, taken=list)
    cdef step(self, Entry entry)
    @cython.locals(first=Message)
    cdef list take_several(self)
    @cython.locals(retraction=Message)
    cdef count_unexecuted(self, Message message, list taken, bint alive)
    @cython.locals(event=Event, bag=list)
    cdef handle(self, Message message, list taken, Entry entry)
    @cython.final
    cdef inline Event open(self, Message message, bint safe)
    cdef list open_all(self, list taken, bint safe)
    cpdef invoke(self, Event event, list bag)
    @cython.final
    cdef inline int call(self, Event event) except -1
    @cython.final
    cdef void conclude(self, instant_t at, long count) noexcept
    cdef bint plain(self) noexcept
    @cython.final
    @cython.locals(done=long)
    cdef long run_plainly(self, instant_t limit, long budget) except -1
    cdef prepare(self, Entry entry, Event event, list bag)
    cdef hand_to_commit(self, list executed, Entry entry)
    @cython.final
    cdef void count_committed(self, instant_t at, long count) noexcept
    @cython.final
    cdef void enter(self, instant_t now, Message position, Entry entry) noexcept
    @cython.final
    cdef void leave(self) noexcept
    cdef look_in(self, instant_t now)
    cdef be_born(self, Message birth)
    @cython.locals(reflector=object)
    cdef bury(self, instant_t now)
    cpdef result_at(self, instant_t now)
