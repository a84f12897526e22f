"""The conduct of a run over all its ranks. Under MPI every interpreter runs this same code, in step.

A run is a series of legs. A leg ends when all ranks agree, in a round of LBTS, that the horizon is reached or that it is
time for a break. A break passes on output and progress, and disturbs nothing. A pause goes further: every rank commits
up to one instant, undoes its speculation and empties the network, so that processes can be read, moved or saved.
"""

from __future__ import annotations

import contextlib
import gc
import heapq
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from musik import balance, migration
from musik.core.instants import NEVER, Instant
from musik.core.lbts import Report
from musik.core.null_messages import NullMessages
from musik.model import Model, resolve
from musik.options import Options
from musik.rank import ROW_ORDER, Rank
from musik.result import Progress, Result, Stats, total
from musik.services.context import Row
from musik.services.errors import Fault, ModelError, portable
from musik.transport.base import RunError, World

T = TypeVar("T")

# These come from `each`, so all ranks raise them together. Any other error leaves the ranks out of step.
SHARED_ERRORS = (ModelError, RunError, ValueError, OSError)
_LEG = 0.2  # seconds
_BALANCING_LEG = 0.05


class Listener(NamedTuple):
    """Where a run's committed prints and its progress go."""

    write: Callable[[str], None]
    progress: Callable[[Progress], None] | None


class _News(NamedTuple):
    """One rank's word at a break."""

    fault: Fault | None
    prints: list[Row]
    committed: int
    work: tuple[float, int, int]  # working seconds, and events executed and rolled back
    forwarding: bool


class Engine:
    def __init__(self, model: Model, options: Options, world: World, listener: Listener) -> None:
        self.model, self.options, self.world, self.listener = model, options, world, listener
        self.ranks = [Rank(model, options, transport, world.size) for transport in world.transports]
        self.leads = self.ranks[0].number == 0  # whether this interpreter speaks for the run
        self.balancer = balance.Balancer(self.ranks, world.timed) if options.balance and world.size > 1 else None
        self.fresh_rows: list[list[Row]] = [[] for _ in self.ranks]  # records not yet gathered
        self.records: dict[str, list[dict[str, Any]]] = {}
        self.until = 0.0
        self.began = time.perf_counter()

    def each(self, action: Callable[[Rank], T]) -> list[T]:
        """Do something on every rank, and return what all gave. If it fails on one, it fails on all."""
        outcomes: list[tuple[Any, BaseException | None]] = []
        for rank in self.ranks:
            try:
                outcomes.append((action(rank), None))
            except Exception as error:
                outcomes.append((None, portable(error)))
        outcomes = self.world.gather(outcomes)
        for _, failure in outcomes:
            if failure is not None:
                raise failure
        return [value for value, _ in outcomes]

    def start(self, populate: Callable[[Rank], None] = Rank.populate) -> None:
        def timed(rank: Rank) -> None:
            began = time.perf_counter()
            populate(rank)
            rank.setup_seconds += time.perf_counter() - began

        with _collector_held(gc.disable, gc.enable) if gc.isenabled() else contextlib.nullcontext():
            self.each(timed)
        self.take_break(self.ranks[0].kernel.lbts)
        self.settle()

    def run(self, until: float) -> Result:
        if until < self.until:
            raise ValueError(f"this simulation has run to {self.until}, so it cannot run until {until}; start another")
        self.until, self.began = until, time.perf_counter()
        goal = (until, 0)
        # Set-up's objects live to the end, so the collector is spared from walking them again and again.
        with contextlib.nullcontext() if gc.get_freeze_count() else _collector_held(gc.freeze, gc.unfreeze):
            while True:
                report, news = self.leg(goal)
                if report.committed < report.horizon:
                    self.chores(goal, news)
                    continue
                self.settle()
                stop = min(self.each(lambda rank: rank.stopper.stops.earliest()))
                if report.horizon >= min(goal, stop):
                    break
        for rank in self.ranks:
            rank.run_seconds += time.perf_counter() - self.began
        return self.result(stop)

    def leg(self, goal: Instant) -> tuple[Report, list[_News]]:
        for rank in self.ranks:
            rank.begin_leg(goal, _LEG if self.balancer is None else _BALANCING_LEG)
        self.world.drive([rank.step for rank in self.ranks])
        report = self.ranks[0].outcome
        assert report is not None
        news = self.take_break(report.committed)
        if self.listener.progress is not None:
            executed, rolled_back = (sum(word.work[column] for word in news) for column in (1, 2))
            now = report.committed[0] if report.committed < NEVER else self.ranks[0].context.latest[0]
            committed = sum(word.committed for word in news)
            self.listener.progress(Progress(now, committed, executed, rolled_back, time.perf_counter() - self.began))
        return report, news

    def take_break(self, committed: Instant) -> list[_News]:
        """Pass on the output from before `committed`, and raise the first fault once no earlier one can turn up."""

        def tell(rank: Rank) -> _News:
            rows, counters = rank.take_rows(committed), rank.context.counters
            self.keep(rank, [row for row in rows if row[3] is not None])
            prints = [row for row in rows if row[3] is None]
            work = rank.working_seconds, counters.executed, counters.rolled_back
            return _News(rank.context.fault, prints, counters.committed, work, bool(rank.post.misdirected))

        news = self.each(tell)
        fault = min((word.fault for word in news if word.fault), key=lambda fault: fault.order, default=None)
        if self.leads:
            last = (fault.at[0], fault.at[1] >> 2, fault.process) if fault else (math.inf,)
            rows = heapq.merge(*(word.prints for word in news), key=ROW_ORDER)
            text = "".join(f"{row[4]}\n" for row in rows if ROW_ORDER(row) <= last)
            if text:
                self.listener.write(text)
        if fault and committed >= fault.horizon:
            raise fault.error()
        return news

    def keep(self, rank: Rank, rows: list[Row]) -> None:
        self.fresh_rows[self.ranks.index(rank)] += rows

    def chores(self, goal: Instant, news: list[_News]) -> None:
        """What is done between legs of a run that goes on."""
        shares = self.balancer.review([word.work for word in news]) if self.balancer else {}
        if shares or any(word.forwarding for word in news):
            self.pause(goal)
        if shares and self.balancer:
            self.move(lambda rank: balance.choose(rank, shares.get(rank.number, [])), insist=False)
            self.balancer.meter(False)

    def pause(self, goal: Instant) -> Instant:
        """Bring all ranks to the earliest instant that they can share, settle there, and return it."""
        goal = min(goal, max(self.each(Rank.pause_point)))
        while True:
            report, _ = self.leg(goal)
            if report.committed >= report.horizon:
                self.settle()
                return report.horizon

    def settle(self) -> None:
        """At a horizon: undo all speculation and empty the network."""
        if self.world.size == 1:
            return
        self.each(Rank.retreat)
        while sum(self.each(Rank.drain)):
            pass
        if any(self.each(lambda rank: bool(rank.post.misdirected))):
            self.swap(migration.corrections, migration.correct)
        self.link()

    def swap(self, give: Callable[[Rank], dict[int, T]], take: Callable[[Rank, dict[int, T]], None]) -> None:
        """Each rank gives something to some ranks, and takes what it is given."""
        incoming = self.world.exchange([give(rank) for rank in self.ranks])
        self.each(lambda rank: take(rank, incoming[self.ranks.index(rank)]))

    def link(self) -> None:
        """Work out who sends null messages to whom."""
        if not isinstance(self.ranks[0].lbts, NullMessages):
            return
        children = min(self.each(Rank.least_spawned_lookahead))
        lookaheads = {rank.number: rank.lookaheads(children) for rank in self.ranks}

        def link(rank: Any, sources: dict[int, float]) -> None:
            rank.context.least_lookahead = children
            rank.lbts.link(lookaheads[rank.number], sources)

        self.swap(lambda rank: lookaheads[rank.number], link)

    def migrate(self, process: int | str, destination: int) -> None:
        pid = resolve(process, self.model._names, len(self.model))
        self.move(lambda rank: {pid: destination}, insist=True)

    def move(self, plan: Callable[[Rank], dict[int, int]], insist: bool) -> None:
        leaving: dict[int, tuple[dict[int, int], dict[int, bytes]]] = {}

        def pack(rank: Rank) -> None:
            moves = plan(rank)
            leaving[rank.number] = moves, migration.pack(rank, moves, insist)

        self.each(pack)
        self.swap(lambda rank: migration.depart(rank, *leaving[rank.number]), migration.arrive)
        self.link()

    def result(self, stop: Instant) -> Result:
        latest = max(self.each(lambda rank: rank.context.latest[0]))
        end = min(self.until, stop[0])

        def conclude(rank: Rank) -> tuple[dict[int, Any], Fault | None, list[Row], bool, Stats]:
            place = self.ranks.index(rank)
            rows, self.fresh_rows[place] = self.fresh_rows[place], []
            return (
                rank.results(end if end < math.inf else latest),
                rank.context.fault,
                rows,
                rank.pending(),
                rank.stats(),
            )

        values, faults, rows, pending, rank_stats = zip(*self.each(conclude), strict=True)
        if any(faults):
            raise min(filter(None, faults), key=lambda fault: fault.order).error()
        for row in heapq.merge(*rows, key=ROW_ORDER):
            self.records.setdefault(row[3], []).append(row[4])
        stats = total(rank_stats)
        _audit(stats)
        reason = "stopped" if stop < (self.until, 0) else "until" if any(pending) else "drained"
        merged = {pid: value for part in values for pid, value in part.items()}
        records = {kind: list(kept) for kind, kept in self.records.items()}
        return Result({pid: merged[pid] for pid in sorted(merged)}, records, latest, reason, stats, rank_stats)

    def close(self) -> None:
        for rank in self.ranks:
            rank.close()
        self.world.close()


def _audit(stats: Stats) -> None:
    if stats.executed != stats.committed + stats.rolled_back:
        raise AssertionError(f"the books do not balance: executed is not committed plus rolled back in {stats}")
    if stats.remote_sent + stats.anti_sent != stats.remote_received:
        raise AssertionError(f"the books do not balance: not all that was sent was received in {stats}")


@contextlib.contextmanager
def _collector_held(hold: Callable[[], None], release: Callable[[], None]) -> Iterator[None]:
    hold()
    try:
        yield
    finally:
        release()
