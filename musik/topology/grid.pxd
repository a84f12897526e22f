cimport cython
from libc.stdint cimport int64_t

from musik.services cimport ordinary
from musik.topology cimport base

cdef Py_ssize_t _MOST_AXES

cdef bint _is_standard(grid, id) except -1
@cython.locals(axis=Py_ssize_t)
cdef bint _is_ordinary_vector(values, tuple shape) except -1
@cython.locals(axis=Py_ssize_t, length=int64_t)
cdef tuple _position(tuple shape, int64_t id)
@cython.locals(axis=Py_ssize_t, length=int64_t, position=int64_t, found=int64_t, stride=int64_t)
cdef _moved(tuple shape, bint torus, int64_t id, offset)
@cython.locals(length=int64_t, position=int64_t, stride=int64_t, wraps=bint)
cdef _gather(list found, tuple shape, bint torus, bint diagonal, int64_t id, Py_ssize_t axis, int64_t span, int64_t shift)
@cython.locals(axis=Py_ssize_t, length=int64_t, count=int64_t, rank=int64_t, stride=int64_t)
cdef int64_t _block(tuple shape, int64_t id, tuple counts) except -1
@cython.locals(axis=Py_ssize_t, other=Py_ssize_t, length=int64_t, other_length=int64_t, order=int64_t, size=int64_t,
               stride=int64_t)
cdef int64_t _slab(tuple shape, int64_t id, int64_t ranks) except -1
