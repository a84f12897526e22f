cimport cython

from musik.state cimport attributes, identities, plans
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef int _LEAVES, _AGAIN, _DROP, _BUFFER, _MAKE, _OPEN, _FILL, _LATE, _MOST_RETURNS

@cython.final
cdef class Tape:
    cdef readonly bytes steps
    cdef readonly list leaves
    cdef readonly Py_ssize_t brought
    cdef public object names

    cpdef open(self, tuple brought)
    @cython.locals(
        at=Py_ssize_t, leaf=Py_ssize_t, count=Py_ssize_t, extra=Py_ssize_t, place=Py_ssize_t, code=int, shift=int,
        more=bint, plan=Plan, stack=list, unfilled=list,
    )
    cpdef read(self, list nodes, dict known)

@cython.locals(start=Py_ssize_t)
cdef tuple _pop(list stack, Py_ssize_t count)

@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class _Frame:
    cdef object thing
    cdef Plan plan
    cdef tuple parts, body
    cdef Py_ssize_t place

@cython.locals(frame=_Frame)
cdef _Frame _frame(object thing, Plan plan, tuple parts, tuple body)

cdef class Writer:
    cdef Py_ssize_t brought, run, hooked
    cdef bint borrowing, frames
    cdef readonly bint callbacks
    cdef object keeps
    cdef bytearray steps
    cdef list leaves, late
    cdef readonly list nodes
    cdef IdentityMap numbers
    cdef dict returns

    @cython.locals(tape=Tape)
    cpdef Tape tape(self)
    cpdef Plan plan_for(self, object thing)
    @cython.locals(frame=_Frame, outer=list)
    cpdef write(self, object value)
    @cython.final
    cdef _Frame meet(self, object thing)
    cdef beware(self, object thing)
    @cython.final
    cdef bint finish(self, _Frame frame) except -1
    @cython.final
    cdef int make(self, int code, Py_ssize_t count, object leaf, object thing) except -1
    @cython.final
    cdef int number(self, object thing) except -1
    @cython.final
    cdef int flush(self) except -1
    @cython.final
    cdef int step(self, int code, Py_ssize_t count) except -1

@cython.locals(writer=Writer)
cpdef Writer write(object value, tuple brought, object keeps)
@cython.locals(writer=Writer)
cpdef Writer write_process(object process, object keeps)
cpdef copy(object value, object keeps)
