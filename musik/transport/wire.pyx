"""Compiled twin of wire.py."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from musik.core.message cimport Message

from musik.state import pickling

cdef struct Record:
    double time
    int64_t tick, to, source, number, serial
    int32_t priority, flags


def pack(list messages, constants):
    cdef int64_t count = len(messages)
    cdef bytes head = PyBytes_FromStringAndSize(NULL, sizeof(count) + count * sizeof(Record))
    cdef char* place = PyBytes_AS_STRING(head)
    cdef bint loaded = False
    cdef Record record
    cdef Message m
    memcpy(place, &count, sizeof(count))
    place += sizeof(count)
    for m in messages:
        record = Record(m.at[0], m.at[1], m.to, m.source, m.number, m.serial, m.priority, m.flags)
        memcpy(place, &record, sizeof(Record))
        place += sizeof(Record)
        loaded = loaded or m.data is not None
    return head + pickling.dumps([m.data for m in messages], constants) if loaded else head


def unpack(bundle, constants):
    cdef const unsigned char[::1] raw = bundle
    cdef int64_t count, i
    cdef Record record
    cdef Message m
    memcpy(&count, &raw[0], sizeof(count))
    cdef Py_ssize_t end = sizeof(count) + count * sizeof(Record)
    cdef list payloads = pickling.loads(bundle[end:], constants) if raw.shape[0] > end else None
    messages = []
    for i in range(count):
        memcpy(&record, &raw[sizeof(count) + i * sizeof(Record)], sizeof(Record))
        m = Message.__new__(Message)
        m.at, m.to, m.source, m.number = (record.time, record.tick), record.to, record.source, record.number
        m.serial, m.priority, m.flags = record.serial, record.priority, record.flags
        if payloads is not None:
            m.data = payloads[i]
        messages.append(m)
    return messages
