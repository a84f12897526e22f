from musik.services.host cimport Host

cdef class BagHost(Host):
    cpdef bint gathers(self, double time) except -1
    cpdef handle(self, events)
