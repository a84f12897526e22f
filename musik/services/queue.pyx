"""Compiled twin of queue.py: a binary heap with each time inline, so that only ties look at a message.

A short queue is kept sorted, which is quicker, and makes it a heap as well when it grows.
"""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.object cimport PyObject
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.string cimport memmove

from musik.core.instants cimport before
from musik.services cimport flags

cdef extern from *:
    """
    static int prefetch_part(PyObject* part, void* left) { musik_fetch(part); return !--*(int*)left; }
    static void prefetch_parts(PyObject* thing) {
        int left = 8;
        if (PyType_IS_GC(Py_TYPE(thing)) && !PyType_Check(thing)) Py_TYPE(thing)->tp_traverse(thing, prefetch_part, &left);
    }
    """
    void prefetch_parts(PyObject* thing)


cpdef int compare(Message a, Message b) noexcept:
    if a.at[0] != b.at[0]:
        return -1 if a.at[0] < b.at[0] else 1
    if a.at[1] != b.at[1]:
        return -1 if a.at[1] < b.at[1] else 1
    if a.priority != b.priority:
        return -1 if a.priority < b.priority else 1
    if a.source != b.source:
        return -1 if a.source < b.source else 1
    return (a.number > b.number) - (a.number < b.number)


cdef bint wins_tie(Message a, Message b) noexcept:
    cdef int order = compare(a, b)
    if order:
        return order < 0
    if (a.flags ^ b.flags) & flags.RETRACTION:
        return a.flags & flags.RETRACTION != 0
    if a.serial != b.serial:
        return a.serial < b.serial
    return a.flags & flags.ANTI > b.flags & flags.ANTI


cdef inline PyObject* message_in(Item item) noexcept:
    return <PyObject*>(item.address & ~<size_t>1)


cdef inline bint precedes(Item a, Item b) noexcept:
    if a.time == b.time:
        return wins_tie(<Message>message_in(a), <Message>message_in(b))
    return a.time < b.time


cdef inline void rise(Item* items, int place, Item item) noexcept:
    while place and precedes(item, items[(place - 1) >> 1]):
        items[place] = items[(place - 1) >> 1]
        place = (place - 1) >> 1
    items[place] = item


cdef inline void insert(Item* items, int place, Item item) noexcept:
    cdef Item* hole = items + place
    while hole != items and precedes(item, hole[-1]):
        hole[0] = hole[-1]
        hole -= 1
    hole[0] = item


cdef inline bint is_sorted(Queue queue) noexcept:
    """Once a queue has outgrown this, its capacity never falls so low again."""
    return queue.capacity <= 24


cdef inline void sink(Item* items, int size) noexcept:
    """The hole at the top sinks to a leaf without a branch to mispredict, and the item past the end fills it."""
    cdef int hole = 0, child = 1
    while child < size:
        child += precedes(items[child + 1], items[child])
        if child == size:
            break
        items[hole] = items[child]
        hole, child = child, 2 * child + 1
    rise(items, hole, items[size])


cdef int resize(Queue queue, int capacity) except -1:
    cdef Item* items = <Item*>PyMem_Realloc(queue.items, capacity * sizeof(Item))
    if items == NULL:
        raise MemoryError()
    queue.items, queue.capacity = items, capacity
    return 0


cdef inline Message remove_first(Queue queue):
    cdef Item* items = queue.items
    cdef Message first = <Message>message_in(items[0])
    Py_DECREF(first)
    queue.size -= 1
    if queue.size and is_sorted(queue):
        memmove(items, items + 1, queue.size * sizeof(Item))
    elif queue.size:
        sink(items, queue.size)
    if queue.size > 2:  # one of these is the next but one to go, and is probably not in the cache
        fetch(<void*>items[1].address)
        fetch(<void*>items[2].address)
    if queue.capacity > 256 and queue.size < queue.capacity // 4:
        resize(queue, queue.capacity // 2)
    return first


cdef class Queue:
    def __dealloc__(self):
        cdef int i
        for i in range(self.size):
            Py_DECREF(<object>message_in(self.items[i]))
        PyMem_Free(self.items)

    cdef bint push(self, Message message) except -1:
        if self.size == self.capacity:
            resize(self, self.size + self.size // 8 + 2)
        Py_INCREF(message)
        cdef Item item = Item(message.at[0], <size_t><void*>message + (message.at[1] == DELIVERY))
        if is_sorted(self):
            insert(self.items, self.size, item)
        else:
            rise(self.items, self.size, item)
        self.size += 1
        return message_in(self.items[0]) == <PyObject*>message

    cdef Message pop_before(self, instant_t limit):
        if not self.size or self.items[0].time > limit[0]:
            return None
        if self.items[0].time == limit[0] and not before(earliest_in(self), limit):
            return None
        return remove_first(self)

    cdef Message pop(self):
        return remove_first(self)

    cdef void prefetch(self, instant_t limit) noexcept:
        cdef PyObject* due[15]
        cdef int i, count = 0
        if (<Message>message_in(self.items[0])).data is None:
            return
        for i in range(min(self.size, 15)):
            due[count] = message_in(self.items[i])
            count += self.items[i].time < limit[0]
        for i in range(count):
            due[i] = <PyObject*>(<Message>due[i]).data
            fetch(<char*>due[i] - 32)  # the interpreter keeps a header before an object
        for i in range(count):
            prefetch_parts(due[i])

    cdef Message peek(self):
        return <Message>message_in(self.items[0])

    cpdef instant_t earliest(self) noexcept:
        return earliest_in(self)
