cimport cython

from musik.services cimport requests
from musik.services.driver cimport Driver
from musik.services.events cimport Event, Handle
from musik.services.process cimport SimProcess
from musik.services.views cimport resuming

cdef object _TOKEN
cdef str _WAKE_UP
cdef int _LAST
cdef double _FOREVER
cdef list _ENDED

cdef class CoroutineDriver(Driver):
    cdef public object generator, where
    cdef public Handle wake_up
    cdef public bint receiving, terminated
    cdef Event found
    cdef bint asked, direct

    cpdef execute(self, object owner, Event event, bint direct)
    @cython.final
    cdef inline resume(self, SimProcess process, object value, object interrupt)
    cdef throw(self, object interrupt)
    cdef finish(self, SimProcess process, object yielded)
    @cython.locals(span=double)
    @cython.final
    cdef inline int sleep(self, SimProcess process, object delay) except -1

cdef class Waiting(SimProcess):
    pass

@cython.locals(ready=CoroutineDriver)
cdef CoroutineDriver _ready(SimProcess process)
