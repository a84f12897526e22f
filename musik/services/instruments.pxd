cimport cython

from musik.services.context cimport Context

cdef object _thread

cdef class Note:
    cdef undo(self)

@cython.final
cdef class Instruments:
    cdef readonly Context context
    cdef readonly long long id
    cdef dict series, streams
    cdef long long made, step
    cdef list notes
    cdef unsigned int first
    cdef bint rehearsed

    cdef bint is_acting(self) noexcept
    cdef bint is_noting(self) noexcept
    cpdef unsigned int place(self) noexcept
    @cython.locals(kept=Py_ssize_t, note=Note)
    cpdef rewind(self, unsigned int place)
    @cython.locals(count=Py_ssize_t)
    cdef forget_before(self, unsigned int place)

cpdef Instruments of(Context context, pid)
@cython.locals(context=Context)
cdef Context running()
