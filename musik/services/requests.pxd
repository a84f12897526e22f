cimport cython
from libc.stdint cimport int64_t

from musik.core cimport instants
from musik.core cimport message as envelope
from musik.core.instants cimport instant_t
from musik.core.message cimport Message
from musik.services cimport events, flags, ordinary, payloads, phases, queue
from musik.services.context cimport Context
from musik.services.events cimport Handle
from musik.services.timewarp cimport history
from musik.state cimport copier, tape

cdef double _INFINITY, _ROUNDING
cdef object _ZERO

@cython.locals(target=int64_t)
cdef Handle send(Context context, to, double delay, data, priority)
@cython.locals(target=int64_t, at=double)
cdef Handle send_at(Context context, to, time, data, priority)
cdef Handle wake_after(Context context, double delay, str word, int priority)
cdef int wake_at(Context context, double time, str word) except -1
cdef bint retract(Context context, Handle handle) except -1
cpdef stop(Context context, delay)
cpdef subscribe(Context context, group, joining)
cpdef publish(Context context, group, delay, data, priority)
cpdef spawn(Context context, child, lookahead, delay)
cpdef output(Context context, kind, content)

@cython.locals(target=int64_t)
cdef inline int64_t _receiver(Context context, to) except -1
cdef inline Handle _post(Context context, int64_t target, instant_t at, data, priority)
cdef inline Message _wake(Context context, instant_t at, str word, int priority)
cdef bint _only_rounding(double shortfall, double time) noexcept
cdef double _rounded_up(Context context, str doing, double delay, double least) except -1
cdef int64_t _look_up(Context context, to) except -1
cdef double _least_delay(Context context) noexcept
cdef instant_t _later(Context context, str doing, delay) except *
cdef instant_t _everywhere(Context context, str doing, delay) except *
cdef Message _numbered(Context context, long long to, instant_t at)
cdef _fill(Context context, Message message, data, priority)
cdef int _emit(Context context, Message message) except -1
cdef _broken_promise(Context context, Message message)
