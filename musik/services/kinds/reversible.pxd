from musik.services.kinds.optimistic cimport OptimisticHost

cdef class ReversibleHost(OptimisticHost):
    cpdef save(self, events)
    cpdef go_back(self, saved)
