cimport cython
from cpython cimport time
from libc cimport math

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel
from musik.services.counters cimport Counters
from musik.services.timewarp.history cimport Collector

cdef double _INFINITY, _WASTE, _GAIN, _WORST, _CHEAP
cdef long _MOST_HISTORY, _HISTORY_WEIGHT, _SHORTEST_LEAD, _FIRST_LEAD, _LONGEST_LEAD, _LONGEST_STRIDE, _SAMPLE

@cython.final
cdef class Throttle:
    cdef Kernel kernel
    cdef Counters counters
    cdef Collector collector
    cdef instant_t collected
    cdef double reach, idle, window, spacing, assured, saving, now, clock, working, undoing
    cdef long lead
    cdef long long history_limit, speculated, committed, executed, rolled_back
    cdef bint adaptive, timed

    @cython.locals(most=long)
    cdef long limit(self) except -1
    cdef long allowance(self) except? -1
    cdef long batch(self) except -1
    @cython.locals(now=double, window=double, room=double)
    cdef instant_t bound(self) except *
    @cython.locals(final=instant_t, due=bint, pays=bint)
    cdef review(self, double working)
    @cython.locals(affordable=double, lost=double, clock=double, worked=double, handling=double)
    cdef double loss(self, double working) except -1
    @cython.locals(factor=double, cheap=bint)
    cdef steer(self, double loss)
    @cython.locals(spacing=double, lookahead=double)
    cdef measure(self, double now)

@cython.final
cdef class Parking:
    cdef Kernel kernel
    cdef list queue
    cdef dict parked

    cdef wake(self)
