"""Messages in the order in which their receiver handles them. queue.pyx is the compiled twin."""

from __future__ import annotations

import heapq

from musik.core.instants import NEVER, Instant
from musik.core.message import Message
from musik.services import flags


def compare(a: Message, b: Message) -> int:
    """-1, 0 or 1 as `a` is an earlier event than `b`, is about the same event, or is a later one."""
    left, right = (a.at, a.priority, a.source, a.number), (b.at, b.priority, b.source, b.number)
    return (left > right) - (left < right)


class Queue:
    """A heap. Of the messages about one event, retractions come first, and an anti-message just before its twin."""

    def __init__(self) -> None:
        self.items: list[tuple[Instant, int, int, int, tuple[int, ...], Message]] = []
        self.size = 0

    def push(self, message: Message) -> bool:
        """Return whether the message is now the first."""
        m = message
        rank = (-(m.flags & flags.RETRACTION), m.serial, -(m.flags & flags.ANTI), id(m))
        heapq.heappush(self.items, (m.at, m.priority, m.source, m.number, rank, m))
        self.size += 1
        return self.peek() is message

    def pop(self) -> Message:
        self.size -= 1
        return heapq.heappop(self.items)[-1]

    def pop_before(self, limit: Instant) -> Message | None:
        return self.pop() if self.earliest() < limit else None

    def prefetch(self, limit: Instant) -> None:
        """A hint that the payloads before `limit` are about to be read. The twin fetches them together."""

    def peek(self) -> Message:
        return self.items[0][-1]

    def earliest(self) -> Instant:
        """The instant of the first message, or NEVER."""
        return self.items[0][0] if self.items else NEVER


# Compiled callers have these inline. The two guesses spare them calls, and need only the times.
earliest_in = Queue.earliest


def may_have_before(queue: Queue, limit: Instant) -> bool:
    return queue.size > 0 and queue.earliest()[0] <= limit[0]


def may_have_several_before(queue: Queue, limit: Instant) -> bool:
    return queue.size > 2 and min(queue.items[1][0], queue.items[2][0])[0] < limit[0]


def whereabouts(queue: Queue) -> int:
    """Where the first message lies in memory, for `warm`."""
    return 0


def warm(address: int, process: object) -> None:
    """A hint that a turn is about to read these, so that they come into the cache together and not one by one."""
