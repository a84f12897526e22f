cimport cython
from cpython.object cimport PyObject

cdef struct Cells:
    PyObject** first
    Py_ssize_t count

cdef inline bint is_scalar(object value) noexcept:
    return type(value) is float or type(value) is int or type(value) is str or value is None or type(value) is bool

cpdef bint is_inline(object thing) noexcept
cpdef tuple pairs(object thing, tuple fields, frozenset skipped)
cpdef tuple items(object mapping)
cpdef dict as_dict(tuple flat)
cpdef int put(object thing, object name, object value) except -1
cpdef int assign(object thing, tuple fields, frozenset skipped, tuple flat) except -1
cpdef bytes numbers(object thing, tuple rows)
cpdef set_numbers(object thing, tuple rows, bytes saved)
cpdef blank(object kind)
cdef Cells cells_of(object thing) noexcept
cdef clone(object thing)

@cython.final
cdef class Method:
    cdef str name
    cdef object function
    cdef unsigned long long state

    cpdef call(self, object thing, object argument)
