cimport cython

from musik.state cimport attributes, identities, plans, tape
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef int _DEEPEST, _SHALLOW
cdef object _STOP

@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Copier:
    cdef bint checking
    cdef IdentityMap memo

    @cython.locals(plan=Plan, lightly=bint)
    cdef copy(self, object thing, int depth)
    cdef inline int note(self, object thing, object twin) except -1
    cdef build(self, object thing, Plan plan, int depth)
    @cython.locals(twins=list, place=Py_ssize_t)
    cdef inline tuple each(self, tuple parts, int depth)

@cython.locals(copier=Copier)
cdef Copier _copier(bint checking)
cpdef bint is_immutable(object value) except -1
cpdef quick_copy(object value, object otherwise)
cpdef copy_of(object value)
