cimport cython

from musik.core.message cimport Message
from musik.services cimport flags

cdef dict _natures
cdef int _DEEPEST, _MUTABLE, _ATOM, _COMPOUND

cpdef bint is_immutable(object value) except -1
@cython.locals(kind=object)
cdef bint _immutable(object value, int depth) except -1
cpdef copy_of(object value)
cpdef load(Message message, object data)
cpdef payload(Message message)
