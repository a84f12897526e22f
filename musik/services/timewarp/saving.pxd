cimport cython

from musik.services.counters cimport Counters
from musik.state.snapshot cimport Keeper

cdef int _SAMPLED, _REVIEW, _ITEMS_PER_EVENT

@cython.final
cdef class Saver(Keeper):
    cdef object process
    cdef bint saves_itself, tuning, automatic
    cdef int shortest, interval, countdown
    cdef long events, rollbacks

    @cython.locals(began=double)
    cdef before_step(self, bint changes, Counters counters)
    cdef int end_turn(self) except -1
    cpdef save(self)
    cpdef restore(self, object saved)
