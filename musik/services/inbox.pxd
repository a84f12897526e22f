cimport cython

from musik.core.message cimport Message
from musik.services cimport flags, payloads, queue
from musik.services.queue cimport Queue

@cython.final
cdef class Inbox(Queue):
    cdef int marks, fresh

    cpdef bint put(self, Message message) except -1
    cpdef Message take_first(self)
    cpdef list take_retracted(self)
    cdef annihilate(self)
    @cython.locals(retracted=long)
    cpdef long prune(self) except -1
    cpdef list drain(self)

@cython.locals(message=Message, retraction=Message)
cpdef list standing(list messages)
