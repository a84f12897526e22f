cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Process
from musik.core.message cimport Message
from musik.services cimport event_list, flags, phases
from musik.services.context cimport Context
from musik.services.event_list cimport EventList
from musik.services.host cimport Host

cdef class Vacancy(Process):
    cdef Context context
    cdef object install
    cdef long births
    cdef readonly EventList inbox
    cdef readonly double kernel_lookahead

    cpdef void deliver(self, Message message) except *
    cdef refresh(self)
    @cython.locals(done=long)
    cpdef long advance(self, instant_t limit, long budget) except -1
    @cython.locals(host=Host)
    cdef give_way(self, Message birth)

cdef bint is_birth(Message message) except -1
