from musik.core.instants cimport instant_t
from musik.services.host cimport Host

cdef class ConservativeHost(Host):
    cpdef long safe_turn(self, instant_t limit, long budget) except -1
