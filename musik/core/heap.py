"""Processes, by their index, in order of one timestamp. heap.pyx is its compiled, in-place twin."""

from sortedcontainers import SortedList

from musik.core.instants import NEVER, Instant


class Heap:
    """A key for each index. Every key starts as NEVER."""

    def __init__(self) -> None:
        self.keys: dict[int, Instant] = {}
        self.order = SortedList()
        self.due: list[int] = []

    def move(self, index: int, key: Instant) -> None:
        old = self.key(index)
        if key == old:
            return
        if old < NEVER:
            self.order.remove((self.keys.pop(index), index))
        if key < NEVER:
            self.keys[index] = key
            self.order.add((key, index))

    def key(self, index: int) -> Instant:
        return self.keys.get(index, NEVER)

    def least(self) -> Instant:
        return self.order[0][0] if self.order else NEVER

    def next_before(self, limit: Instant) -> int:
        """An index whose key is before `limit`, or -1. All that are due take turns, in order of index."""
        while True:
            while self.due:
                index = self.due.pop()
                if self.key(index) < limit:
                    return index
            self.due = sorted((index for _, index in self.order.irange(maximum=(limit, -1))), reverse=True)
            if not self.due:
                return -1
