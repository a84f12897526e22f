cimport cython

from musik.state cimport attributes, dropping, plans
from musik.state.frames cimport form
from musik.state.plan cimport Plan

@cython.final
cdef class Loose:
    cdef Plan plan
    cdef tuple head
    cdef object reference

@cython.locals(plan=Plan, place=Py_ssize_t, direct=list, loose=dict)
cpdef tuple loosen(tuple flat, list records, list met)
@cython.locals(plan=Plan)
cdef list _leading(tuple parts, object holder, list found)
cdef tuple _sources(object wrapper)
@cython.locals(plan=Plan, place=Py_ssize_t)
cdef tuple _replace(tuple flat, list records, dict new)
cdef tuple _with(tuple parts, dict new)
