"""Compiled twin of raw.py."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF, Py_XINCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport int8_t, int32_t, int64_t

from musik.state.plan cimport Plan


cdef inline object value_at(char* place, char code):
    if code == c'q':
        return (<int64_t*>place)[0]
    if code == c'i':
        return (<int32_t*>place)[0]
    if code == c'b':
        return (<int8_t*>place)[0]
    cdef PyObject* held = (<PyObject**>place)[0]
    if code == c'M':
        return () if held == NULL else (<object>held,)
    return None if held == NULL else <object>held


cdef inline int put_at(char* place, char code, object value) except -1:
    cdef PyObject* held = <PyObject*>value
    if code == c'q':
        (<int64_t*>place)[0] = value
    elif code == c'i':
        (<int32_t*>place)[0] = value
    elif code == c'b':
        (<int8_t*>place)[0] = value
    else:
        if code == c'M':
            held = <PyObject*>(<tuple>value)[0] if len(<tuple?>value) else NULL
        elif code == c'N' and value is None:
            held = NULL
        Py_XINCREF(held)
        held, (<PyObject**>place)[0] = (<PyObject**>place)[0], held
        Py_XDECREF(held)
    return 0


cdef class Struct(Plan):
    def __cinit__(self, tuple fields, check=None):
        self.fields = <Field*>PyMem_Malloc(len(fields) * sizeof(Field))
        if self.fields == NULL:
            raise MemoryError
        for offset, code in fields:
            self.fields[self.count] = Field(offset, ord(code))
            self.count += 1

    def __init__(self, tuple fields, check=None):
        Plan.__init__(self)
        self.check = check

    def __dealloc__(self):
        PyMem_Free(self.fields)

    cpdef tuple read(self, size_t address):
        cdef tuple values = PyTuple_New(self.count)
        cdef Py_ssize_t i
        for i in range(self.count):
            value = value_at(<char*>address + self.fields[i].offset, self.fields[i].code)
            Py_INCREF(value)
            PyTuple_SET_ITEM(values, i, value)
        return values

    cpdef write(self, size_t address, tuple values):
        cdef Py_ssize_t i
        if len(values) != self.count:
            raise ValueError(f"{len(values)} values for {self.count} fields")
        old = self.read(address)  # so that no finalizer meets a mixture of the old and the new
        for i in range(self.count):
            put_at(<char*>address + self.fields[i].offset, self.fields[i].code, values[i])
        del old

    cpdef tuple body(self, object thing):
        return self.read(<size_t><PyObject*>thing)

    cpdef bint mend(self, object thing, tuple body) except -1:
        self.write(<size_t><PyObject*>thing, body)
        return True

    cpdef fill(self, object thing, tuple body):
        if self.check is not None:
            self.check(thing, body)
        self.write(<size_t><PyObject*>thing, body)
