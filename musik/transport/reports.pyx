"""Compiled twin of reports.py."""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy

from musik.core.lbts cimport Report


cdef void operate(char* incoming, char* total, int* count, void* datatype) noexcept:
    """MPI calls this without the interpreter's lock, and with buffers that need not be aligned."""
    cdef Record one, other
    cdef int i
    for i in range(count[0]):
        memcpy(&one, incoming + i * sizeof(Record), sizeof(Record))
        memcpy(&other, total + i * sizeof(Record), sizeof(Record))
        merge(&one, &other)
        memcpy(total + i * sizeof(Record), &other, sizeof(Record))


SIZE = sizeof(Record)
OPERATOR = <size_t>&operate


cdef char* place_of(record) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(record, &view, PyBUF_WRITABLE)
    cdef char* place = <char*>view.buf
    cdef size_t size = view.len
    PyBuffer_Release(&view)
    if size != sizeof(Record):
        raise ValueError(f"a record has {sizeof(Record)} bytes, not {size}")
    return place


def write(Report report not None, bytearray record):
    store(report, <Record*>place_of(record))


def read(bytearray record, Report report not None):
    load(<Record*>place_of(record), report)


def combine(incoming, total):
    cdef int count = 1
    operate(place_of(incoming), place_of(total), &count, NULL)
