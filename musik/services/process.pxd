cimport cython

from musik.services cimport requests
from musik.services.base cimport Base
from musik.services.context cimport Context
from musik.services.driver cimport Driver
from musik.services.events cimport Event, Handle
from musik.state cimport attributes, copier

cdef class SimProcess(Base):
    cdef readonly Context kernel_context
    cdef public Driver kernel_driver
    cdef object kernel_lookahead, kernel_optimistic

    cpdef execute(self, Event event)
    cpdef Handle send(self, to, double delay, data=*, priority=*)
    @cython.final
    cdef inline Context kernel_acting(self, str call)

@cython.final
cdef class Setting:
    cdef bint is_lookahead
    cdef object default_value

    cdef read(self, SimProcess process)
    cdef write(self, SimProcess process, object value)

cdef guard(type kind, str name)
cpdef enrol(SimProcess process, pid, Context context)
cpdef double lookahead_of(SimProcess process) except -1
cpdef dict portable_state(SimProcess process)
cpdef set_portable_state(SimProcess process, dict portable)
