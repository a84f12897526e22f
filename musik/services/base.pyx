"""Compiled twin of base.py. It makes a handler's `self.x` as quick as in a class with no compiled base.

CPython specializes attribute reads only for objects that `object.__new__` laid out, and for slots. Cython uses
neither, so this class is allocated by `object.__new__`, and shows `id` and `rng` as read-only slots.
"""

from cpython.ref cimport Py_INCREF
from libc.string cimport memcpy

from musik.services.slots cimport PyMemberDef, show

cdef extern from "Python.h":
    ctypedef struct Type "PyTypeObject":
        object (*tp_new)(Type*, PyObject*, PyObject*)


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


cdef PyMemberDef[2] slots
show(&slots[0], "id", probe, &probe.kernel_shown_id)
show(&slots[1], "rng", probe, &probe.kernel_shown_rng)
(<Type*>Base).tp_new = allocate
