cimport cython

from musik.state cimport attributes, identities
from musik.state.identities cimport IdentityMap
from musik.state.tape cimport Tape

cdef Py_ssize_t _MOST_WORDS
cdef tuple _KINDS_OF_WORD

@cython.final
cdef class Vocabulary:
    cdef object constants
    cdef list words
    cdef IdentityMap signs

    @cython.locals(tape=Tape, leaves=list, place=Py_ssize_t)
    cpdef bytes write(self, list payloads)
    @cython.locals(tape=Tape, leaves=list, place=Py_ssize_t)
    cpdef read(self, data)
