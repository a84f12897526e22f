cimport cython
from libc.stdint cimport uint64_t

from musik.services cimport instruments as equipment
from musik.services.context cimport Context
from musik.services.instruments cimport Instruments, Note
from musik.services.rng cimport Rng
from musik.state cimport attributes

cdef class Drawn

cdef class NamedStream(Rng):
    cdef public Instruments instruments
    cdef Rng own
    cdef long long noted_in

    @cython.locals(instruments=Instruments, note=Drawn)
    cpdef kernel_admit(self)

cdef class Drawn(Note):
    cdef NamedStream stream
    cdef uint64_t draws

    cdef undo(self)

@cython.locals(context=Context, instruments=Instruments)
cpdef find(Rng parent, name)
