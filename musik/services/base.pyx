"""Compiled twin of base.py. It makes a handler's `self.x` as quick as in a class with no compiled base.

CPython specializes attribute reads only for objects that `object.__new__` laid out, and for slots. Cython uses
neither, so this class is allocated by `object.__new__`, and shows `id` and `rng` as read-only slots.
"""

from cpython.object cimport PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.type cimport PyType_Modified
from libc.string cimport memcpy

cdef extern from "structmember.h":
    ctypedef struct PyMemberDef:
        const char* name
        int type
        Py_ssize_t offset
        int flags
        const char* doc
    enum: T_OBJECT_EX, READONLY
    object PyDescr_NewMember(PyTypeObject* owner, PyMemberDef* member)

cdef extern from "Python.h":
    ctypedef struct Type "PyTypeObject":
        object (*tp_new)(Type*, PyObject*, PyObject*)
        PyObject* tp_dict


cdef class Base:
    cdef kernel_bind(self, object pid, Rng rng):
        self.id, self.rng = pid, rng
        self.kernel_shown_id, self.kernel_shown_rng = <PyObject*>pid, <PyObject*>rng


cdef Base probe = Base()
cdef size_t fields_size = Base.__basicsize__ - sizeof(PyObject)


cdef object allocate(Type* kind, PyObject* args, PyObject* kwargs):
    """Cython's `tp_new` for `Base`, but for where the memory comes from."""
    cdef tuple nothing = ()
    cdef Base made = <Base>(<Type*>object).tp_new(kind, <PyObject*>nothing, NULL)
    memcpy(<PyObject*>made + 1, <PyObject*>probe + 1, fields_size)  # the method table, and None in each field
    Py_INCREF(made.id)
    Py_INCREF(made.rng)
    return made


cdef show(PyMemberDef* slot, const char* name, PyObject** field):
    slot[0] = PyMemberDef(name, T_OBJECT_EX, <char*>field - <char*><void*>probe, READONLY, NULL)
    (<dict>(<Type*>Base).tp_dict)[name.decode()] = PyDescr_NewMember(<PyTypeObject*>Base, slot)


cdef PyMemberDef[2] slots
show(&slots[0], "id", &probe.kernel_shown_id)
show(&slots[1], "rng", &probe.kernel_shown_rng)
(<Type*>Base).tp_new = allocate
PyType_Modified(Base)
