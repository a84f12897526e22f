"""The transport of ranks that share a host: rings and a board in shared memory, and another transport between hosts.

It needs the compiled form, for Python has no atomic operations on memory.
"""

from __future__ import annotations

from collections import deque

from musik.core.lbts import Reducer, Report
from musik.transport.base import RunError, Transport
from musik.transport.board import Board, board_size
from musik.transport.rings import Rings, rings_size

_MOST_CELLS = 1 << 12  # in a ring, of 256 bytes each
_FEWEST_CELLS = 1 << 8
_CELLS_ON_A_HOST = 1 << 17


def _cells(seats: int) -> int:
    cells = _MOST_CELLS
    while cells > _FEWEST_CELLS and cells * seats > _CELLS_ON_A_HOST:
        cells //= 2
    return cells


def memory_needed(seats: int) -> int:
    """The bytes that so many ranks share."""
    return board_size(seats) + rings_size(seats, _cells(seats))


class Backlog:
    """The messages that wait for room in one ring. The first has gone as far as `start`."""

    def __init__(self, first: bytes, start: int) -> None:
        self.messages, self.start = deque([first]), start


class SharedTransport(Transport):
    """`memory` starts as zeros, and is shared by `neighbours`: the ranks of this host, with this one, by seat.

    If there are other hosts, `far` reaches their ranks, and the first rank of each reduces among `hosts`.
    """

    def __init__(
        self, rank: int, neighbours: list[int], memory: memoryview, far: Transport | None, hosts: Reducer | None
    ) -> None:
        super().__init__(rank)
        self.neighbours, self.far, self.hosts = neighbours, far, hosts
        self.seats = {neighbour: seat for seat, neighbour in enumerate(neighbours)}
        count = len(neighbours)
        self.board = Board(memory, self.seats[rank], count)
        self.rings = Rings(memory[board_size(count) :], self.seats[rank], count, _cells(count))
        self.backlogs: dict[int, Backlog] = {}  # by seat
        self.between_hosts = False  # whether the round has got that far

    def attend(self) -> int:
        """Every call begins here, so a backlog moves whatever the rank is waiting for."""
        if self.rings is None:
            raise RunError("this simulation has been closed; start another")
        if self.backlogs:
            self.push()
        return 0

    def push(self) -> None:
        for seat, backlog in list(self.backlogs.items()):
            while backlog.messages:
                data = backlog.messages[0]
                start = self.rings.put(seat, data, backlog.start)
                self.stirred = self.stirred or start > backlog.start
                if start < len(data):
                    backlog.start = start
                    break
                backlog.messages.popleft()
                backlog.start = 0
            else:
                del self.backlogs[seat]

    def send(self, rank: int, data: bytes) -> None:
        self.attend()
        seat = self.seats.get(rank)
        if seat is None:
            if self.far is None:
                raise ValueError(f"there is no rank {rank}")
            self.far.send(rank, data)
        elif self.backlogs and seat in self.backlogs:
            backlog: Backlog = self.backlogs[seat]
            backlog.messages.append(data)
        else:
            start = self.rings.put(seat, data, 0)
            if start < len(data):
                self.backlogs[seat] = Backlog(data, start)

    def receive(self) -> bytes | bytearray | None:
        self.attend()
        taken = self.rings.taken
        data = self.rings.take()
        if data is not None:
            self.source = self.neighbours[self.rings.sender]
            return data
        self.stirred = self.stirred or self.rings.taken != taken
        if self.far is None:
            return None
        from_afar = self.far.receive()
        self.source = self.far.source
        return from_afar

    def congested(self) -> bool:
        self.attend()
        return (self.far is not None and self.far.congested()) or len(self.backlogs) > 0

    def start_reduction(self, report: Report) -> None:
        self.attend()
        self.board.post(report)

    def finish_reduction(self, outcome: Report) -> bool:
        self.attend()
        if self.far is None:
            return self.board.collect(outcome)
        if self.hosts is None:
            return self.board.announced(outcome)
        if not self.between_hosts:
            if not self.board.collect(outcome):
                return False
            self.hosts.start_reduction(outcome)
            self.between_hosts = True
        if not self.hosts.finish_reduction(outcome):
            return False
        self.between_hosts = False
        self.board.announce(outcome)
        return True

    def close(self) -> None:
        """Let go of the memory, which ends when the last rank does so."""
        self.rings = self.board = None  # type: ignore[assignment]  # `attend` guards every use
        self.backlogs.clear()
