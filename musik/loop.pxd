cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel
from musik.core.lbts cimport Reduction, Report
from musik.kernel_processes.post cimport Post
from musik.services.optimism cimport Throttle
from musik.services.warp cimport WarpSite

cdef double _LONGEST_SILENCE
cdef object _BUSY, _IDLE

cdef class Loop:
    cdef readonly Kernel kernel
    cdef readonly Post post
    cdef readonly Reduction lbts
    cdef readonly Throttle throttle
    cdef WarpSite warp
    cdef public Report outcome
    cdef public object transport, sampler
    cdef public long budget
    cdef public double working_seconds, sample_at
    cdef long long safe_steps
    cdef double alarm_at, reported_at
    cdef bint fruitful

    @cython.locals(arrived=bint, overdue=bint, budget=long, done=long, allowance=long, bound=instant_t, now=double)
    cpdef step(self)
    @cython.locals(began=double, seconds=double, done=long)
    cdef long work(self, long budget, long allowance, instant_t bound) except -1
