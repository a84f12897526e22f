from musik.core cimport instants
from musik.core.message cimport Message
from musik.services.host cimport Host

cdef class BagHost(Host):
    cpdef list gather(self, Message first)
    cpdef bint overtakes(self, Message message, Message last) except -1
    cpdef handle(self, events)
