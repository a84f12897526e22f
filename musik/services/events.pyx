"""Compiled twin of events.py. One of each is made for every event, so the last is used again if nobody kept it."""

cimport cython
from cpython.object cimport PyObject

cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject* thing)


@cython.freelist(64)
cdef class Event:
    """An event, as its receiver sees it: `time`, `source`, `priority`, `data` and `memo`."""

    def __init__(self, time, source, priority=0, data=None, memo=None):
        self.time, self.source, self.priority, self.data, self.memo = time, source, priority, data, memo

    def __reduce__(self):
        return Event, (self.time, self.source, self.priority), (None, {"data": self.data, "memo": self.memo})

    def __repr__(self):
        return f"Event(time={self.time}, source={self.source}, priority={self.priority}, data={self.data!r})"


@cython.freelist(16)
cdef class Handle:
    """Names an event that was sent, for `retract`. An immutable value that can be kept, pickled and sent."""

    def __init__(self, at, priority, source, number, to):
        self.at, self.priority, self.source, self.number, self.to = at, priority, source, number, to

    @property
    def time(self):
        return self.at[0]

    def __reduce__(self):
        return Handle, (self.at, self.priority, self.source, self.number, self.to)

    def __eq__(self, other):
        if not isinstance(other, Handle):
            return False
        cdef Handle twin = other
        if self.source != twin.source or self.number != twin.number or self.to != twin.to:
            return False
        return self.at[0] == twin.at[0] and self.at[1] == twin.at[1] and self.priority == twin.priority

    def __hash__(self):
        return hash((self.source, self.number))

    def __repr__(self):
        return f"<Handle from {self.source} to {self.to} at {self.time}>"


cdef Event last_event = Event.__new__(Event)
cdef Handle last_handle = Handle.__new__(Handle)


cpdef Event event_of(Message message, object data):
    global last_event
    if Py_REFCNT(<PyObject*>last_event) > 1:
        last_event = Event.__new__(Event)
    last_event.time, last_event.source, last_event.priority = message.at[0], message.source, message.priority
    if last_event.data is not data:
        last_event.data = data
    if last_event.memo is not None:
        last_event.memo = None
    return last_event


cpdef Handle handle_of(Message message):
    global last_handle
    if Py_REFCNT(<PyObject*>last_handle) > 1:
        last_handle = Handle.__new__(Handle)
    last_handle.at, last_handle.priority, last_handle.source = message.at, message.priority, message.source
    last_handle.number, last_handle.to = message.number, message.to
    return last_handle
