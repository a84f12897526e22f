# What a `match` does to take its subject apart, inline in each compiled model. Each gives the parts, or None.

from cpython.object cimport Py_TYPE, PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_GET_ITEM, PyTuple_New, PyTuple_SET_ITEM

cdef extern from "Python.h":
    unsigned long Py_TPFLAGS_SEQUENCE, Py_TPFLAGS_MAPPING, _Py_TPFLAGS_MATCH_SELF
    bint PyType_HasFeature(PyTypeObject* kind, unsigned long feature)
    bint PyType_Check(object thing)
    int PyObject_IsInstance(object thing, object kind) except -1

cdef inline bint done(object value) noexcept:
    return True

cdef inline object part(object parts, Py_ssize_t place):
    return <object>PyTuple_GET_ITEM(parts, place)

cdef inline object items(object subject, Py_ssize_t count, Py_ssize_t star, bint named):
    """For `count` patterns, of which that at `star`, if any, takes a list or else None."""
    if not PyType_HasFeature(Py_TYPE(subject), Py_TPFLAGS_SEQUENCE):
        return None
    cdef Py_ssize_t place, extra = len(subject) - count
    if extra < -1 or (star < 0 and extra):
        return None
    if star >= 0 and not named:
        return tuple([None if place == star else subject[place + extra * (place > star)] for place in range(count)])
    cdef tuple found = tuple(subject)
    if len(found) != count + extra:
        raise ValueError(f"a {type(subject).__name__} gave another number of items than its length")
    return found if star < 0 else (*found[:star], list(found[star : star + extra + 1]), *found[star + extra + 1 :])

cdef inline object values(object subject, tuple keys, bint rest):
    if not PyType_HasFeature(Py_TYPE(subject), Py_TPFLAGS_MAPPING) or (len(keys) and len(subject) < len(keys)):
        return None
    cdef list found = []
    for key in keys:
        if key in keys[: len(found)]:
            raise ValueError(f"mapping pattern checks duplicate key ({key!r})")
        value = subject.get(key, found)
        if value is found:
            return None
        found.append(value)
    if rest:
        others = {**subject}
        for key in keys:
            del others[key]
        found.append(others)
    return tuple(found)

cdef inline object fields(object subject, object kind, Py_ssize_t count, tuple keywords):
    """For `count` patterns by position, and then those with keywords."""
    if not PyType_Check(kind):
        raise TypeError("called match pattern must be a class")
    if not PyObject_IsInstance(subject, kind):
        return None
    cdef tuple names = keywords, found
    cdef bint itself = False
    cdef Py_ssize_t place
    if count:
        listed = getattr(kind, "__match_args__", None)
        itself = listed is None and PyType_HasFeature(<PyTypeObject*>kind, _Py_TPFLAGS_MATCH_SELF)
        names = (None,) if itself else () if listed is None else listed
        if len(names) < count:
            raise TypeError(f"{kind.__name__}() accepts {len(names)} positional sub-patterns ({count} given)")
        names = names[:count] + keywords
        for name in keywords:
            if name in names[:count]:
                raise TypeError(f"{kind.__name__}() got multiple sub-patterns for attribute {name!r}")
    found = PyTuple_New(len(names))
    for place in range(len(names)):
        value = subject if itself and place == 0 else getattr(subject, names[place], found)
        if value is found:
            return None
        Py_INCREF(value)
        PyTuple_SET_ITEM(found, place, value)
    return found
