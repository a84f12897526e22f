from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Process
from musik.core.message cimport Message
from musik.kernel_processes.traffic cimport Traffic
from musik.services cimport flags, payloads

cdef long _MOST_BYTES

cdef class Proxy(Process):
    cdef Traffic traffic
    cdef list bundle
    cdef instant_t earliest
    cdef int rank
    cdef long long most_events, events, size
    cdef bint listed

    cpdef void deliver(self, Message message) except *
    cpdef forward(self, Message message)
    cdef send(self)
