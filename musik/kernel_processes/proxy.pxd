from musik.core.kernel cimport Process
from musik.core.message cimport Message
from musik.kernel_processes.traffic cimport Bundle, Traffic
from musik.services cimport flags, payloads

cdef long _MOST_BYTES

cdef class Proxy(Process):
    cdef Traffic traffic
    cdef Bundle bundle
    cdef long long most_events

    cpdef void deliver(self, Message message) except *
    cpdef forward(self, Message message)
