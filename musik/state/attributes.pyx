"""Compiled twin of attributes.py, which leaves an object without a dict if it has none yet.

CPython 3.11 and 3.12 keep attributes in a bare array until `__dict__` is read, and are a tenth slower on that object
ever after. No public call reads the array, so this knows its layout in those two versions, and uses `__dict__` in others.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.dict cimport PyDict_Next, PyDict_Size
from cpython.exc cimport PyErr_Clear, PyErr_ExceptionMatches
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF, Py_XINCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.string cimport memcpy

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
    static Py_ssize_t slots_end(PyObject* thing) {  /* 0 if the list of weak references lies among them */
        Py_ssize_t size = Py_TYPE(thing)->tp_basicsize, weak = Py_TYPE(thing)->tp_weaklistoffset;
        return weak <= 0 ? size : weak + (Py_ssize_t)sizeof(PyObject*) == size ? weak : 0;
    }
    #define has_dict(thing) (Py_TYPE(thing)->tp_dictoffset != 0)
    #define name_of(field) PyDescr_NAME(field)
    #define get_field(field, thing) Py_TYPE(field)->tp_descr_get(field, thing, NULL)
    #define set_field(field, thing, value) Py_TYPE(field)->tp_descr_set(field, thing, value)
    #define is_field(member) (Py_IS_TYPE(member, &PyMemberDescr_Type) || Py_IS_TYPE(member, &PyGetSetDescr_Type))
    #define intercepts(member) (Py_TYPE(member)->tp_descr_set != NULL)
    #define allocate(kind, nothing) PyBaseObject_Type.tp_new((PyTypeObject*)kind, nothing, NULL)
    #define version_of(thing) Py_TYPE(thing)->tp_version_tag
    #define looks_up_plainly(thing) (Py_TYPE(thing)->tp_getattro == PyObject_GenericGetAttr)
    #define class_member(thing, name) _PyType_Lookup(Py_TYPE(thing), name)
    #define call_function(function, arguments) ((PyFunctionObject*)function)->vectorcall(function, arguments, 2, NULL)
    """
    PyObject** array_of(object thing)
    PyObject* name_at(object thing, int place)
    int name_count(object thing)
    bint has_dict(object thing)
    size_t slots_end(object thing)
    PyObject* name_of(object field)
    PyObject* get_field(object field, object thing)
    int set_field(object field, object thing, PyObject* value)
    bint is_field(PyObject* member)
    bint intercepts(PyObject* member)
    object allocate(object kind, tuple nothing)
    object PyObject_GenericGetDict(object thing, void* context)
    int PyObject_GenericSetAttr(object thing, object name, PyObject* value) except -1
    unsigned long long version_of(object thing)
    bint looks_up_plainly(object thing)
    PyObject* class_member(object thing, object name)
    bint PyFunction_Check(PyObject* thing)
    object call_function(object function, PyObject** arguments)
    object PyObject_CallMethodOneArg(object thing, object name, object argument)


cpdef bint is_inline(object thing) noexcept:
    return array_of(thing) != NULL


cdef inline unsigned char* order_of(PyObject** array) noexcept:
    """The count of attributes, and before it their places in order of creation."""
    return <unsigned char*>array - 2


cdef inline void add_pair(tuple flat, Py_ssize_t end, PyObject* name, PyObject* value) noexcept:
    Py_INCREF(<object>name)
    Py_INCREF(<object>value)
    PyTuple_SET_ITEM(flat, end, <object>name)
    PyTuple_SET_ITEM(flat, end + 1, <object>value)


cdef int unset() except -1:
    """After a field's descriptor has failed: the one reason that it may have."""
    if not PyErr_ExceptionMatches(AttributeError):
        return -1
    PyErr_Clear()
    return 0


cpdef tuple pairs(object thing, tuple fields, frozenset skipped):
    cdef PyObject** array = array_of(thing)
    cdef PyObject* name
    cdef PyObject* value
    cdef Py_ssize_t i = 0, end = 0
    own = PyObject_GenericGetDict(thing, NULL) if array == NULL and has_dict(thing) else None
    cdef Py_ssize_t count = order_of(array)[0] if array != NULL else 0 if own is None else PyDict_Size(own)
    cdef tuple flat = PyTuple_New(2 * (len(fields) + count))
    for field in fields:
        value = get_field(field, thing)
        if value == NULL:
            unset()
        else:
            add_pair(flat, end, name_of(field), value)
            Py_XDECREF(value)
            end += 2
    if array != NULL:
        for i in range(count):
            name = name_at(thing, order_of(array)[-1 - i])
            if skipped is None or <object>name not in skipped:
                add_pair(flat, end, name, array[order_of(array)[-1 - i]])
                end += 2
    elif own is not None:
        while end < len(flat) and PyDict_Next(own, &i, &name, &value):
            if skipped is None or <object>name not in skipped:
                add_pair(flat, end, name, value)
                end += 2
    return flat if end == len(flat) else flat[:end]


cpdef tuple items(object mapping):
    cdef PyObject* key
    cdef PyObject* value
    cdef Py_ssize_t place = 0, end = 0
    cdef tuple flat = PyTuple_New(2 * PyDict_Size(mapping))
    while end < len(flat) and PyDict_Next(mapping, &place, &key, &value):
        add_pair(flat, end, key, value)
        end += 2
    return flat if end == len(flat) else flat[:end]


cpdef dict as_dict(tuple flat):
    cdef Py_ssize_t i
    return {flat[i]: flat[i + 1] for i in range(0, len(flat), 2)}


cpdef int put(object thing, object name, object value) except -1:
    cdef PyObject* member
    if type(name) is str:
        name = intern(name)
        member = class_member(thing, name)
        if member == NULL or is_field(member) or not intercepts(member):
            return PyObject_GenericSetAttr(thing, name, <PyObject*>value)
    PyObject_GenericGetDict(thing, NULL)[name] = value
    return 0


cpdef int assign(object thing, tuple fields, frozenset skipped, tuple flat) except -1:
    cdef Py_ssize_t i, start = 0
    cdef PyObject** array = array_of(thing)
    cdef tuple present = ()
    for field in fields:
        if start < len(flat) and <PyObject*>flat[start] == name_of(field):
            if set_field(field, thing, <PyObject*>flat[start + 1]) < 0:
                return -1
            start += 2
        elif set_field(field, thing, NULL) < 0:
            unset()
    if array == NULL or order_of(array)[0]:
        present = pairs(thing, (), skipped)
    # As far as the names agree, only the values change. The rest is made again, to keep the order of creation.
    i = 0
    while i < len(present) and start < len(flat) and present[i] is flat[start]:
        if present[i + 1] is not flat[start + 1]:
            put(thing, flat[start], flat[start + 1])
        i, start = i + 2, start + 2
    for i in range(i, len(present), 2):
        if array_of(thing) != NULL:
            PyObject_GenericSetAttr(thing, present[i], NULL)
        else:
            del PyObject_GenericGetDict(thing, NULL)[present[i]]
    for i in range(start, len(flat), 2):
        put(thing, flat[i], flat[i + 1])
    return 0


cpdef bytes numbers(object thing, tuple rows):
    cdef Py_ssize_t start, size, end = 0
    for row in rows:
        end += <Py_ssize_t>(<tuple>row)[1]
    cdef bytes saved = PyBytes_FromStringAndSize(NULL, end)
    for start, size in rows:
        end -= size
        memcpy(PyBytes_AS_STRING(saved) + end, <char*><PyObject*>thing + start, size)
    return saved


cpdef set_numbers(object thing, tuple rows, bytes saved):
    cdef Py_ssize_t start, size, end = len(saved)
    for start, size in rows:
        end -= size
        memcpy(<char*><PyObject*>thing + start, PyBytes_AS_STRING(saved) + end, size)


cpdef blank(object kind):
    return allocate(kind, ())


cdef Cells cells_of(object thing) noexcept:
    """Where the attributes of such an object lie in a row, with NULL for one that is unset. Else the count is -1."""
    cdef Py_ssize_t slots = slots_end(thing) // sizeof(PyObject*) - sizeof(PyObject) // sizeof(PyObject*)
    if slots == 0 and array_of(thing) != NULL:
        return Cells(array_of(thing), name_count(thing))
    return Cells(<PyObject**>(<PyObject*>thing + 1), -1 if slots < 0 or has_dict(thing) else slots)


cdef clone(object thing):
    """A shallow copy of an object that has cells, with cells of its own. Or None."""
    twin = allocate(type(thing), ())
    cdef Cells source = cells_of(thing), target = cells_of(twin)
    cdef Py_ssize_t i
    if source.count < 0 or target.count != source.count:
        return None
    for i in range(source.count):  # a new array has room for every name that the class has met
        target.first[i] = source.first[i]
        Py_XINCREF(source.first[i])
    if has_dict(thing):
        for i in range(order_of(source.first)[0] + 1):
            order_of(target.first)[-i] = order_of(source.first)[-i]
    return twin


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
