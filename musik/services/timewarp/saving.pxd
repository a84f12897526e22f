cimport cython
from cpython cimport time
from libc cimport math

from musik.services.counters cimport Counters
from musik.state cimport attributes
from musik.state.snapshot cimport Keeper

cdef unsigned int _SAMPLED
cdef long _ITEMS_PER_MICROSECOND, _MOST_KEPT, _ITEMS_PER_STEP, _LONGEST, _ITEMS_PER_LONG_STEP, _BEARABLE, _THRIFT, _NEVER, _MEMORY
cdef double _MICROSECOND, _KEEPING, _DEAR, _NOTING, _TRUST

@cython.final
cdef class Saver(Keeper):
    cdef object process
    cdef tuple rows
    cdef double seconds, price, events, rollbacks
    cdef unsigned int saves
    cdef int shortest, interval, toll
    cdef char saves_itself, only_numbers, tuning, dear, thrifty

    @cython.locals(began=double, seconds=double)
    cdef take(self, Counters counters, long processes)
    @cython.locals(step=double, save=double, usual=double, chance=double, best=double, most=long, interval=int)
    cdef int tune(self, Counters counters, long processes) except -1
    cdef long charge(self, long coasted) except -1
    cpdef save(self)
    cpdef restore(self, object saved)
