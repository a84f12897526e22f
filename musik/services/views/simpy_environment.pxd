cimport cython

from musik.services.process cimport SimProcess
from musik.services.views cimport resuming
from musik.state cimport attributes

cdef object _TIMEOUT, _PROCESS, _INITIALIZE, _NORMAL, _URGENT, _PUSH, _POP, _RESUME, _SERVE_PUTS, _SERVE_GETS
cdef double _NEVER

cdef class Schedule:
    cdef public object _now, _eid, _active_proc
    cdef public list _queue
    cdef public SimProcess _owner
    cdef public bint _uncut, _quick, _may_step

    @cython.final
    cdef inline int kernel_enter(self, object event, object priority, object time) except -1
    @cython.final
    cdef inline kernel_blank(self, object kind, list callbacks)
    @cython.final
    cdef double kernel_due(self) except? -1
    @cython.final
    cdef int kernel_catch_up(self, double now) except -1
    @cython.final
    @cython.locals(entry=tuple)
    cdef int kernel_step(self) except -1
    @cython.final
    cdef inline int kernel_call(self, object callback, object event) except -1
    @cython.final
    @cython.locals(ended=list)
    cdef kernel_resume(self, object process, object callback, object event)
    @cython.final
    cdef int kernel_end(self, object process, bint ok, object outcome) except -1
