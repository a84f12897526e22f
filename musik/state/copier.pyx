"""Compiled twin of copier.py. It reads the parts of a tuple, a list, a dict or a plain object where they lie.

A part to which nothing else refers cannot be met twice, so it needs no place in the memo.
"""

cimport cython
from cpython.dict cimport PyDict_Copy, PyDict_Next, PyDict_Update
from cpython.list cimport PyList_GetSlice
from cpython.object cimport Py_SIZE, Py_TYPE, PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM

from musik.state cimport attributes, forms, identities, plans, tape
from musik.state.attributes cimport Cells, is_scalar
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject* thing)
    PyObject** PySequence_Fast_ITEMS(object sequence)
    void PyObject_GC_UnTrack(PyObject* thing)
    object PyObject_GenericGetDict(object thing, void* context)

cdef enum:
    DEEPEST = 48
    SHALLOW = 3

cdef object STOP = object()


cdef inline PyObject* plan_known(thing) noexcept:
    """`plans.plan_for` without a call, or NULL if that has work to do."""
    cdef PyObject* plan = identities.find(plans._plans.entries, plans._plans.mask, <PyObject*>Py_TYPE(thing)).value
    return NULL if plan == NULL or (<Plan>plan).varies else plan


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Copier:
    cdef bint checking
    cdef IdentityMap memo

    cdef inline copy(self, thing, int depth, bint alone):
        cdef PyObject* known = plan_known(thing)
        if known != NULL and (<Plan>known).atom and (<Plan>known).vetted:
            return thing
        return self.copy_by(plans.plan_for(thing) if known == NULL else <Plan>known, thing, depth, alone)

    cdef copy_by(self, Plan plan, thing, int depth, bint alone):
        if self.checking:
            plan = plan.saving
        elif not plan.vetted:
            plan.vet(thing)
        if plan.atom:
            return thing
        if plan.hooked:
            return thing if plan.shares and is_immutable(thing) else STOP
        if depth > DEEPEST or (self.checking and not plan.shares):
            return STOP
        if alone:
            return self.build(thing, plan, depth + 1)
        cdef bint lightly = plan.shares and depth < SHALLOW
        twin = None if self.memo is None else self.memo.get(thing)
        if twin is None:
            if not lightly:
                self.note(thing, STOP)
            twin = self.build(thing, plan, depth + 1)
            if not (lightly and twin is thing):
                self.note(thing, twin)
        return twin

    cdef inline int note(self, thing, twin) except -1:
        if self.memo is None:
            self.memo = identities.empty()
        return self.memo.put(thing, twin)

    cdef inline build(self, thing, Plan plan, int depth):
        if type(plan) is forms.Tuple:
            parts = self.each(thing, depth, True)
            return parts if parts is thing or parts is STOP else plan.make(parts)
        if type(plan) is forms.Instance and (<forms.Instance>plan).base is object:
            if attributes.cells_of(thing).count >= 0:
                return self.of_cells(thing, plan.shares, depth)
            if not (plan.shares or (<forms.Instance>plan).fields):
                return self.of_vars(thing, depth)
        elif type(thing) is dict:
            return self.of_dict(thing, depth)
        elif type(thing) is list:
            twin = PyList_GetSlice(thing, 0, Py_SIZE(thing))
            return self.replace(twin, Cells(PySequence_Fast_ITEMS(twin), Py_SIZE(twin)), 0, depth)
        elif plan.opaque:
            return plan.clone(thing)
        return self.of_parts(thing, plan, depth)

    cdef of_parts(self, thing, Plan plan, int depth):
        head, body = plan.head(thing), plan.body(thing)
        new_head = self.each(head, depth, False)
        new_body = STOP if new_head is STOP else self.each(body, depth, False)
        if new_head is head and new_body is body and plan.shares:
            return thing
        if new_body is STOP or (plan.callback and plan.fixed):
            return STOP
        twin = plan.make(new_head)
        if len(body):
            plan.fill(twin, new_body)
        return twin

    cdef each(self, parts, int depth, bint own):
        """For a tuple of any class. `own`: it is a part of the value, and was not made by a plan."""
        cdef PyObject** cells = PySequence_Fast_ITEMS(parts)
        cdef Py_ssize_t place, other, count = Py_SIZE(parts)
        cdef bint scalars = True
        for place in range(count):
            if is_scalar(<object>cells[place]):
                continue
            scalars, twin = False, self.copy(<object>cells[place], depth, False)
            if twin is STOP:
                return STOP
            if <PyObject*>twin != cells[place]:
                twins = PyTuple_New(count)
                for other in range(count):
                    part = twin if other == place else <object>cells[other]
                    Py_INCREF(part)
                    PyTuple_SET_ITEM(twins, other, part)
                return self.replace(twins, Cells(PySequence_Fast_ITEMS(twins), count), place + 1, depth)
        if scalars and own:  # the collector does this itself, but not for a named tuple
            PyObject_GC_UnTrack(<PyObject*>parts)
        return parts

    cdef of_cells(self, thing, bint shares, int depth):
        cdef Cells cells = attributes.cells_of(thing)
        cdef Py_ssize_t place = 0
        part = changed = None
        while shares and changed is part:
            if place == cells.count:
                return thing
            if cells.first[place] != NULL and not is_scalar(<object>cells.first[place]):
                part = <object>cells.first[place]
                changed = self.copy(part, depth, False)
                if changed is STOP or attributes.cells_of(thing).first != cells.first:  # vetting gave it a dict
                    return STOP
            place += 1
        twin = attributes.clone(thing)
        if twin is None:
            return STOP
        cells = attributes.cells_of(twin)
        if shares:
            store(cells.first + place - 1, changed)
        return self.replace(twin, cells, place, depth)

    cdef inline replace(self, twin, Cells cells, Py_ssize_t start, int depth):
        """Make a shallow copy a deep one."""
        cdef Py_ssize_t place
        cdef PyObject* part
        for place in range(start, cells.count):
            part = cells.first[place]
            if part != NULL and not is_scalar(<object>part):
                new = self.copy(<object>part, depth, Py_REFCNT(part) == 2)
                if new is STOP:
                    return STOP
                store(cells.first + place, new)
        return twin

    cdef of_dict(self, thing, int depth):
        cdef dict twin = PyDict_Copy(thing)
        cdef Py_ssize_t place = 0
        cdef PyObject* key
        cdef PyObject* part
        while PyDict_Next(twin, &place, &key, &part):
            if not is_scalar(<object>key) and self.copy(<object>key, depth, False) is not <object>key:
                return STOP
            if not is_scalar(<object>part):
                new = self.copy(<object>part, depth, Py_REFCNT(part) == 2)
                if new is STOP:
                    return STOP
                if <PyObject*>new != part:
                    twin[<object>key] = new
        return twin

    cdef of_vars(self, thing, int depth):
        own = PyObject_GenericGetDict(thing, NULL)
        own = self.of_dict(own, depth) if type(own) is dict else STOP
        if own is STOP:
            return STOP
        twin = attributes.blank(type(thing))
        PyDict_Update(PyObject_GenericGetDict(twin, NULL), own)  # CPython 3.13.0 would not see a dict that was set
        return twin


cdef inline void store(PyObject** cell, object value) noexcept:
    cdef PyObject* old = cell[0]
    Py_INCREF(value)
    cell[0] = <PyObject*>value
    Py_XDECREF(old)


cdef inline walk(value, bint checking):
    cdef Copier copier = Copier.__new__(Copier)
    copier.checking = checking
    return copier.copy(value, 0, True)


cpdef bint is_immutable(value) except -1:
    return is_scalar(value) or walk(value, True) is value


cpdef quick_copy(value, otherwise):
    if is_scalar(value):
        return value
    twin = walk(value, False)
    return otherwise if twin is STOP else twin


cpdef copy_of(value):
    twin = quick_copy(value, STOP)
    return tape.copy(value, None) if twin is STOP else twin
