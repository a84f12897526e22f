cimport cython

cpdef bint is_inline(object thing) noexcept
cpdef tuple pairs(object thing)
cpdef dict as_dict(tuple flat)

@cython.final
cdef class Method:
    cdef str name
    cdef object function
    cdef unsigned long long state

    cpdef call(self, object thing, object argument)
