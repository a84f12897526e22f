cimport cython

from musik.core.instants cimport instant_t
from musik.services.speculation cimport TimeWarpHost

cdef class OptimisticHost(TimeWarpHost):
    cpdef bint may_speculate(self, double time) except -1
    @cython.locals(done=long)
    cpdef long speculative_turn(self, instant_t limit, long budget) except -1
    cpdef long safe_turn(self, instant_t limit, long budget) except -1
    cpdef save(self, events)
    cpdef go_back(self, saved)
