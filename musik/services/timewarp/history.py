"""A process's speculative steps, from when they run until they are undone or collected as fossils."""

from __future__ import annotations

from musik.core import instants
from musik.core.instants import Instant
from musik.core.message import Message
from musik.services.committed import Row
from musik.services.timewarp.entry import Entry


class History:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.settled = 0  # entries that are committed, but kept to coast forward through
        self.last: Entry | None = None  # the latest that is not committed

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.last = entry

    def pop(self) -> Entry:
        entry = self.entries.pop()
        self.last = self.entries[len(self.entries) - 1] if len(self.entries) > self.settled else None
        return entry

    def oldest(self) -> Instant:
        """The instant of the first step that is not committed, or NEVER."""
        if self.last is None:
            return instants.never()
        entry = self.entries[self.settled]
        return entry.message.at

    def settle(self, limit: Instant) -> Entry | None:
        """Mark the oldest step as committed and return it, if it lies before `limit`."""
        if not instants.before(self.oldest(), limit):
            return None
        self.settled += 1
        if self.settled == len(self.entries):
            self.last = None
        return self.entries[self.settled - 1]

    def collect_fossils(self, coasting: bool) -> None:
        """Drop the committed steps, but for those through which the next change of state would have to coast.

        `coasting` says whether a step that has yet to run would go without a snapshot.
        """
        for place in range(self.settled, len(self.entries)):
            entry = self.entries[place]
            if entry.changes:
                coasting = entry.snapshot is None
                break
        fossils = self.last_snapshot(self.settled) if coasting else self.settled
        del self.entries[:fossils]
        self.settled -= fossils

    def since_snapshot(self) -> list[Entry]:
        return self.entries[self.last_snapshot(len(self.entries)) :]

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
