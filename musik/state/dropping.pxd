cimport cython

from musik.state cimport attributes, identities, plans
from musik.state.frames cimport access, form
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

@cython.locals(seen=IdentityMap, plan=Plan, place=Py_ssize_t, found=list, work=list)
cpdef list within(tuple parts, object kept)
cpdef arm(object generators, bint on)
cdef bint _is_frame(object thing) noexcept

@cython.final
cdef class Loose:
    cdef object reference, routine

@cython.locals(plan=Plan, place=Py_ssize_t, direct=list, loose=dict)
cpdef tuple loosen(tuple flat, list records, list met)
cdef _delegate(object thing)
@cython.locals(plan=Plan, place=Py_ssize_t)
cdef tuple _replace(tuple flat, list records, dict new)
cdef tuple _with(tuple parts, dict new)
