"""Messages among the ranks of one host, in memory that they share.

Each rank has a seat, and one ring of cells that all the others write to. So memory grows only in step with the ranks,
and an empty poll reads one word. A sender claims cells by moving `claimed`, fills them, and stamps each with its
position, which never repeats. The receiver takes them in order, and moves `freed`. A sender reads that only when its
last reading leaves it no room, so the only cache lines that a message moves between two ranks are its own.

A message takes as many cells as it needs, between which may come those of other senders.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from musik.transport.atomics cimport acquire, release, replace

cdef enum:
    SEAT_BITS = 16


def rings_size(int seats, uint64_t cells):
    return seats * (sizeof(Ring) + cells * sizeof(Cell))


@cython.final
cdef class Rings:
    def __init__(self, unsigned char[::1] memory not None, int seat, int seats, uint64_t cells):
        if cells == 0 or cells & (cells - 1):
            raise ValueError(f"the cells of a ring must be a power of two, not {cells}")
        if not 0 <= seat < seats <= 1 << SEAT_BITS or memory.shape[0] < rings_size(seats, cells):
            raise ValueError(f"{memory.shape[0]} bytes are no rings for seat {seat} of {seats}")
        self.memory, self.first, self.seat, self.cells = memory, &memory[0], seat, cells
        self.own = self.ring(seat)
        self.begun = [None] * seats  # the message that is coming from each
        self.freed = <uint64_t*>PyMem_Calloc(seats, sizeof(uint64_t))  # of each ring, as last read
        if self.freed == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.freed)

    cdef inline Ring* ring(self, int seat) noexcept:
        return <Ring*>(self.first + seat * (sizeof(Ring) + self.cells * sizeof(Cell)))

    cdef inline Cell* cell(self, Ring* ring, uint64_t position) noexcept:
        return <Cell*>(ring + 1) + (position & (self.cells - 1))

    cpdef Py_ssize_t put(self, int seat, bytes data, Py_ssize_t start) noexcept:
        """Write what fits of a message, from `start` on, and return where to go on from."""
        cdef Ring* ring = self.ring(seat)
        cdef Cell* cell
        cdef Py_ssize_t size = PyBytes_GET_SIZE(data), piece
        cdef int64_t wanted = <size_t>(size - start + LOAD - 1) // LOAD, count
        cdef uint64_t position = acquire(&ring.claimed), end
        while True:
            if <int64_t>(self.freed[seat] + self.cells - position) < wanted:
                self.freed[seat] = acquire(&ring.freed)
            count = min(wanted, <int64_t>(self.freed[seat] + self.cells - position))
            if count <= 0:
                return start
            end = position + count
            if replace(&ring.claimed, &position, end):
                break
        while position < end:
            cell, piece = self.cell(ring, position), min(size - start, <Py_ssize_t>LOAD)
            memcpy(cell.load, PyBytes_AS_STRING(data) + start, piece)
            cell.label = <uint64_t>(size - start) << SEAT_BITS | self.seat
            start += piece
            position += 1
            release(&cell.stamp, position)
        return start

    cpdef bytes take(self):
        """The next message that has come whole, or None. `sender` is then its seat."""
        cdef Cell* cell = self.cell(self.own, self.taken)
        cdef Py_ssize_t left
        cdef bytes data
        while acquire(&cell.stamp) == self.taken + 1:
            self.sender, left = cell.label & ((1 << SEAT_BITS) - 1), cell.label >> SEAT_BITS
            data = <bytes>self.begun[self.sender]
            if data is None:
                data = PyBytes_FromStringAndSize(NULL, left)
            memcpy(PyBytes_AS_STRING(data) + PyBytes_GET_SIZE(data) - left, cell.load, min(left, <Py_ssize_t>LOAD))
            self.taken += 1
            release(&self.own.freed, self.taken)
            if left <= LOAD:
                self.begun[self.sender] = None
                return data
            self.begun[self.sender] = data
            cell = self.cell(self.own, self.taken)
        return None
