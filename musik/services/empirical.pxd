cimport cython

cdef class Empirical:
    cdef tuple _values, _weights, _totals
    cdef bint _interpolate

    @cython.locals(place=Py_ssize_t, point=double, start=double, end=double, low=double, high=double)
    cdef _at(self, double share)

@cython.locals(prepared=Empirical)
cpdef pick(data, weights, bint interpolate, double share)
cdef _observation(value)
