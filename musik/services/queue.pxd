from musik.core.instants cimport instant_t, never
from musik.core.message cimport Message
from musik.services.phases cimport DELIVERY

cdef extern from *:
    """
    #ifdef __GNUC__
    #define musik_fetch(address) (__builtin_prefetch(address), __builtin_prefetch((char*)(address) + 64))
    #else
    #define musik_fetch(address)
    #endif
    """
    void fetch "musik_fetch"(void* address) noexcept

cdef struct Item:
    double time
    size_t address  # of the message, plus 1 if its tick is the usual one

cdef class Queue:
    cdef Item* items
    cdef readonly int size
    cdef int capacity

    cdef bint push(self, Message message) except -1
    cdef Message pop(self)
    cdef Message pop_before(self, instant_t limit)
    cdef Message peek(self)
    cdef void prefetch(self, instant_t limit) noexcept
    cpdef instant_t earliest(self) noexcept

cpdef int compare(Message a, Message b) noexcept

cdef inline instant_t earliest_in(Queue queue) noexcept:
    if not queue.size:
        return never()
    if queue.items[0].address & 1:
        return (queue.items[0].time, DELIVERY)
    return (<Message><void*>queue.items[0].address).at

cdef inline bint may_have_before(Queue queue, instant_t limit) noexcept:
    return queue.size and queue.items[0].time <= limit[0]

cdef inline bint may_have_several_before(Queue queue, instant_t limit) noexcept:
    return queue.size > 2 and (queue.items[1].time < limit[0] or queue.items[2].time < limit[0])

cdef inline size_t whereabouts(Queue queue) noexcept:
    return queue.items[0].address if queue.size else 0

cdef inline void warm(size_t address, object process) noexcept:
    fetch(<void*>address)
    fetch(<void*>process)
