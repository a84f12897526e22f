from cpython.object cimport PyObject

from musik.services.rng cimport Rng

cdef class Base:
    cdef object id
    cdef Rng rng
    cdef PyObject* kernel_shown_id  # the same two for the interpreter, which takes NULL for "not yet"
    cdef PyObject* kernel_shown_rng

    cdef kernel_bind(self, object pid, Rng rng)
