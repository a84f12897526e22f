from cpython.object cimport PyObject

from musik.core.instants cimport before, instant_t
from musik.core.message cimport Message
from musik.services.timewarp.entry cimport Entry

cdef struct Step:
    double time
    PyObject* message
    PyObject* sent  # a message, a list of them, or NULL
    PyObject* kept  # its snapshot or what `save` returned, if either; for a loud step, its whole entry
    long long draws, sends, spawned
    unsigned int notes
    char loud, changes, snapshot, flag

cdef class Steps:
    cdef Step* steps  # the first, somewhere in `block`
    cdef Step* block
    cdef int size, capacity

    cdef Entry append(self, Entry entry)
    cdef Entry entry_at(self, int place)
    cdef void drop_first(self, int count) noexcept
    cdef void drop_last(self) noexcept

cdef inline Message message_at(Steps steps, int place):
    return <Message>steps.steps[place].message

cdef inline double time_at(Steps steps, int place) noexcept:
    return steps.steps[place].time

cdef inline bint lies_before(Steps steps, int place, instant_t limit) noexcept:
    if steps.steps[place].time != limit[0]:
        return steps.steps[place].time < limit[0]
    return before((<Message>steps.steps[place].message).at, limit)

cdef inline unsigned int notes_at(Steps steps, int place) noexcept:
    return steps.steps[place].notes

cdef inline bint changes(Steps steps, int place) noexcept:
    return steps.steps[place].changes

cdef inline bint has_snapshot(Steps steps, int place) noexcept:
    return steps.steps[place].snapshot

cdef inline bint is_quiet(Steps steps, int place) noexcept:
    return not steps.steps[place].loud
