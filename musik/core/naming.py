"""Naming: from a process's id to its rank, and on its own rank to its index.

Ids from 0 are placed by the model, and any beyond its count by a formula. Negative ids belong to kernel processes,
which every rank has for itself. No rank keeps a table of every process.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable

Placement = str | Callable[[int, int], int]

FIRST_PROXY = -16  # the kernel process FIRST_PROXY - r stands for rank r


class Names:
    """One rank's view of where processes are."""

    def __init__(self, count: int, rank: int, ranks: int, placement: Placement) -> None:
        self.count, self.rank, self.ranks = count, rank, ranks
        self.function = placement if callable(placement) else None
        # Those placed here by a formula are first, first + stride..., and their indices count from 0.
        if placement == "round_robin":
            self.first, self.stride = rank, ranks
            self.regular = len(range(rank, count, ranks))
        else:
            self.first, self.stride = rank * count // ranks, 1
            self.regular = (rank + 1) * count // ranks - self.first if self.function is None else 0
        self.indices: dict[int, int] = {}  # of all others that are here
        self.strangers = False  # whether those ever included one of the model's own ids
        self.moved: dict[int, int] = {}  # where migrants were last known to be

    def natives(self) -> Iterable[int]:
        """The ids that start on this rank, in order."""
        if self.function is None:
            return range(self.first, self.first + self.regular * self.stride, self.stride)
        return [pid for pid in range(self.count) if self.home(pid) == self.rank]

    def home(self, pid: int) -> int:
        """The rank on which a process starts, and which always knows where it is."""
        if pid >= self.count:
            return pid % self.ranks
        if self.function is not None:
            return self.placed(pid)
        return pid % self.ranks if self.stride > 1 else ((pid + 1) * self.ranks - 1) // self.count

    def placed(self, pid: int) -> int:
        assert self.function is not None
        rank = self.function(pid, self.ranks)
        if not hasattr(rank, "__index__") or not 0 <= operator.index(rank) < self.ranks:
            raise ValueError(f"placement gave {rank!r} for process {pid}; give a rank from 0 to {self.ranks - 1}")
        return operator.index(rank)

    def rank_of(self, pid: int) -> int:
        """The rank that hosts a process, or one that can forward to it."""
        if pid < 0:
            return self.rank
        if self.moved and pid in self.moved:
            return self.moved[pid]
        return self.home(pid)

    def regular_index(self, pid: int) -> int:
        """The index that the placement's formula keeps for a process here, or -1."""
        index = pid - self.first
        if self.stride > 1:
            index = -1 if index % self.stride else index // self.stride
        return index if 0 <= index < self.regular else -1
