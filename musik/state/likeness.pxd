cimport cython

from musik.state cimport attributes, plans
from musik.state.plan cimport Plan

cdef class Likeness:
    cdef readonly dict matches
    cdef dict taken, misfits

    cpdef Plan plan_for(self, object thing)
    cpdef tuple parts(self, object first, object second, Plan plan)
    cpdef bint same(self, object first, object second) except -1
    @cython.locals(ones=tuple, others=tuple, place=Py_ssize_t)
    cdef bint visit(self, tuple entry, dict matches, dict taken, list work) except -1

cpdef tuple side_by_side(tuple one, tuple other)
cdef bint _equal_atoms(object first, object second) except -1
