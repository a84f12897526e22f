"""A process's speculative steps, in the order in which they ran. steps.pyx is the compiled twin.

Most steps are *quiet*: to commit one is only to count it. The twin keeps those in a flat array.
"""

from __future__ import annotations

from musik.core.instants import Instant
from musik.core.message import Message
from musik.services.timewarp.entry import Entry


class Steps:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.size = 0

    def append(self, entry: Entry) -> Entry:
        """Add a step, and return a blank entry for the next."""
        self.entries.append(entry)
        self.size += 1
        return Entry()

    def entry_at(self, place: int) -> Entry:
        return self.entries[place]

    def drop_first(self, count: int) -> None:
        del self.entries[:count]
        self.size -= count

    def drop_last(self) -> None:
        self.entries.pop()
        self.size -= 1


def message_at(steps: Steps, place: int) -> Message:
    return steps.entries[place].message


def time_at(steps: Steps, place: int) -> float:
    return steps.entries[place].message.at[0]


def lies_before(steps: Steps, place: int, limit: Instant) -> bool:
    return steps.entries[place].message.at < limit


def notes_at(steps: Steps, place: int) -> int:
    return steps.entries[place].notes


def changes(steps: Steps, place: int) -> bool:
    return steps.entries[place].changes


def has_snapshot(steps: Steps, place: int) -> bool:
    return steps.entries[place].snapshot is not None


def is_quiet(steps: Steps, place: int) -> bool:
    return not steps.entries[place].loud
