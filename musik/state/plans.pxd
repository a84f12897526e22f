cimport cython

from musik.state cimport identities
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef IdentityMap _plans

@cython.locals(plan=Plan)
cpdef Plan plan_for(object thing)

cdef class Either(Plan):
    cdef object pick
    cdef tuple choices

    cpdef Plan choose(self, object thing)

cdef class Members(Plan):
    cdef tuple names

    cpdef tuple body(self, object thing)
    cpdef fill(self, object thing, tuple body)
