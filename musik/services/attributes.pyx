"""Compiled twin of attributes.py, which leaves an object without a dict if it has none yet.

CPython 3.11 and 3.12 keep attributes in a bare array until `__dict__` is read, and are a tenth slower on that object
ever after. No public call reads the array, so this knows its layout in those two versions, and uses `__dict__` in others.
"""

from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM

cdef extern from *:
    """
    #if PY_VERSION_HEX < 0x030D0000 && !defined(PYPY_VERSION)
    #define Py_BUILD_CORE 1
    #include "internal/pycore_dict.h"
    #undef Py_BUILD_CORE
    static PyObject** array_of(PyObject* thing) {
        if (!PyType_HasFeature(Py_TYPE(thing), Py_TPFLAGS_MANAGED_DICT)) return NULL;
        #if PY_VERSION_HEX < 0x030C0000
        return ((PyObject***)thing)[-4];
        #else
        uintptr_t tagged = ((uintptr_t*)thing)[-3];
        return tagged & 1 ? (PyObject**)(tagged + 1) : NULL;
        #endif
    }
    #define name_at(thing, place) \
        DK_UNICODE_ENTRIES(((PyHeapTypeObject*)Py_TYPE(thing))->ht_cached_keys)[place].me_key
    #else
    #define array_of(thing) NULL
    #define name_at(thing, place) NULL
    #endif
    """
    PyObject** array_of(object thing)
    PyObject* name_at(object thing, int place)


cpdef bint is_inline(object thing) noexcept:
    return array_of(thing) != NULL


cpdef tuple pairs(object thing):
    cdef PyObject** array = array_of(thing)
    cdef unsigned char* order
    cdef int i = 0
    cdef tuple flat
    if array == NULL:
        own = getattr(thing, "__dict__", {})
        flat = PyTuple_New(2 * len(own))
        for name, value in own.items():
            put(flat, i, name, value)
            i += 1
        return flat
    order = <unsigned char*>array - 2  # the count, and before it the places in order of creation
    flat = PyTuple_New(2 * order[0])
    for i in range(order[0]):
        put(flat, i, <object>name_at(thing, order[-1 - i]), <object>array[order[-1 - i]])
    return flat


cdef inline void put(tuple flat, int i, object name, object value) noexcept:
    Py_INCREF(name)
    Py_INCREF(value)
    PyTuple_SET_ITEM(flat, 2 * i, name)
    PyTuple_SET_ITEM(flat, 2 * i + 1, value)


cpdef dict as_dict(tuple flat):
    cdef Py_ssize_t i
    return {flat[i]: flat[i + 1] for i in range(0, len(flat), 2)}
