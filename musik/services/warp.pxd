cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.message cimport Message
from musik.services cimport flags, queue
from musik.services.context cimport Context
from musik.services.entry cimport Entry
from musik.services.events cimport Event
from musik.services.host cimport Host, Site
from musik.services.process cimport SimProcess
from musik.services.saving cimport Saver
from musik.state cimport copier, tape

cdef int _SAMPLED

@cython.final
cdef class WarpSite(Site):
    cdef readonly object sync
    cdef readonly str saving, cancellation
    cdef readonly bint risky
    cdef readonly list parked

cdef class WarpHost(Host):
    cdef readonly list history
    cdef Saver saver
    cdef object postponed, governor, tolerance
    cdef int settled
    cdef char obeys_flag, forced
    cdef double window
    cdef public double parked_until

    cpdef adopt(self, SimProcess model)
    @cython.final
    cdef bint willing(self) noexcept
    cdef check(self)
    cdef Saver new_saver(self)
    @cython.final
    cdef inline Entry last(self)
    @cython.final
    cdef bint overtakes(self, Message message, Entry entry) noexcept
    @cython.final
    cdef bint straggling(self) except -1
    cpdef void deliver(self, Message message) except *
    @cython.locals(oldest=Entry)
    cpdef void refresh(self) except *
    @cython.final
    cdef bint eager(self, Entry last) noexcept
    @cython.final
    cdef bint within_window(self, instant_t first) except -1
    @cython.locals(done=long, safe=long)
    cpdef long advance(self, instant_t limit, long budget) except -1
    @cython.locals(done=long, entry=Entry)
    cpdef long speculate(self, instant_t limit, long budget) except -1
    cdef bint plain(self) noexcept
    cdef handle(self, Message message, list taken, Entry entry)
    @cython.final
    cdef expire(self, instant_t upto)
    @cython.locals(count=int, began=double)
    cdef prepare(self, Entry entry, Event event, list bag)
    cdef hand_to_commit(self, list executed, Entry entry)
    @cython.locals(done=long, entry=Entry)
    @cython.final
    cdef long commit_before(self, instant_t limit) except -1
    @cython.final
    cdef commit(self, Entry entry)
    @cython.locals(message=Message)
    cdef echo_retractions(self, Entry entry)
    @cython.locals(keep=int, following=Entry)
    @cython.final
    cdef collect_fossils(self)
    @cython.final
    cdef forget_history(self)
    @cython.locals(entry=Entry)
    @cython.final
    cdef Entry first_change(self, int start)
    @cython.locals(entry=Entry)
    cdef int last_save(self, int end) except -1
    @cython.locals(keep=int, cause=Message)
    cdef roll_back(self, bint everything)
    @cython.locals(entry=Entry, model=object)
    cdef rewind(self, int keep)
    cdef coast(self, Entry entry)
    cdef resume_at(self, Entry entry)
    @cython.locals(entry=Entry, message=Message, count=long)
    cdef long take_back(self, int keep, bint lazily) except -1
    cdef obey_governor(self)
    cdef void rest(self) except *

cdef list sent_by(Entry entry)
cdef Event as_it_is_now(Event event, object model)
