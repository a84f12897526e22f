cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel

cdef long _BATCHES_PER_ROUND, _WORTH_A_ROUND

@cython.final
cdef class Report:
    cdef public instant_t emittable, sent, committed, horizon
    cdef public long long old_in_transit, in_transit
    cdef public bint alarm

cdef class Reducer:
    cpdef start_reduction(self, Report report)
    cpdef bint finish_reduction(self, Report outcome) except -1

cdef class Reduction:
    cdef readonly Kernel kernel
    cdef Reducer reducer
    cdef Report own, outcome
    cdef public long long rounds
    cdef long long epoch, first_recent, old, recent, current, next, batches
    cdef instant_t sent_recently, sent_currently, former
    cdef readonly bint reducing, retry, retried

    cpdef long sent(self, instant_t earliest) except -1
    cpdef received(self, long long epoch)
    cpdef bint due(self, long long safe_steps, bint idle) except -1
    @cython.locals(own=Report, committed=instant_t)
    cpdef report(self, bint alarm)
    @cython.locals(emittable=instant_t, sent=instant_t, bound=instant_t, lbts=instant_t, report=Report)
    cpdef Report poll(self)
