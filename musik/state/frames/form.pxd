from musik.state cimport identities
from musik.state.frames cimport access
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef class Frame(Plan):
    cdef IdentityMap routines

    cpdef tuple body(self, object thing)
    cpdef bint mend(self, object thing, tuple body) except -1
    cpdef fill(self, object thing, tuple body)

cpdef blank(object routine)
