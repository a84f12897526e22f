"""A process's speculative steps, from when they run until they are undone or collected as fossils."""

from __future__ import annotations

from musik.core import instants
from musik.core.message import Message
from musik.services.committed import Row
from musik.services.timewarp.entry import Entry

_SPARE: Entry = Entry.__new__(Entry)
_MOST_SPARE = 16  # places that an empty history keeps


class History:
    """Its entries are the first `size` of a list whose other places are spare, so that a turn allocates no list."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.size = 0
        self.settled = 0  # entries that are committed, but kept to coast forward through
        self.last: Entry | None = None  # the latest that is not committed
        self.oldest = instants.never()  # the instant of the first that is not committed

    def add(self, entry: Entry) -> None:
        if self.size < len(self.entries):
            self.entries[self.size] = entry
        else:
            self.entries.append(entry)
        if self.last is None:
            self.oldest = entry.message.at
        self.last, self.size = entry, self.size + 1

    def pop(self) -> Entry:
        self.size -= 1
        entry, self.entries[self.size] = self.entries[self.size], _SPARE
        if self.size > self.settled:
            self.last = self.entries[self.size - 1]
        else:
            self.last, self.oldest = None, instants.never()
        return entry

    def settle(self) -> Entry:
        """Mark the oldest step as committed, and return it."""
        self.settled += 1
        if self.size > self.settled:
            following = self.entries[self.settled]
            self.oldest = following.message.at
        else:
            self.last, self.oldest = None, instants.never()
        return self.entries[self.settled - 1]

    def collect_fossils(self, coasting: bool) -> None:
        """Drop the committed steps, but for those through which the next change of state would have to coast.

        `coasting` says whether a step that has yet to run would go without a snapshot.
        """
        for place in range(self.settled, self.size):
            entry = self.entries[place]
            if entry.changes:
                coasting = entry.snapshot is None
                break
        fossils = self.last_snapshot(self.settled) if coasting else self.settled
        if len(self.entries) > _MOST_SPARE:
            del self.entries[self.size :], self.entries[:fossils]
        else:
            for place in range(self.size):
                self.entries[place] = self.entries[place + fossils] if place + fossils < self.size else _SPARE
        self.size, self.settled = self.size - fossils, self.settled - fossils

    def since_snapshot(self) -> list[Entry]:
        return self.entries[self.last_snapshot(self.size) : self.size]

    def last_snapshot(self, end: int) -> int:
        """The place of the last step before `end` that has a snapshot, or `end`."""
        for place in range(end - 1, -1, -1):
            entry = self.entries[place]
            if entry.snapshot is not None:
                return place
        return end


def note_send(entry: Entry, message: Message) -> None:
    if entry.sent_first is None:
        entry.sent_first = message
    elif entry.sent_later is None:
        entry.sent_later = [message]
    else:
        entry.sent_later.append(message)


def note_row(entry: Entry, row: Row) -> None:
    if entry.rows is None:
        entry.rows = []
    entry.rows.append(row)


def sent_by(entry: Entry) -> list[Message]:
    if entry.sent_first is None:
        return []
    return [entry.sent_first] if entry.sent_later is None else [entry.sent_first, *entry.sent_later]
