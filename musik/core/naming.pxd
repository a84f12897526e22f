cimport cython

@cython.final
cdef class Names:
    cdef readonly long long count, first, stride, regular
    cdef readonly int rank, ranks
    cdef readonly dict indices, moved
    cdef public bint strangers
    cdef object function

    cpdef int home(self, long long pid) except -1
    cpdef int rank_of(self, long long pid) except -1
    cpdef long long regular_index(self, long long pid) noexcept
