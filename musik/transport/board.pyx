"""The reduction among the ranks of one host, in memory that they share.

Each rank posts its report in a slot of its own, and reads the others'. A slot is stamped with its round, last. There
are two for each rank, used in turn: nobody can post round r + 2 until all have posted r + 1, and so have read r.
One more pair is for an outcome that the host's first rank brings from other hosts.
"""

cimport cython

from musik.core.lbts cimport Report
from musik.transport.atomics cimport acquire32, release32
from musik.transport.reports cimport Record, load, merge, store

cdef enum:
    SLOT = 128  # bytes; processors fetch cache lines in pairs


def board_size(int seats):
    return 2 * (seats + 1) * SLOT


@cython.final
cdef class Board:
    def __init__(self, unsigned char[::1] memory not None, int seat, int seats):
        if not 0 <= seat < seats or memory.shape[0] < board_size(seats):
            raise ValueError(f"{memory.shape[0]} bytes are no board for seat {seat} of {seats}")
        self.memory, self.slots, self.seat, self.seats = memory, &memory[0], seat, seats

    cdef inline Record* slot(self, int seat) noexcept:
        return <Record*>(self.slots + (2 * seat + (self.round & 1)) * SLOT)

    cpdef void post(self, Report report) noexcept:
        self.round += 1
        store(report, self.slot(self.seat))
        release32(&self.slot(self.seat).round, self.round)
        store(report, &self.total)
        self.awaited = 0

    cpdef bint collect(self, Report outcome) noexcept:
        cdef Record* slot
        while self.awaited < self.seats:
            if self.awaited != self.seat:
                slot = self.slot(self.awaited)
                if acquire32(&slot.round) != self.round:
                    return False
                merge(slot, &self.total)
            self.awaited += 1
        load(&self.total, outcome)
        return True

    cpdef void announce(self, Report outcome) noexcept:
        store(outcome, self.slot(self.seats))
        release32(&self.slot(self.seats).round, self.round)

    cpdef bint announced(self, Report outcome) noexcept:
        if acquire32(&self.slot(self.seats).round) != self.round:
            return False
        load(self.slot(self.seats), outcome)
        return True
