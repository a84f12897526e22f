from musik.core.instants cimport instant_t

cdef class Message:
    cdef public instant_t at
    cdef public long long to, source, number, serial
    cdef public int priority, flags
    cdef public object data

cpdef Message blank(long long to, instant_t at, long long source, long long number)
