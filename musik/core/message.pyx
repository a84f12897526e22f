"""Compiled twin of message.py: 80 bytes, and unseen by the cyclic collector, as a payload is a value."""

cimport cython


@cython.no_gc
@cython.freelist(256)
cdef class Message:
    def __init__(self, to, at, source, number, data=None, priority=0, flags=0, serial=0):
        self.to, self.at, self.source, self.number = to, at, source, number
        self.data, self.priority, self.flags, self.serial = data, priority, flags, serial

    def __reduce__(self):
        fields = self.to, self.at, self.source, self.number, self.data, self.priority, self.flags, self.serial
        return type(self), fields, getattr(self, "__dict__", None)

    def copy(self):  # a cpdef method would add a table pointer, and round the size up to 96 bytes
        cdef Message twin = blank(self.to, self.at, self.source, self.number)
        twin.data, twin.priority, twin.flags, twin.serial = self.data, self.priority, self.flags, self.serial
        return twin


cpdef Message blank(long long to, instant_t at, long long source, long long number):
    cdef Message message = Message.__new__(Message)
    message.to, message.at, message.source, message.number = to, at, source, number
    return message
