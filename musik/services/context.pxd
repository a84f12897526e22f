cimport cython
from libc.stdint cimport int64_t

from musik.core cimport instants
from musik.core cimport message as envelope
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel, Process
from musik.core.message cimport Message
from musik.services cimport events, flags, payloads, queue
from musik.services.counters cimport Counters
from musik.services.entry cimport Entry
from musik.services.events cimport Handle
from musik.services.rng cimport Rng
from musik.state cimport copier, tape

cdef double _INFINITY
cdef object _ZERO

@cython.final
cdef class Context:
    cdef readonly Kernel kernel
    cdef readonly Counters counters
    cdef readonly Rng rng
    cdef readonly object constants, callbacks
    cdef public list rows
    cdef public dict aliases, results
    cdef public object fault, model
    cdef public instant_t latest, reached, now
    cdef public double least_lookahead
    cdef readonly long long id, sent, spawned
    cdef long long serial
    cdef int wary
    cdef readonly Message position
    cdef readonly Entry entry
    cdef Process host
    cdef double lookahead
    cdef frozenset links
    cdef readonly bint alive, muted
    cdef object postponed

    cpdef reach(self, instant_t at)
    cpdef bint beside(self, long long sender) except -1
    cdef Handle send(self, object to, double delay, object data, object priority)
    cdef bint retract(self, Handle handle) except -1
    cpdef output(self, object kind, object content)
    cdef int64_t look_up(self, object to) except -1
    @cython.locals(target=cython.longlong)
    cdef inline int64_t resolve(self, object to) except -1
    cdef inline double least_delay(self) noexcept
    cdef instant_t later(self, str doing, object delay) except *
    cdef instant_t everywhere(self, str doing, object delay) except *
    cdef inline Message message(self, long long to, instant_t at)
    cdef fill(self, Message message, object data, object priority)
    # These return int, as before Python 3.12 each None that is returned waits for the count of references to the last.
    cdef inline int emit(self, Message message) except -1
    @cython.locals(twin=Message)
    cdef repeat(self, Message message)
    cdef inline int dispatch(self, Message message) except -1
    cdef remember(self, Message message)
    cpdef cancel(self, Message message)
    cdef inline int route(self, Message message) except -1
