cimport cython

from musik.services.process cimport SimProcess
from musik.services.traits cimport Traits
from musik.state.snapshot cimport Keeper

cdef int _REVIEW, _ITEMS_PER_EVENT

@cython.final
cdef class Saver(Keeper):
    cdef bint saves_itself, tuning, automatic
    cdef int shortest, interval, countdown
    cdef long events, rollbacks

    cdef bint due(self) except -1
    cdef end_turn(self)
    cpdef save(self)
    cpdef restore(self, object saved)
