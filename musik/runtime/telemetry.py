"""Samples and traces a rank as it runs, for `musik report`. storage/samples.py has the format."""

from __future__ import annotations

import dataclasses
import gc
import heapq
import itertools
import json
import math
import mmap
import operator
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter, thread_time

from musik.core.instants import Instant, start_of, step_of
from musik.core.message import Message
from musik.runtime import leeway
from musik.runtime.rank import Rank
from musik.services import flags, requests
from musik.services.committed import Row
from musik.services.context import Context
from musik.services.event_list import standing
from musik.services.host import Host
from musik.storage.samples import RECORD, SUBFOLDER, VERSION, Record, Role, Sample, parts_in

MOST_TRACED = 2_000_000  # records of each kind in a part, shared evenly among its ranks

_SHORTEST_GAP = 0.005  # seconds between samples, until that is less than this share of the run so far:
_GAP_SHARE = 0.01
_TALLY_GAP = 1.0  # seconds
_MOST_TALLIED = 4096  # processes in memory
_MOST_LISTED = 64  # and in the file
_MOST_NAMES = 10_000
_LONGEST_NAME = 200
# A critical path by the wall clock would run through every handler that the system happened to interrupt.
_processor_time = perf_counter if sys.platform == "win32" else thread_time  # which there ticks only 64 times a second


class Telemetry:
    """One rank's recorder. All ranks must make theirs before any takes a sample, for they count the parts so far."""

    def __init__(self, rank: Rank, folder: Path, trace: bool) -> None:
        self.rank = rank
        self.part = parts_in(folder) + 1
        self.stem = folder / SUBFOLDER / f"{self.part}-{rank.number}"
        self.could_speculate = False
        self.clock = _Clock(rank)
        self.blame = _Blame(rank.context)
        self.tracer = _Tracer(rank, self.clock, self.blame) if trace else None
        self.lines: list[str] = []
        self.header = ""  # as JSON, from the first break on
        self.committed: Instant = start_of(0.0)
        self.tally_at = 0.0
        if self.tracer is not None:
            rank.context.trace = self.tracer.trace
            gc.callbacks.append(self.tracer.collecting)
        rank.context.on_rollback = (self.tracer or self.blame).rolled_back

    def sift(self, rows: list[Row]) -> list[Row]:
        """Keep the trace's own among committed rows, and return the model's."""
        return rows if self.tracer is None else self.tracer.sift(rows)

    def sample(self, committed: Instant) -> None:
        """At a break: every rank has committed all that lies before `committed`."""
        self.committed, at_horizon = committed, committed >= self.rank.kernel.horizon
        if at_horizon or not self.header:
            self.could_speculate = self.could_speculate or leeway.could_speculate(self.rank)
        if not self.header:
            self.begin()
        elif at_horizon or perf_counter() >= self.rank.sample_at:
            self.glance()
        if self.tracer is not None:
            self.tracer.write(self.stem, committed)
        if at_horizon or perf_counter() >= self.tally_at:
            self.write()

    def abandon(self) -> None:
        """Write nothing at the close."""
        self.header = ""

    def close(self) -> None:
        self.rank.sampler, self.rank.sample_at = None, math.inf
        if self.tracer is not None and self.tracer.collecting in gc.callbacks:
            gc.callbacks.remove(self.tracer.collecting)
        if self.header:
            self.note(self.clock.last)
            self.write()
            self.header = ""

    def begin(self) -> None:
        rank = self.rank
        self.stem.parent.mkdir(parents=True, exist_ok=True)
        options = {field.name: getattr(rank.options, field.name) for field in dataclasses.fields(rank.options)}
        options["placement"] = options["placement"] or rank.model.placement
        names = itertools.islice(rank.model._names.items(), _MOST_NAMES if rank.number == 0 else 0)
        header = {
            "version": VERSION,
            "ranks": rank.kernel.names.ranks,
            "processes": len(rank.model),
            "options": {name: _plain(value) for name, value in options.items()},
            "added singly": sum(batch.size == 1 for batch in rank.model._batches),
            "names": {pid: name[:_LONGEST_NAME] for name, pid in names},
            "start": self.committed,
            "stats_before": dataclasses.asdict(rank.stats()),
        }
        self.header = json.dumps(header)
        self.note(0.0)
        rank.sampler, rank.sample_at = self.glance, 0.0

    def glance(self) -> None:
        """Take a sample, and say when the next is due. The rank calls this between batches."""
        now = perf_counter()
        clock = self.clock.read(now)
        self.note(clock)
        self.rank.sample_at = now + max(_SHORTEST_GAP, clock * _GAP_SHARE)

    def note(self, clock: float) -> None:
        rank, counters = self.rank, self.rank.context.counters
        latest = rank.context.committed.latest[0]
        sample = Sample(
            clock,
            rank.kernel.lbts[0],
            max(latest, counters.furthest) if counters.history else latest,
            _resident_bytes() or rank.stats().peak_memory,
            counters.history,
            rank.working_seconds,
            counters.saving_seconds,
            counters.rollback_seconds,
            counters.committed,
            counters.rolled_back,
        )
        self.lines.append(" ".join(map(repr, sample)) + "\n")

    def write(self) -> None:
        with open(self.stem.with_suffix(".samples"), "a", encoding="ascii") as file:
            file.writelines(self.lines)
        self.lines.clear()
        tallies = {
            "end": self.committed,
            "stats": vars(self.rank.stats()),
            "could speculate": self.could_speculate,
            "could move": leeway.could_move(self.rank),
            "had children": self.rank.had_children,
            "sent_to": self.rank.traffic.sent_to(),
            "caused": self.listed(self.blame.caused),
            "suffered": self.listed(self.blame.suffered),
            "trace": self.tracer and {"kinds": self.tracer.kind_names(), "end": self.tracer.end},
        }
        draft = self.stem.with_suffix(".draft")
        draft.write_text(f"{self.header[:-1]}, {json.dumps(tallies)[1:]}", encoding="ascii")
        draft.replace(self.stem.with_suffix(".json"))
        self.tally_at = perf_counter() + _TALLY_GAP

    def listed(self, tally: dict[int, int]) -> list[tuple[int, int, str]]:
        """The worst processes: each one's id, events undone, and class if it is on this rank."""
        listed = []
        for pid, events in _largest(tally, _MOST_LISTED):
            host = self.rank.kernel.find(pid)
            listed.append((pid, events, type(host.process).__name__[:_LONGEST_NAME] if isinstance(host, Host) else ""))
        return listed


class _Clock:
    """Seconds in the event loop. It stands still during set-up, and between calls to `run`."""

    def __init__(self, rank: Rank) -> None:
        self.rank = rank
        self.run_seconds = -1.0  # the rank's, which grows as each call ends
        self.origin = self.last = 0.0

    def read(self, now: float) -> float:
        if self.rank.run_seconds != self.run_seconds:
            self.run_seconds = self.rank.run_seconds
            self.origin = now - max(self.last, self.run_seconds)
        self.last = now - self.origin
        return self.last


class _Blame:
    """Events undone, by the process whose message did it and by the one that suffered. The least are forgotten."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.caused: dict[int, int] = {}
        self.suffered: dict[int, int] = {}

    def rolled_back(self, cause: Message, undone: int) -> None:
        caused, suffered, source, pid = self.caused, self.suffered, cause.source, self.context.id
        caused[source] = caused.get(source, 0) + undone
        suffered[pid] = suffered.get(pid, 0) + undone
        if len(caused) > _MOST_TALLIED:
            self.caused = dict(_largest(caused, _MOST_TALLIED // 4))
        if len(suffered) > _MOST_TALLIED:
            self.suffered = dict(_largest(suffered, _MOST_TALLIED // 4))


class _Tracer:
    """Times each handler. Its record travels as a row of output, so it is written only if the event commits."""

    def __init__(self, rank: Rank, clock: _Clock, blame: _Blame) -> None:
        self.rank, self.context, self.clock, self.blame = rank, rank.context, clock, blame
        self.kinds: dict[type, int] = {}
        self.speculative: dict[int, list[tuple[float, int, bytes]]] = {}  # by process: time, events and record
        self.committed: list[bytes] = []
        self.undone: list[bytes] = []
        room = MOST_TRACED // rank.kernel.names.ranks * RECORD.size
        self.room = {".trace": room, ".undone": room}
        self.end: Instant = start_of(0.0)  # the trace is whole up to here
        self.collected = 0.0  # seconds in the garbage collector, which belong to no handler
        self.collection_began = 0.0

    def collecting(self, phase: str, details: dict[str, int]) -> None:
        if phase == "start":
            self.collection_began = _processor_time()
        else:
            self.collected += _processor_time() - self.collection_began

    def trace(self, handler: Callable[[], None], taken: Sequence[Message]) -> None:
        context, pid = self.context, self.context.id
        kind = self.kinds.setdefault(type(context.process), len(self.kinds) & 0xFFFF)
        first, spawned = context.sent, context.spawned
        clock, began = self.clock.read(perf_counter()), _processor_time() - self.collected
        try:
            handler()
        finally:
            seconds = max(0.0, _processor_time() - self.collected - began)
            message, *others = standing(list(taken))
            time, step = message.at[0], step_of(message.at)
            cause, sends = (message.source, message.number), context.sent - first
            record = RECORD.pack(time, step, pid, *cause, first, sends, kind, Role.EVENT, clock, seconds)
            if context.outbox.entry is not None:
                self.speculative.setdefault(pid, []).append((time, 1 + len(others), record))
        for other in others:
            record += RECORD.pack(time, step, pid, other.source, other.number, 0, 0, kind, Role.ALSO, clock, 0.0)
        for birth in range(spawned, context.spawned):
            child = requests.child_id(pid, birth)
            record += RECORD.pack(time, step, pid, child, 0, 0, 0, kind, Role.SPAWN, clock, 0.0)
        requests.output(context, None, record)

    def rolled_back(self, cause: Message, undone: int) -> None:
        self.blame.rolled_back(cause, undone)
        executions, left = self.speculative.get(self.context.id), undone
        while executions and left > 0:
            _, events, record = executions.pop()
            self.undone.append(RECORD.pack(*Record(*RECORD.unpack(record))._replace(role=Role.UNDONE)))
            left -= events
        role = Role.ANTI if cause.flags & flags.ANTI else Role.STRAGGLER
        kind, clock = self.kinds.get(type(self.context.process), 0), self.clock.read(perf_counter())
        time, step = cause.at[0], step_of(cause.at)
        self.undone.append(
            RECORD.pack(time, step, self.context.id, cause.source, cause.number, 0, undone, kind, role, clock, 0.0)
        )

    def sift(self, rows: list[Row]) -> list[Row]:
        self.committed += [row[4] for row in rows if type(row[4]) is bytes]
        return [row for row in rows if type(row[4]) is not bytes]

    def write(self, stem: Path, committed: Instant) -> None:
        if self.room[".trace"] > 0:
            self.end = committed
            for suffix, records in (".trace", self.committed), (".undone", self.undone):
                if self.room[suffix] > 0:
                    with open(stem.with_suffix(suffix), "ab") as file:
                        self.room[suffix] -= file.write(b"".join(records))
        if self.room[".trace"] <= 0:  # the run goes on at full speed
            self.context.trace, self.context.on_rollback = None, self.blame.rolled_back
        self.committed, self.undone = [], []
        self.speculative = {
            pid: open_still
            for pid, executions in self.speculative.items()
            if (open_still := [execution for execution in executions if execution[0] >= committed[0]])
        }

    def kind_names(self) -> list[str]:
        return [kind.__name__[:_LONGEST_NAME] for kind in self.kinds]


def _largest(tally: dict[int, int], count: int) -> list[tuple[int, int]]:
    return heapq.nlargest(count, tally.items(), key=operator.itemgetter(1))


def _plain(option: object) -> object:
    if option is None or isinstance(option, str | int | float):
        return option
    return "a function" if callable(option) else str(option)


def _resident_bytes() -> int:
    """Of this interpreter now, or 0 where the system does not say."""
    try:
        with open("/proc/self/statm", "rb", buffering=0) as file:
            return int(file.read(128).split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
