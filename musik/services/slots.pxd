# Shows an object field of a C type as a read-only slot, which CPython reads several times as fast as Cython's property.

from cpython.object cimport PyObject, PyTypeObject
from cpython.type cimport PyType_Modified

cdef extern from "structmember.h":
    ctypedef struct PyMemberDef:
        const char* name
        int type
        Py_ssize_t offset
        int flags
        const char* doc
    enum: T_OBJECT_EX, READONLY
    object PyDescr_NewMember(PyTypeObject* owner, PyMemberDef* member)
    ctypedef struct Namespace "PyTypeObject":
        PyObject* tp_dict

cdef inline show(PyMemberDef* slot, const char* name, object probe, void* field):
    """`field` is its address in `probe`, which is an instance. `slot` must last for ever."""
    kind = type(probe)
    slot[0] = PyMemberDef(name, T_OBJECT_EX, <char*>field - <char*><void*>probe, READONLY, NULL)
    (<dict>(<Namespace*>kind).tp_dict)[name.decode()] = PyDescr_NewMember(<PyTypeObject*>kind, slot)
    PyType_Modified(kind)
