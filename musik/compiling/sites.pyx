"""A call of a dataclass or a named tuple in a compiled model. It fills the fields, and runs no interpreted code."""

from cpython.object cimport PyObject, PyObject_GenericSetAttr, PyObject_SetAttr
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_SET_ITEM

from musik.state cimport attributes

from musik.compiling.support import recipe

cdef extern from *:
    """
    #define version_of_class(kind) (PyType_Check(kind) ? ((PyTypeObject*)kind)->tp_version_tag : 0)
    #define allocate_tuple(kind, count) PyType_GenericAlloc((PyTypeObject*)kind, count)
    #if PY_VERSION_HEX < 0x030E0000
    #define forget_hash(made)
    #else
    #define forget_hash(made) (((PyTupleObject*)made)->ob_hash = -1)
    #endif
    """
    unsigned int version_of_class(object kind)
    object allocate_tuple(object kind, Py_ssize_t count)
    void forget_hash(object made)

cdef enum:
    MOST_CHANGES = 16  # after which the class is just called


cdef class CallSite:
    """`keywords` name its last arguments. Its recipe holds until the class is changed, or another is called."""

    def __init__(self, *keywords):
        self.keywords = keywords

    cdef make(self, kind, tuple arguments):
        cdef Py_ssize_t place, source, count = len(arguments) - len(self.keywords)
        if self.changes < MOST_CHANGES and (kind is not self.kind or version_of_class(kind) != self.version):
            self.sources, self.defaults, self.fields, self.frozen = recipe(kind, count, self.keywords)
            self.kind, self.version, self.changes = kind, version_of_class(kind), self.changes + 1
        if self.sources is None or not self.version or self.changes == MOST_CHANGES:
            if not self.keywords:
                return kind(*arguments)
            return kind(*arguments[:count], **dict(zip(self.keywords, arguments[count:])))
        sources, defaults, fields = self.sources, self.defaults, self.fields
        cdef bint frozen = self.frozen
        made = allocate_tuple(kind, len(sources)) if fields is None else attributes.blank(kind)
        for place in range(len(sources)):
            source = sources[place]
            value = defaults[place] if source < 0 else arguments[source]
            if fields is None:
                Py_INCREF(value)
                PyTuple_SET_ITEM(made, place, value)
            elif frozen:
                PyObject_GenericSetAttr(made, fields[place], value)
            else:
                PyObject_SetAttr(made, fields[place], value)
        if fields is None:
            forget_hash(made)
        return made
