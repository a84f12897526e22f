cimport cython
from libc.stdint cimport uint64_t

cdef enum:
    LOAD = 240  # bytes of a message in one cell

cdef struct Cell:
    uint64_t stamp  # one more than its position, once it is filled
    uint64_t label  # the sender's seat, below the bytes from this cell to the end of the message
    char load[LOAD]

# The cells follow. Each position has a pair of cache lines to itself, as processors fetch them in pairs.
cdef struct Ring:
    uint64_t claimed
    char after_claimed[120]
    uint64_t freed
    char after_freed[120]

@cython.final
cdef class Rings:
    cdef unsigned char[::1] memory
    cdef unsigned char* first
    cdef Ring* own
    cdef uint64_t* freed
    cdef uint64_t cells
    cdef list begun
    cdef int seat
    cdef readonly uint64_t taken
    cdef readonly int sender

    cpdef Py_ssize_t put(self, int seat, bytes data, Py_ssize_t start) noexcept
    cpdef bytes take(self)
    cdef inline Ring* ring(self, int seat) noexcept
    cdef inline Cell* cell(self, Ring* ring, uint64_t position) noexcept
