cimport cython

from musik.state cimport likeness, plans
from musik.state.likeness cimport Likeness
from musik.state.plan cimport Plan
from musik.state.tape cimport Writer

@cython.locals(place=Py_ssize_t)
cpdef bint identical(tuple ones, tuple others) noexcept

cdef class Past(Likeness):
    cdef dict saved
    cdef set kept, aliased, retired
    cdef readonly dict changed

    cpdef Plan plan_for(self, object thing)
    cpdef tuple parts(self, object first, object second, Plan plan)
    @cython.locals(writer=_Replacer)
    cpdef replace(self, object value)

cdef class _Replacer(Writer):
    cdef Past past

    @cython.locals(plan=Plan)
    cpdef Plan plan_for(self, object thing)

cdef class _Again(Plan):
    cdef Plan plan
    cdef object thing
    cdef tuple old_head, old_body

    cpdef tuple take(self, object thing)
    cpdef make(self, tuple head)
    cpdef fill(self, object thing, tuple body)
