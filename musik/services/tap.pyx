"""The compiled form of tap.py. NumPy calls it without the GIL, which it takes only to ask a closed stream's leave."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint32_t, uint64_t

from musik.services.source cimport Source

from musik.services.errors import warn

cdef struct Bitgen:  # the start of NumPy's `bitgen_t`
    void* state
    uint64_t (*next_uint64)(void*) noexcept nogil
    uint32_t (*next_uint32)(void*) noexcept nogil
    double (*next_double)(void*) noexcept nogil
    uint64_t (*next_raw)(void*) noexcept nogil


cdef class Tap:
    cdef Source rng
    cdef int entered

    def __init__(self, Source rng not None, capsule):
        cdef Bitgen* bitgen = <Bitgen*>PyCapsule_GetPointer(capsule, "BitGenerator")
        self.rng = rng
        bitgen[0] = Bitgen(<void*>self, word, half, fraction, word)

    def acquire(self, blocking=True, timeout=-1):
        if self.rng.closed:
            self.rng.kernel_admit()
        self.entered += 1
        return True

    def release(self):
        self.entered -= 1

    def __enter__(self):
        if self.rng.closed:
            self.rng.kernel_admit()
        self.entered += 1

    def __exit__(self, kind, error, traceback):
        self.entered -= 1


cdef void ask(void* tap) noexcept with gil:
    try:
        (<Tap>tap).rng.kernel_admit()
    except Exception as refusal:
        warn(str(refusal))


cdef uint64_t word(void* tap) noexcept nogil:
    if (<Tap>tap).rng.closed and not (<Tap>tap).entered:
        ask(tap)
    return (<Tap>tap).rng._word()


cdef uint32_t half(void* tap) noexcept nogil:
    return word(tap) >> 32


cdef double fraction(void* tap) noexcept nogil:
    return <long long>(word(tap) >> 11) * 1.1102230246251565e-16  # 2**-53
