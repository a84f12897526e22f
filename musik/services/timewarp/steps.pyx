"""Compiled twin of steps.py. A quiet step is 64 bytes of an array, and becomes an entry only if it is undone."""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.ref cimport Py_XDECREF, Py_XINCREF
from libc.string cimport memmove

from musik.services.queue cimport fetch


cdef int make_room(Steps steps) except -1:
    cdef int capacity = steps.capacity if 4 * steps.size < 3 * steps.capacity else max(2, 2 * steps.capacity)
    if steps.steps != steps.block:
        memmove(steps.block, steps.steps, steps.size * sizeof(Step))
        steps.steps = steps.block
    if capacity > steps.capacity:
        block = <Step*>PyMem_Realloc(steps.block, capacity * sizeof(Step))
        if block == NULL:
            raise MemoryError()
        steps.steps, steps.block, steps.capacity = block, block, capacity
    return 0


cdef inline PyObject* held(object thing) noexcept:
    Py_XINCREF(<PyObject*>thing)
    return <PyObject*>thing


cdef inline void release(Step step) noexcept:
    """The step has left the array, for freeing what it holds may run any code."""
    Py_XDECREF(step.message)
    Py_XDECREF(step.sent)
    Py_XDECREF(step.kept)


cdef inline void shrink(Steps steps) noexcept:
    if not steps.size:
        PyMem_Free(steps.block)
        steps.steps, steps.block, steps.capacity = NULL, NULL, 0


cdef class Steps:
    def __dealloc__(self):
        cdef int place
        for place in range(self.size):
            release(self.steps[place])
        PyMem_Free(self.block)

    cdef Entry append(self, Entry entry):
        if self.steps - self.block + self.size == self.capacity:
            make_room(self)
        cdef Step* step = self.steps + self.size
        step.time, step.message, step.sent, step.kept = entry.message.at[0], held(entry.message), NULL, NULL
        step.loud, step.changes, step.snapshot = entry.loud, entry.changes, entry.snapshot is not None
        step.notes = entry.notes
        self.size += 1
        if entry.loud:
            step.kept = held(entry)
            return Entry.__new__(Entry)
        step.draws, step.sends, step.spawned, step.flag = entry.draws, entry.sent, entry.spawned, entry.flag is True
        if entry.sent_later is not None:
            entry.sent_later.insert(0, entry.sent_first)
            step.sent, entry.sent_later = held(entry.sent_later), None
        elif entry.sent_first is not None:
            step.sent = held(entry.sent_first)
        if entry.snapshot is not None:
            step.kept, entry.snapshot = held(entry.snapshot), None
        elif entry.saved is not None:
            step.kept, entry.saved = held(entry.saved), None
        entry.message, entry.sent_first, entry.changes, entry.executed = None, None, False, 0
        return entry

    cdef Entry entry_at(self, int place):
        cdef Step step = self.steps[place]
        if step.loud:
            return <Entry>step.kept
        cdef Entry entry = Entry.__new__(Entry)
        entry.message, entry.executed, entry.changes = <Message>step.message, 1, step.changes
        entry.draws, entry.sent, entry.spawned, entry.flag = step.draws, step.sends, step.spawned, step.flag != 0
        entry.notes = step.notes
        if step.sent != NULL and type(<object>step.sent) is list:
            entry.sent_first, entry.sent_later = (<list>step.sent)[0], (<list>step.sent)[1:]
        elif step.sent != NULL:
            entry.sent_first = <Message>step.sent
        if step.snapshot:
            entry.snapshot = <object>step.kept
        elif step.kept != NULL:
            entry.saved = <object>step.kept
        return entry

    cdef void drop_first(self, int count) noexcept:
        cdef int place
        for place in range(min(count, 16)):
            fetch(self.steps[place].message)
            fetch(self.steps[place].sent)
        for _ in range(count):
            self.steps, self.size = self.steps + 1, self.size - 1
            release(self.steps[-1])
        shrink(self)

    cdef void drop_last(self) noexcept:
        self.size -= 1
        release(self.steps[self.size])
        shrink(self)
