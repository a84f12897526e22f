"""Processes, by their index, in order of one timestamp. heap.pyx is its compiled, twin."""

from sortedcontainers import SortedList

from musik.core.instants import NEVER, Instant


class Heap:
    """A key for each index. Every key starts as NEVER."""

    def __init__(self) -> None:
        self.keys: dict[int, Instant] = {}
        self.order = SortedList()
        self.first = -1  # the index of the key that `least` gave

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
        key, self.first = self.order[0] if self.order else (NEVER, -1)
        return key

    def next_before(self, limit: Instant) -> int:
        """Any index whose key is before `limit`, or -1."""
        return self.first if self.least() < limit else -1


move, least, next_before = Heap.move, Heap.least, Heap.next_before  # compiled callers have them inline
