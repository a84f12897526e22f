from musik.services.kinds.optimistic cimport OptimisticHost

cdef class MixedHost(OptimisticHost):
    cdef long _credit, _spell, _wait

    cpdef review(self, long undone, long stood, long safe)
