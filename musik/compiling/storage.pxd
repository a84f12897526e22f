# The fields of a native class, inline in each compiled model. fields.py describes them.

cdef extern from *:
    """
    #include <structmember.h>
    typedef union { long long whole; double real; } musik_cell;
    enum { MUSIK_UNSET, MUSIK_OTHER, MUSIK_SMALL, MUSIK_WIDE, MUSIK_REAL, MUSIK_FALSE, MUSIK_TRUE, MUSIK_NONE };
    #define musik_at(thing, offset) (*(PyObject**)((char*)(thing) + (offset)))
    #define musik_is_native(thing) (!PyType_HasFeature(Py_TYPE(thing), Py_TPFLAGS_HEAPTYPE))
    #define musik_members(kind) Py_NewRef(((PyTypeObject*)(kind))->tp_dict)
    #define musik_modified(kind) PyType_Modified((PyTypeObject*)(kind))
    #define musik_sets_plainly(thing) (Py_TYPE(thing)->tp_setattro == PyObject_GenericSetAttr)

    static inline PyObject* musik_get_object(PyObject* thing, size_t offset, PyObject* name) {
        return musik_at(thing, offset) ? Py_NewRef(musik_at(thing, offset)) : PyObject_GetAttr(thing, name);
    }
    static int musik_set_object(PyObject* thing, size_t offset, PyObject* name, PyObject* value) {
        PyObject* old = musik_at(thing, offset);
        if (!(musik_is_native(thing) || (old && musik_sets_plainly(thing)))) return PyObject_SetAttr(thing, name, value);
        musik_at(thing, offset) = Py_NewRef(value);
        Py_XDECREF(old);
        return 0;
    }
    static void musik_unset(PyObject* thing, size_t end, int count) {
        for (; count; count--) Py_CLEAR(musik_at(thing, end - count * sizeof(PyObject*)));
    }

    static inline PyObject* musik_box(musik_cell cell, char tag) {
        if (tag <= MUSIK_WIDE) return PyLong_FromLongLong(cell.whole);
        if (tag == MUSIK_REAL) return PyFloat_FromDouble(cell.real);
        return Py_NewRef(tag == MUSIK_NONE ? Py_None : tag == MUSIK_TRUE ? Py_True : Py_False);
    }
    static inline void musik_put_whole(musik_cell* cells, char* tags, int place, long long value) {
        cells[place].whole = value;
        tags[place] = value >= INT32_MIN && value <= INT32_MAX ? MUSIK_SMALL : MUSIK_WIDE;
    }
    static int musik_unbox(musik_cell* cells, char* tags, int place, PyObject* value) {  /* 0 if no cell can hold it */
        if (PyFloat_CheckExact(value)) {
            if (isnan(PyFloat_AS_DOUBLE(value))) return 0;  /* a list finds a NaN only by its identity */
            cells[place].real = PyFloat_AS_DOUBLE(value);
            tags[place] = MUSIK_REAL;
        } else if (PyLong_CheckExact(value)) {
            int overflow;
            long long whole = PyLong_AsLongLongAndOverflow(value, &overflow);
            if (overflow) return 0;
            musik_put_whole(cells, tags, place, whole);
        } else if (PyBool_Check(value) || value == Py_None) {
            tags[place] = value == Py_None ? MUSIK_NONE : value == Py_True ? MUSIK_TRUE : MUSIK_FALSE;
        } else return 0;
        return 1;
    }
    static PyObject* musik_get_number(PyObject* thing, musik_cell* cells, char* tags, int place, PyObject* name) {
        return tags[place] > MUSIK_OTHER ? musik_box(cells[place], tags[place]) : PyObject_GetAttr(thing, name);
    }
    static int musik_set_number(PyObject* thing, musik_cell* cells, char* tags, int place, PyObject* name, PyObject* value) {
        int direct = tags[place] > MUSIK_OTHER ? musik_sets_plainly(thing) : !tags[place] && musik_is_native(thing);
        return direct && musik_unbox(cells, tags, place, value) ? 0 : PyObject_SetAttr(thing, name, value);
    }

    /* The descriptor of a number. The tuple of others is replaced and never changed, so a snapshot can share it. */
    typedef struct { PyGetSetDef access; size_t cells, others; int count, place; } musik_number;
    #define musik_cells(thing, field) ((musik_cell*)((char*)(thing) + (field)->cells))
    #define musik_tags(thing, field) ((char*)(musik_cells(thing, field) + (field)->count))
    static PyObject* musik_missing(PyObject* thing, musik_number* field) {
        PyObject* kind = PyType_GetName(Py_TYPE(thing));
        if (kind) PyErr_Format(PyExc_AttributeError, "'%U' object has no attribute '%s'", kind, field->access.name);
        Py_XDECREF(kind);
        return NULL;
    }
    static PyObject* musik_read(PyObject* thing, void* closure) {
        musik_number* field = (musik_number*)closure;
        char tag = musik_tags(thing, field)[field->place];
        if (tag == MUSIK_UNSET) return musik_missing(thing, field);
        if (tag == MUSIK_OTHER) return PySequence_GetItem(musik_at(thing, field->others), field->place);
        return musik_box(musik_cells(thing, field)[field->place], tag);
    }
    static int musik_write(PyObject* thing, PyObject* value, void* closure) {
        musik_number* field = (musik_number*)closure;
        char* tags = musik_tags(thing, field);
        PyObject *old = musik_at(thing, field->others), *others;
        int place;
        if (!value) {
            if (tags[field->place] == MUSIK_UNSET) return musik_missing(thing, field), -1;
            tags[field->place] = MUSIK_UNSET;
        } else if (!musik_unbox(musik_cells(thing, field), tags, field->place, value)) {
            if (!(others = PyTuple_New(field->count))) return -1;
            for (place = 0; place < field->count; place++) {
                PyObject* kept = tags[place] == MUSIK_OTHER ? PyTuple_GET_ITEM(old, place) : Py_None;
                PyTuple_SET_ITEM(others, place, Py_NewRef(place == field->place ? value : kept));
            }
            tags[field->place] = MUSIK_OTHER;
            tags[field->count] = 1;
            Py_SETREF(musik_at(thing, field->others), others);
            return 0;
        }
        tags[field->count] = memchr(tags, MUSIK_OTHER, field->count) != NULL;
        if (!tags[field->count]) Py_SETREF(musik_at(thing, field->others), Py_NewRef(Py_None));
        return 0;
    }

    /* Give a C type its descriptors. What they are made from lasts as long as it does, which is for good. */
    static int musik_describe(PyObject* thing, PyObject* numbers, PyObject* objects) {
        PyTypeObject* kind = (PyTypeObject*)thing;
        int count = (int)PyTuple_GET_SIZE(numbers), rest = (int)PyTuple_GET_SIZE(objects), place, failed;
        size_t first = kind->tp_basicsize - rest * sizeof(PyObject*);
        for (place = 0; place < count + rest; place++) {
            PyObject* name = place < count ? PyTuple_GET_ITEM(numbers, place) : PyTuple_GET_ITEM(objects, place - count);
            PyObject* descriptor;
            const char* text = PyUnicode_AsUTF8(Py_NewRef(name));
            void* room = calloc(1, sizeof(musik_number) + sizeof(PyMemberDef));
            if (!text || !room) return free(room), PyErr_NoMemory(), -1;
            if (place < count) {
                musik_number field = {{text, musik_read, musik_write, NULL, room}, kind->tp_base->tp_basicsize, first, count, place};
                *(musik_number*)room = field;
                descriptor = PyDescr_NewGetSet(kind, (PyGetSetDef*)room);
            } else {
                PyMemberDef field = {text, T_OBJECT_EX, (Py_ssize_t)(first + (place - count) * sizeof(PyObject*)), 0, NULL};
                *(PyMemberDef*)room = field;
                descriptor = PyDescr_NewMember(kind, (PyMemberDef*)room);
            }
            failed = !descriptor || PyDict_SetItem(kind->tp_dict, name, descriptor) < 0;
            Py_XDECREF(descriptor);
            if (failed) return -1;
        }
        PyType_Modified(kind);
        return 0;
    }
    """
    ctypedef union Cell "musik_cell":
        long long whole
        double real
    enum:
        SMALL "MUSIK_SMALL"
        REAL "MUSIK_REAL"

    bint is_native "musik_is_native" (object thing)
    bint sets_plainly "musik_sets_plainly" (object thing)

    object get_object "musik_get_object" (object thing, size_t offset, object name)
    int set_object "musik_set_object" (object thing, size_t offset, object name, object value) except -1
    void unset "musik_unset" (object thing, size_t end, int count)

    object get_number "musik_get_number" (object thing, Cell* cells, char* tags, int place, object name)
    int set_number "musik_set_number" (object thing, Cell* cells, char* tags, int place, object name, object value) except -1
    void put_whole "musik_put_whole" (Cell* cells, char* tags, int place, long long value)

    int describe "musik_describe" (object kind, tuple numbers, tuple objects) except -1

    # A C type's own dict. After a change to it, call `modified`.
    dict members "musik_members" (object kind)
    void modified "musik_modified" (object kind)
