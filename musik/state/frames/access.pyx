"""Compiled twin of access.py. Between reading a frame's pointers and counting them, nothing here allocates."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport int8_t, intptr_t, uint32_t

from musik.state.frames import layout as terms

cdef extern from *:
    """
    #define bytecode_of(code) ((intptr_t)(code) + PyCode_Type.tp_basicsize)
    #define is_immortal(thing) ((int32_t)Py_REFCNT(thing) < 0)
    #define builtins_of(function) (((PyFunctionObject*)(function))->func_builtins)
    """
    intptr_t bytecode_of(PyObject* code)
    bint is_immortal(PyObject* thing)
    PyObject* builtins_of(object function)
    PyObject* PyFunction_GET_CODE(object function)
    PyObject* PyFunction_GET_GLOBALS(object function)

cdef struct Offsets:
    Py_ssize_t handled, stage, code, function, globals, builtins, locals, frame_object, previous, place, top, slots
    bint drops_code
    intptr_t tag

cdef Offsets at
cdef int RUNNING = terms.RUNNING, CLEARED = terms.CLEARED, HEADER = terms.HEADER
cdef int OBJECT = terms.OBJECT, EMPTY = terms.EMPTY, NUMBER = terms.NUMBER
cdef intptr_t FINALIZED = terms.FINALIZED


def adopt(layout):
    global at
    at = layout._asdict()


cdef inline intptr_t* word(object thing, Py_ssize_t offset) noexcept:
    return <intptr_t*>(<char*><PyObject*>thing + offset)


cdef inline int8_t* stage(object thing) noexcept:
    return <int8_t*><PyObject*>thing + at.stage


cdef inline PyObject* pointer(intptr_t held) noexcept:
    return <PyObject*>(held & ~at.tag)


cdef inline intptr_t reference(object part) noexcept:
    Py_INCREF(part)
    return <intptr_t><PyObject*>part | (at.tag and is_immortal(<PyObject*>part))


cdef inline Py_ssize_t top(object thing) noexcept:
    return <intptr_t*>word(thing, at.top)[0] - word(thing, at.slots) if at.tag else (<int*>word(thing, at.top))[0]


cdef inline void put(tuple contents, Py_ssize_t place, object part) noexcept:
    Py_INCREF(part)
    PyTuple_SET_ITEM(contents, place, part)


cpdef code_of(object thing):
    if stage(thing)[0] == RUNNING:
        raise TypeError(f"the generator {thing.__qualname__} is running")
    return <object>pointer(word(thing, at.code)[0]) if stage(thing)[0] < RUNNING else None


cpdef space_of(object thing):
    return <object><PyObject*>word(thing, at.globals)[0]


cpdef tuple read(object thing, object first):
    cdef Py_ssize_t slot, count = top(thing)
    cdef bytes shape = PyBytes_FromStringAndSize(NULL, HEADER + count)
    cdef tuple contents = PyTuple_New(3 + count)
    if stage(thing)[0] >= RUNNING or top(thing) != count:  # making the tuple may have started a collection
        raise TypeError(f"the generator {thing.__qualname__} was resumed by a finalizer")
    cdef unsigned char* kinds = <unsigned char*>PyBytes_AS_STRING(shape)
    cdef uint32_t place = word(thing, at.place)[0] - bytecode_of(pointer(word(thing, at.code)[0]))
    cdef intptr_t held = word(thing, at.handled)[0]
    kinds[0] = stage(thing)[0]
    for slot in range(1, HEADER):
        kinds[slot] = place >> 8 * (slot - 1) & 255
    put(contents, 0, first)
    put(contents, 1, shape)
    put(contents, 2, <object><PyObject*>held if held else None)
    for slot in range(count):
        held = word(thing, at.slots)[slot]
        if held & 3 == 3:
            kinds[HEADER + slot] = NUMBER
            put(contents, 3 + slot, held >> 2)
        elif pointer(held) == NULL:
            kinds[HEADER + slot] = EMPTY
            put(contents, 3 + slot, None)
        else:
            kinds[HEADER + slot] = OBJECT
            put(contents, 3 + slot, <object>pointer(held))
    return contents


cpdef write(object thing, object function, tuple contents):
    cdef bytes shape = contents[1]
    cdef const unsigned char* kinds = shape
    cdef Py_ssize_t slot, count = len(contents) - 3
    cdef PyObject* code = PyFunction_GET_CODE(function)
    own = pointer(word(thing, at.code)[0])
    if at.drops_code and stage(thing)[0] == CLEARED:
        kept = thing.gi_code if hasattr(thing, "gi_code") else thing.cr_code
        own = <PyObject*>kept
    if stage(thing)[0] == RUNNING or own != code or len(shape) != HEADER + count:
        raise TypeError(f"the generator {thing.__qualname__} is running, or has other code")
    for slot in range(count):
        if kinds[HEADER + slot] == NUMBER:
            <intptr_t>contents[3 + slot]  # any error comes before the frame is touched
    cdef Py_ssize_t had = 0 if stage(thing)[0] == CLEARED else top(thing)
    cdef intptr_t* slots = word(thing, at.slots)
    cdef intptr_t* dropped = <intptr_t*>PyMem_Malloc((had + 1) * sizeof(intptr_t))
    if dropped == NULL:
        raise MemoryError
    dropped[had] = word(thing, at.handled)[0]
    for slot in range(had):
        dropped[slot] = slots[slot]
    if stage(thing)[0] == CLEARED:
        word(thing, at.function)[0] = reference(function)
        word(thing, at.globals)[0] = <intptr_t>PyFunction_GET_GLOBALS(function)
        word(thing, at.builtins)[0] = <intptr_t>builtins_of(function)
        word(thing, at.locals)[0] = word(thing, at.frame_object)[0] = word(thing, at.previous)[0] = 0
        if at.drops_code:
            word(thing, at.code)[0] = reference(<object>code)
    for slot in range(count):
        if kinds[HEADER + slot] == OBJECT:
            slots[slot] = reference(contents[3 + slot])
        else:
            slots[slot] = <intptr_t>contents[3 + slot] << 2 | 3 if kinds[HEADER + slot] == NUMBER else at.tag
    if at.tag:
        word(thing, at.top)[0] = <intptr_t>(slots + count)
    else:
        (<int*>word(thing, at.top))[0] = count
    word(thing, at.place)[0] = bytecode_of(code) + (kinds[1] | kinds[2] << 8 | kinds[3] << 16 | kinds[4] << 24)
    word(thing, at.handled)[0] = 0 if contents[2] is None else reference(contents[2])
    stage(thing)[0] = <int8_t>kinds[0]
    for slot in range(had + 1):  # last, as a finalizer may do anything
        if not dropped[slot] & 1:
            Py_XDECREF(<PyObject*>dropped[slot])
    PyMem_Free(dropped)


cpdef void arm(object thing, bint on) noexcept:
    cdef intptr_t* before = word(thing, 0) - 1
    before[0] = before[0] & ~FINALIZED | (0 if on else FINALIZED)
