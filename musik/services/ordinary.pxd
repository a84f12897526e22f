from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow

cdef extern from *:
    """
    #if PY_VERSION_HEX < 0x030C0000
    #define has_one_digit(value) ((size_t)(Py_SIZE(value) + 1) <= 2)
    #else
    #define has_one_digit(value) PyUnstable_Long_IsCompact((PyLongObject*)(value))
    #endif
    """
    bint has_one_digit(object value)

cdef inline bint is_int(object value) noexcept:
    cdef int overflow
    if type(value) is not int:
        return False
    if has_one_digit(value):
        return True
    return -(1LL << 52) <= PyLong_AsLongLongAndOverflow(value, &overflow) <= 1LL << 52 and not overflow

cdef inline bint is_real(object value) noexcept:
    return -1e150 < PyFloat_AS_DOUBLE(value) < 1e150 if type(value) is float else is_int(value)
