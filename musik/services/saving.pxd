cimport cython

from musik.services cimport attributes, snapshot, values
from musik.services.process cimport SimProcess
from musik.services.snapshot cimport Snapshot
from musik.services.traits cimport Traits

cdef int _REVIEW, _ITEMS_PER_EVENT

@cython.final
cdef class Saver:
    cdef SimProcess model
    cdef Traits traits
    cdef tuple skipped
    cdef bint whole, simple, tuning, automatic
    cdef int shortest, interval, countdown
    cdef long weight, events, rollbacks

    cdef bint due(self) except -1
    cdef end_turn(self)
    @cython.locals(flat=tuple, state=dict, place=cython.Py_ssize_t)
    cpdef save(self)
    cpdef restore(self, object saved)

cdef inline bint _constant(object value) except -1
