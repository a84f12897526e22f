cimport cython

from musik.services cimport attributes as own
from musik.services cimport values
from musik.services.process cimport SimProcess
from musik.services.rng cimport Rng

cdef dict _forms, _fields
cdef int _CONSTANT, _ITEMS, _MAPPING, _MEMBERS, _BUFFER, _FROZEN, _OBJECT, _ARRAY, _TRACKED, _SPECIAL, _OPAQUE

@cython.final
cdef class Snapshot:
    cdef SimProcess model
    cdef list fields, copies
    cdef tuple skipped
    cdef readonly dict attributes
    cdef dict kept
    cdef bytes pickled
    cdef readonly long weight

    @cython.locals(form=int, seen=set, work=list, arrays=list)
    cdef bint walk(self, bint whole) except -1
    @cython.locals(saved=object)
    cdef copy(self, object thing, int form, list work, bint whole)

cdef _follow(object things, list work)
cpdef dict attributes_of(object thing, list fields, tuple skipped)
cpdef set_attributes(object thing, list fields, tuple skipped, dict saved)
