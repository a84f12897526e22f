cimport cython

@cython.final
cdef class CallSite:
    cdef object kind
    cdef unsigned int version
    cdef tuple keywords, fields, sources, defaults
    cdef bint frozen
    cdef int changes

    cdef make(self, object kind, tuple arguments)
