cimport cython

from musik.core.message cimport Message
from musik.services cimport flags
from musik.state cimport attributes, copier, plans, tape
from musik.state.tape cimport Tape

cdef Py_ssize_t _SAMPLE

cpdef bint load(Message message, object data) except -1
@cython.locals(sealed=Tape)
cpdef unload(Message message, object receiver, bint last)
@cython.locals(size=Py_ssize_t, sampled=Py_ssize_t, place=Py_ssize_t, parts=tuple)
cpdef Py_ssize_t bytes_in(object data, int depth) except -1
