from libc.stdint cimport uint64_t

cdef class Source:
    cdef readonly bint closed

    cpdef kernel_admit(self)
    cdef uint64_t _word(self) noexcept nogil
    cdef double _share(self) except -1
