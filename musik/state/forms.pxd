cimport cython

from musik.state cimport attributes, identities
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef object _NEW, _ALL, _LIST, _SET, _DICT

cdef class Atom(Plan):
    cpdef vet(self, object thing)

cdef class Code(Plan):
    cdef IdentityMap fit

    cpdef vet(self, object thing)

cdef class Tuple(Plan):
    cpdef tuple head(self, object thing)
    cpdef make(self, tuple head)

cdef class FrozenSet(Tuple):
    cpdef tuple head(self, object thing)
    cpdef make(self, tuple head)

cdef class Bound(Plan):
    cpdef tuple head(self, object thing)
    cpdef make(self, tuple head)

cdef class Instance(Plan):
    cdef readonly object base
    cdef public tuple fields
    cdef public bint restates

    cpdef tuple body(self, object thing)
    cpdef make(self, tuple head)
    cpdef fill(self, object thing, tuple body)

cdef class Container(Instance):
    cdef bint bare

    cdef tuple items(self, object thing)
    cdef refill(self, object thing, tuple items)
    @cython.locals(own=tuple)
    cpdef tuple body(self, object thing)
    @cython.locals(start=Py_ssize_t, end=Py_ssize_t)
    cpdef fill(self, object thing, tuple body)

cdef class List(Container):
    @cython.locals(row=list, place=Py_ssize_t)
    cpdef bint mend(self, object thing, tuple body) except -1
    cdef tuple items(self, object thing)
    cpdef make(self, tuple head)
    cdef refill(self, object thing, tuple items)

cdef class Deque(Container):
    cpdef tuple head(self, object thing)
    cdef tuple items(self, object thing)
    cpdef make(self, tuple head)
    cdef refill(self, object thing, tuple items)

cdef class Set(Container):
    cdef tuple items(self, object thing)
    cdef refill(self, object thing, tuple items)

cdef class Dict(Container):
    @cython.locals(table=dict, place=Py_ssize_t)
    cpdef bint mend(self, object thing, tuple body) except -1
    cdef tuple items(self, object thing)
    cpdef make(self, tuple head)
    @cython.locals(table=dict, place=Py_ssize_t)
    cdef refill(self, object thing, tuple items)

cdef class Ordered(Dict):
    cdef tuple items(self, object thing)
    @cython.locals(place=Py_ssize_t)
    cdef refill(self, object thing, tuple items)

cdef class Reduced(Plan):
    cdef object reducer
    cdef bint only_state

    cpdef tuple take(self, object thing)
    cdef reduce(self, object thing)
    cpdef make(self, tuple head)
    @cython.locals(end=Py_ssize_t, place=Py_ssize_t)
    cpdef fill(self, object thing, tuple body)
