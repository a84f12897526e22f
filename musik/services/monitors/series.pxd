cimport cython

from musik.services cimport instruments as equipment
from musik.services.context cimport Context
from musik.services.instruments cimport Instruments, Note
from musik.services.monitors cimport buckets
from musik.services.monitors.buckets cimport Buckets

cdef class Change

cdef class Sums:
    cdef long long count
    cdef double weight, high, low, origin, shift, squares, least, most

    @cython.final
    @cython.locals(term=double, total=double, part=double, offset=double, gap=double)
    cdef int take(self, double value, double weight, double whole) except -1
    @cython.final
    cdef void become(self, Sums other) noexcept

@cython.final
cdef class Series(Sums):
    cdef public Instruments instruments
    cdef Series original
    cdef Buckets buckets
    cdef double value, start, since, clock
    cdef bint timed, committed, shared
    cdef long long owner
    cdef readonly object name
    cdef object key
    cdef object __weakref__

    cdef inline double now(self) noexcept
    @cython.locals(change=Change, now=double)
    cdef int observe(self, double value) except -1
    cdef inline int weigh(self, double value, double weight, double whole, Change change) except -1
    @cython.locals(change=Change)
    cdef Change note_change(self)
    @cython.locals(sums=Sums)
    cdef Sums sums_at(self, double now)
    @cython.locals(sums=Sums)
    cpdef bytes reading(self, double now, bint whole)
    cdef join(self, Instruments instruments, key, double now)

cdef class Change(Note):
    cdef Series series
    cdef Sums sums
    cdef int key
    cdef double value, since, before

    cdef undo(self)

cdef class Membership(Note):
    cdef Series series
    cdef Instruments instruments
    cdef Sums sums
    cdef Buckets buckets
    cdef object key
    cdef long long made
    cdef double start, since

    cdef undo(self)

cdef class Copied(Note):
    cdef Series twin, original

    cdef undo(self)

cdef leave(Series series)
cdef Series made(name, bint timed)
@cython.locals(series=Series)
cpdef adopt(Context context, pid, double now)
@cython.locals(series=Series)
cpdef hand_over(Context context, parts)
