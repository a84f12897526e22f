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
    /* The names that a class's instances share. CPython's own header for it does not compile outside CPython. */
    typedef struct {
        Py_ssize_t references;
        uint8_t log2_size, log2_table_bytes, kind;
        uint32_t version;
        Py_ssize_t room, count;
        char table[];  /* and after it, pairs of a name and an unused pointer */
    } SharedNames;
    static PyObject** array_of(PyObject* thing) {
        if (!PyType_HasFeature(Py_TYPE(thing), Py_TPFLAGS_MANAGED_DICT)) return NULL;
        #if PY_VERSION_HEX < 0x030C0000
        return ((PyObject***)thing)[-4];
        #else
        uintptr_t tagged = ((uintptr_t*)thing)[-3];
        return tagged & 1 ? (PyObject**)(tagged + 1) : NULL;
        #endif
    }
    #define names_of(thing) ((SharedNames*)((PyHeapTypeObject*)Py_TYPE(thing))->ht_cached_keys)
    #define name_at(thing, place) \
        ((PyObject**)(names_of(thing)->table + (1 << names_of(thing)->log2_table_bytes)))[2 * (place)]
    #define name_count(thing) names_of(thing)->count
    #else
    #define name_count(thing) 0
    #define array_of(thing) NULL
    #define name_at(thing, place) NULL
    #endif
    #define version_of(thing) Py_TYPE(thing)->tp_version_tag
    #define looks_up_plainly(thing) (Py_TYPE(thing)->tp_getattro == PyObject_GenericGetAttr)
    #define class_member(thing, name) _PyType_Lookup(Py_TYPE(thing), name)
    #define call_function(function, arguments) ((PyFunctionObject*)function)->vectorcall(function, arguments, 2, NULL)
    """
    PyObject** array_of(object thing)
    PyObject* name_at(object thing, int place)
    int name_count(object thing)
    unsigned long long version_of(object thing)
    bint looks_up_plainly(object thing)
    PyObject* class_member(object thing, object name)
    bint PyFunction_Check(PyObject* thing)
    object call_function(object function, PyObject** arguments)
    object PyObject_CallMethodOneArg(object thing, object name, object argument)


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


cdef class Method:
    """Keeps the function, as the interpreter would, until the class changes or an instance gets a new name."""

    def __init__(self, name):
        self.name = name

    cpdef call(self, object thing, object argument):
        cdef PyObject* arguments[2]
        if array_of(thing) != NULL:
            if self.state != version_of(thing) << 8 | name_count(thing):
                self.function = plain_function(thing, self.name)
                self.state = version_of(thing) << 8 | name_count(thing)
            if self.function is not None:
                arguments[0], arguments[1] = <PyObject*>thing, <PyObject*>argument
                function = self.function
                return call_function(function, arguments)
        return PyObject_CallMethodOneArg(thing, self.name, argument)


cdef plain_function(object thing, str name):
    """The class's function of this name, if no instance can have hidden it."""
    cdef PyObject* member = class_member(thing, name)  # which gives the class a version, if any is left
    if member == NULL or not (PyFunction_Check(member) and version_of(thing) and looks_up_plainly(thing)):
        return None
    for place in range(name_count(thing)):
        if <object>name_at(thing, place) == name:
            return None
    return <object>member
