cimport cython

from musik.core cimport heap, instants
from musik.core.heap cimport Heap
from musik.core.instants cimport instant_t
from musik.core.message cimport Message
from musik.core.naming cimport Names

cdef long _STREAK

cdef class Process:
    cdef readonly Kernel kernel
    cdef readonly long long id
    cdef readonly int index

    cpdef void deliver(self, Message message) except *
    cpdef long advance(self, instant_t limit, long budget) except -1
    cpdef long speculate(self, instant_t limit, long budget) except -1
    cpdef announce(self, instant_t ects, instant_t epts, instant_t eets)

@cython.final
cdef class Kernel:
    cdef readonly Names names
    cdef readonly list processes
    cdef readonly Heap by_ects, by_epts, by_eets
    cdef public instant_t lbts, front
    cdef public double stride
    cdef readonly instant_t horizon
    cdef public object create
    cdef readonly dict proxies
    cdef list vacant
    cdef long streak
    cdef public bint checking
    cdef bint speculative
    cdef int runner
    cdef instant_t promised

    @cython.locals(index=cython.longlong)
    cpdef Process add(self, long long pid, Process process)
    cpdef remove(self, Process process)
    @cython.locals(index=cython.longlong)
    cpdef inline Process find(self, long long pid)
    cpdef Process reach(self, long long pid)
    cpdef Process proxy(self, int rank)
    cpdef void route(self, Message message) except *
    cpdef end_at(self, instant_t horizon)
    cpdef instant_t emittable(self) noexcept
    cpdef instant_t committed(self) noexcept
    @cython.locals(done=long, steps=long, index=int, limit=instant_t)
    cpdef long schedule(self, long budget, long allowance, instant_t bound) except -1
    @cython.locals(first=instant_t, lbts=instant_t)
    cdef inline bint raise_lbts(self) except -1
    cdef inline int next_speculator(self, instant_t bound) except -2
    cdef inline Process turn(self, int index)
    cdef inline Process at(self, int index)
