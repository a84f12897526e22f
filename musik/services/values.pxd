from musik.core.message cimport Message
from musik.services cimport flags

cdef dict _natures
cdef int _DEEPEST

cpdef bint is_immutable(object value) except -1
cdef bint _immutable(object value, int depth) except -1
cpdef copy_of(object value)
cpdef load(Message message, object data)
cpdef payload(Message message)
