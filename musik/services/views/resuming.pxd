from cpython.object cimport PyObject
from cpython.ref cimport Py_XDECREF

cdef extern from "Python.h":
    int PyIter_Send(object generator, object value, PyObject** outcome) except -1
    bint PyMethod_Check(object thing)
    PyObject* PyMethod_GET_FUNCTION(object method)
    PyObject* PyMethod_GET_SELF(object method)

cdef inline send(object generator, object value, list ended):
    cdef PyObject* outcome
    cdef bint yielded = PyIter_Send(generator, value, &outcome)
    given = <object>outcome
    Py_XDECREF(outcome)
    if yielded:
        return given
    ended.append(given)
    return ended

cdef inline function_of(object callback):
    return <object>PyMethod_GET_FUNCTION(callback) if PyMethod_Check(callback) else None

cdef inline owner_of(object method):
    return <object>PyMethod_GET_SELF(method)
