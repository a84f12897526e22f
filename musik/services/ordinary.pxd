from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow

cdef inline bint is_int(object value) noexcept:
    cdef int overflow
    if type(value) is not int:
        return False
    return -(1LL << 52) <= PyLong_AsLongLongAndOverflow(value, &overflow) <= 1LL << 52 and not overflow

cdef inline bint is_real(object value) noexcept:
    return -1e150 < PyFloat_AS_DOUBLE(value) < 1e150 if type(value) is float else is_int(value)
