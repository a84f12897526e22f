cimport cython

from musik.services cimport requests
from musik.services.driver cimport Driver
from musik.services.events cimport Event
from musik.services.process cimport SimProcess
from musik.services.views.simpy_environment cimport Schedule
from musik.state cimport twister

cdef str _WAKE_UP
cdef object _SHARED

cdef class SimPyDriver(Driver):
    cdef public Schedule env
    cdef public dict inports
    cdef public list wake_ups
    cdef public object stream

    cpdef execute(self, object owner, Event event, bint direct)
    @cython.final
    cdef inline int exchange(self) except -1
    cdef take(self, SimProcess process, object data, long long source)
    @cython.locals(due=double)
    @cython.final
    cdef inline int arrange(self, SimProcess process, bint direct) except -1
