"""A run's trace, as a graph of the events that committed, with the rollbacks beside it."""

import bisect
import heapq
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

from musik.analysis.report.recording import RankRecording, Recording, reading
from musik.storage.samples import RECORD, Record, Role

NONE = -1
_EVENT_BITS = 32
_EVENT_MASK = (1 << _EVENT_BITS) - 1


class Rollback(NamedTuple):
    """`cause.process` went back to `cause.time` for a message from `cause.source`. The latest execution is first."""

    rank: int
    cause: Record
    undone: list[Record]

    @property
    def reached(self) -> float:
        return self.undone[0].time if self.undone else self.cause.time


class Trace:
    """Events by column, numbered in order of instant, so that each comes after all that it depends on.

    A bag is one entry. Where an event has no `previous` or `sender` in the trace, the column has NONE.

    Attributes:
        size: The events in each entry.
        previous: The event before it in its process, or else the one that spawned the process.
        sender: The event that sent it.
        more_senders: Those of the rest of a bag.
        whole: Whether the trace goes as far as the recording. If not, it ends at `end`.
    """

    def __init__(self, recording: Recording) -> None:
        if not recording.traced:
            raise ValueError(f"the run in {recording.folder} was not traced; run it again with --trace")
        self.recording = recording
        self.time, self.clock, self.seconds = array("d"), array("d"), array("d")
        self.process, self.previous, self.sender = array("q"), array("q"), array("q")
        self.rank, self.kind, self.size = array("I"), array("H"), array("I")
        self.more_senders: dict[int, list[int]] = {}
        self._latest: dict[int, int] = {}  # each process's last event
        self._sends: dict[int, list[int]] = {}  # by process: its events that sent, each under its first send's number
        time, tick = min(rank.traced_until for rank in recording.ranks if rank.traced_until)
        self.whole, self.end = time >= recording.end, min(time, recording.end)
        self._read_events((time, tick >> 2))
        self._sends.clear()
        self.rollbacks = [rollback for rank in recording.ranks for rollback in _rollbacks(rank)]

    def __len__(self) -> int:
        return len(self.time)

    @property
    def active(self) -> int:
        """How many processes are in the trace."""
        return len(self._latest)

    def senders(self, event: int) -> list[int]:
        return [sender for sender in (self.sender[event], *self.more_senders.get(event, ())) if sender != NONE]

    def between(self, start: float, end: float) -> range:
        """The events from one time to another, both included."""
        return range(bisect.bisect_left(self.time, start), bisect.bisect_right(self.time, end))

    def class_name(self, rank: int, kind: int) -> str:
        kinds = self.recording.ranks[rank].kinds
        return kinds[kind] if kind < len(kinds) else "process"

    def label(self, pid: int) -> str:
        """As the recording's, but it knows the class of every process that had an event."""
        event = self._latest.get(pid)
        if event is not None and self.process[event] == pid:
            self.recording.classes.setdefault(pid, self.class_name(self.rank[event], self.kind[event]))
        return self.recording.label(pid)

    def _read_events(self, end: tuple[float, int]) -> None:
        latest, event, plain = self._latest, NONE, int(Role.EVENT)
        for record, rank in heapq.merge(*(_records(rank, ".trace") for rank in self.recording.ranks)):
            if record >= end:
                break
            time, _, pid, source, number, first_send, sends, kind, role, clock, seconds = record
            if role == plain:
                event += 1
                self.time.append(time)
                self.clock.append(clock)
                self.seconds.append(seconds)
                self.process.append(pid)
                self.rank.append(rank)
                self.kind.append(kind)
                self.size.append(1)
                self.previous.append(latest.get(pid, NONE))
                self.sender.append(self._sender_of(source, number))
                latest[pid] = event
                if sends:
                    self._note_sends(pid, first_send, event)
            elif role == Role.ALSO and event != NONE:
                self.size[event] += 1
                self.more_senders.setdefault(event, []).append(self._sender_of(source, number))
            elif role == Role.SPAWN and event != NONE:  # the child's `init` counts as part of this event
                latest[source] = event
                self._note_sends(source, 0, event)
            else:
                with reading(self.recording.ranks[rank].stem.with_suffix(".trace")):
                    raise ValueError(f"a record has the role {role}")

    def _note_sends(self, pid: int, first: int, event: int) -> None:
        self._sends.setdefault(pid, []).append(first << _EVENT_BITS | event)

    def _sender_of(self, source: int, number: int) -> int:
        """A process numbers its sends without gaps, and those before its first traced one came from `init`."""
        sends = self._sends.get(source, ())
        place = bisect.bisect_left(sends, (number + 1) << _EVENT_BITS)
        return sends[place - 1] & _EVENT_MASK if place else NONE


def _records(rank: RankRecording, suffix: str) -> Iterator[tuple[tuple[Any, ...], int]]:
    """Each record with its rank's number. A run that was cut off may have left part of one."""
    path = rank.stem.with_suffix(suffix)
    with reading(path):
        data = memoryview(path.read_bytes())
    return ((record, rank.number) for record in RECORD.iter_unpack(data[: len(data) - len(data) % RECORD.size]))


def _rollbacks(rank: RankRecording) -> Iterator[Rollback]:
    undone = []
    for values, _ in _records(rank, ".undone"):
        record = Record._make(values)
        if record.role == Role.UNDONE:
            undone.append(record)
        else:
            yield Rollback(rank.number, record, undone)
            undone = []
