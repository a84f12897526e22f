cimport cython
from libc cimport math

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel
from musik.services.counters cimport Counters
from musik.services.timewarp.history cimport Collector

cdef double _INFINITY, _CHEAP
cdef long _MOST_HISTORY, _HISTORY_WEIGHT, _SHORTEST_LEAD, _FIRST_LEAD, _LONGEST_LEAD, _PLENTY, _SAMPLE

@cython.final
cdef class Throttle:
    cdef Kernel kernel
    cdef Counters counters
    cdef Collector collector
    cdef instant_t collected
    cdef double window, spacing, time
    cdef long lead, stride, most
    cdef long long history_limit, collected_after, committed, speculated, rolled_back
    cdef bint adaptive

    @cython.locals(most=long)
    cdef long limit(self) except -1
    cdef long allowance(self) except? -1
    @cython.locals(now=double, window=double, room=double)
    cdef instant_t bound(self) except *
    cdef long batch(self) except -1
    @cython.locals(final=instant_t, fresh=cython.longlong)
    cdef review(self)
    @cython.locals(committed=cython.longlong, waste=double, spacing=double, lookahead=double)
    cdef steer(self, double now)

@cython.final
cdef class Parking:
    cdef Kernel kernel
    cdef list queue
    cdef dict parked

    cdef wake(self)
