"""A process's speculative steps, from when they run until they are undone or collected as fossils."""

from __future__ import annotations

from musik.core import instants
from musik.core.instants import Instant
from musik.core.message import Message
from musik.services import flags, queue
from musik.services.committed import Committed, Row
from musik.services.counters import Counters
from musik.services.timewarp import steps
from musik.services.timewarp.entry import Entry
from musik.services.timewarp.steps import Steps

_MOST_FOSSILS = 32  # that wait for their process's next step, which may never come


class History(Steps):
    """The steps that are not committed, and before them those that are kept to coast forward through."""

    def __init__(self) -> None:
        Steps.__init__(self)
        self.settled = 0  # steps that are committed
        self.anchor = -1  # the place of the last of those that has a snapshot
        self.loud = 0  # steps that are neither committed nor quiet
        self.stood = 0  # steps committed since the host last asked
        self.countdown = 0  # steps that may still go without a snapshot
        self.latest = instants.at_once()[0]  # the time of the last step, unless all are committed
        self.halted = False  # whether the last step failed, or ended the process
        self.listed = False  # with the collector

    def is_late(self, message: Message) -> bool:
        """Whether a message belongs before the end of a step that is not committed."""
        if message.at[0] != self.latest:
            return message.at[0] < self.latest
        last = steps.message_at(self, self.size - 1)
        if not steps.is_quiet(self, self.size - 1) and self.entry_at(self.size - 1).whole:
            return not instants.before(last.at, message.at)
        return queue.compare(message, last) <= 0

    def oldest(self) -> Instant:
        """The instant of the first step that is not committed."""
        return steps.message_at(self, self.settled).at if self.settled < self.size else instants.never()

    def pop(self) -> Entry:
        entry = self.entry_at(self.size - 1)
        self.drop_last()
        self.loud, self.halted = self.loud - entry.loud, False
        self.latest = steps.time_at(self, self.size - 1) if self.settled < self.size else instants.at_once()[0]
        return entry

    def settle(self) -> None:
        """Mark the oldest step as committed."""
        if steps.has_snapshot(self, self.settled):
            self.anchor = self.settled
        self.settled, self.stood = self.settled + 1, self.stood + 1
        if self.settled == self.size:
            self.latest = instants.at_once()[0]

    def commit_quiet(self, limit: Instant, counters: Counters, committed: Committed) -> None:
        """Commit the steps before `limit`, up to the first that is loud."""
        first = self.settled
        while self.settled < self.size and steps.lies_before(self, self.settled, limit):
            if not steps.is_quiet(self, self.settled):
                break
            self.settle()
        if first < self.settled:
            counters.committed += self.settled - first
            counters.history -= self.settled - first
            if not steps.lies_before(self, self.settled - 1, committed.latest):
                committed.latest = steps.message_at(self, self.settled - 1).at
            # Otherwise the next step does this, and uses their memory again while it is in the cache.
            if not self.countdown or self.anchor > _MOST_FOSSILS:
                self.collect_fossils()

    def collect_fossils(self) -> None:
        """Drop the committed steps, but for those through which the next change of state would have to coast."""
        coasting = self.countdown > 0
        for place in range(self.settled, self.size):
            if steps.changes(self, place):
                coasting = not steps.has_snapshot(self, place)
                break
        fossils = self.anchor if coasting and self.anchor >= 0 else self.settled
        if fossils:
            self.settled, self.anchor = self.settled - fossils, max(-1, self.anchor - fossils)
            self.drop_first(fossils)

    def since_snapshot(self) -> list[Entry]:
        place = self.size - 1
        while place > 0 and not steps.has_snapshot(self, place):
            place -= 1
        return [self.entry_at(later) for later in range(place, self.size)]


class Collector:
    """Commits a rank's quiet steps in bulk, so that their processes need no turn for it."""

    def __init__(self, counters: Counters, committed: Committed) -> None:
        self.counters, self.committed = counters, committed
        self.histories: list[History] = []  # each that may have steps to commit
        self.entry: Entry = Entry.__new__(Entry)  # blank, for the next step

    def add(self, history: History) -> None:
        """Put the step that has run in a history."""
        entry = self.entry
        history.latest = entry.message.at[0]
        if entry.loud:
            history.loud, history.halted = history.loud + 1, entry.ends or entry.fault is not None
        elif not history.listed:
            history.listed = True
            self.histories.append(history)
        self.entry = history.append(entry)
        self.counters.history += 1

    def collect(self, limit: Instant) -> None:
        """No rollback can reach before `limit`."""
        kept = 0
        for history in self.histories:
            if history.settled < history.size and steps.lies_before(history, history.settled, limit):
                history.commit_quiet(limit, self.counters, self.committed)
            history.listed = history.settled < history.size
            self.histories[kept] = history
            kept += history.listed
        del self.histories[kept:]

    def close(self) -> None:
        """A snapshot leads back to here, and Python's cyclic collector cannot see into a history."""
        self.histories.clear()


def note_send(entry: Entry, message: Message) -> None:
    if message.flags & flags.RETRACTION:  # its receiver must hear when it stands
        entry.loud = True
    if entry.sent_first is None:
        entry.sent_first = message
    elif entry.sent_later is None:
        entry.sent_later = [message]
    else:
        entry.sent_later.append(message)


def note_row(entry: Entry, row: Row) -> None:
    if entry.rows is None:
        entry.rows, entry.loud = [], True
    entry.rows.append(row)


def sent_by(entry: Entry) -> list[Message]:
    if entry.sent_first is None:
        return []
    return [entry.sent_first] if entry.sent_later is None else [entry.sent_first, *entry.sent_later]
