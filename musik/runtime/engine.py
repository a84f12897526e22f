"""The conduct of a run over all its ranks. Under MPI every interpreter runs this same code, in step.

A run is a series of legs. A leg ends when all ranks agree, in a round of LBTS, that the horizon is reached or that it
is time for a break. A break passes on output and progress, and disturbs nothing. A pause goes further: every rank
commits up to one instant, undoes its speculation and empties the network, so that processes can be read, moved or
saved.
"""

from __future__ import annotations

import contextlib
import gc
import heapq
import itertools
import math
import operator
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from musik.core.instants import NEVER, Instant
from musik.core.lbts import Report
from musik.core.null_messages import NullMessages
from musik.model import resolve
from musik.options import CHECKPOINT_EVERY
from musik.result import Progress, Result, Stats, total
from musik.runtime import balance, migration
from musik.runtime.collective import Collective
from musik.runtime.persistence import Persistence
from musik.runtime.rank import ROW_ORDER, Rank
from musik.runtime.signals import Interrupted, Signals
from musik.runtime.spec import RunSpec
from musik.runtime.stall import Stall
from musik.services.context import Row
from musik.services.errors import Fault, ModelError, warn
from musik.state import plans
from musik.state.constants import Constants
from musik.transport.base import World

_LEG = 0.2  # seconds
_BALANCING_LEG = 0.05
_SHORTEST_LEG = 0.001
_IMMORTALS = 1000  # Python 3.12 freezes some hundreds of objects by itself; a program that freezes has more
_INDEX_EVERY = 5.0  # seconds between updates of a run folder's index


class Listener(NamedTuple):
    """Where a run's committed prints, its notices and its progress go, and where signals come from."""

    write: Callable[[str], None]
    warn: Callable[[str], None]
    signals: Signals
    progress: Callable[[Progress], None] | None = None


class _News(NamedTuple):
    """One rank's word at a break."""

    fault: Fault | None
    prints: list[Row]
    committed: int
    work: balance.Work
    forwarding: bool
    signal: int
    clock: float


class Engine:
    """`sound` says whether it can take another call, after one has raised an error."""

    def __init__(self, spec: RunSpec, world: World, listener: Listener) -> None:
        self.spec, self.options, self.world, self.listener = spec, spec.options, world, listener
        plans.forget()
        constants = Constants(spec.code(), warn)
        self.ranks = [
            Rank(spec.model, spec.options, transport, world.size, constants) for transport in world.transports
        ]
        self.collective = Collective(world, self.ranks)
        self.each = self.collective.each
        self.persistence = Persistence(self.collective, spec)
        self.stall = Stall(self.collective, lambda text: self.listener.warn(text))
        self.balancer = balance.Balancer(self.ranks, world.timed) if spec.options.balance and world.size > 1 else None
        self.sound = self.has_run = False
        self.at: Instant = spec.checkpoint.instant("at") if spec.checkpoint else (0.0, 0)  # of the last pause
        self.floor: Instant = spec.checkpoint.instant("floor") if spec.checkpoint else (0.0, 0)  # no run ends before
        self.signal = 0
        self.began = self.lapped = time.perf_counter()
        self.born = self.began - (time.time() - spec.began)
        self.clock = self.saved_at = self.indexed_at = 0.0  # rank 0's seconds, on which all ranks decide alike
        every, limit = self.options.checkpoint_every, self.options.wall_limit
        self.every, self.limit = CHECKPOINT_EVERY if every is None else every, math.inf if limit is None else limit
        self.leg_seconds = max(_SHORTEST_LEG, min(_BALANCING_LEG if self.balancer else _LEG, self.every, self.limit))

    def in_step(self, error: BaseException) -> bool:
        """Whether every rank has raised this error."""
        return self.collective.alone or error is self.collective.shared

    def start(self) -> None:
        self.persistence.open()
        began = time.perf_counter()
        with _collector_held(gc.disable, gc.enable) if gc.isenabled() else contextlib.nullcontext():
            if self.spec.checkpoint is None:
                self.each(_populate)
            else:
                self.persistence.restore()
                for rank in self.ranks:
                    rank.setup_seconds = time.perf_counter() - began
        with self.failure_noted():
            self.take_break(self.at)
        self.settle(self.at)
        if self.options.checkpoint is not None and self.spec.checkpoint is None:
            self.persistence.rehearse()
        self.sound = True

    def run(self, until: float) -> Result:
        goal = (until, 0)
        if goal < self.floor:
            message = f"this simulation has run to {self.floor[0]}, so it cannot run until {until}; start another"
            raise self.collective.agreed(ValueError(message))
        self.sound, self.persistence.until = False, until if until < math.inf else None
        self.persistence.publish("unfinished", {})
        if not self.has_run:
            self.checkpoint()  # so that there is one whenever the run is cut off
        self.has_run = True
        self.began = self.lapped = time.perf_counter()
        with self.failure_noted():
            # Set-up's objects live to the end, so the collector is spared from walking them again and again.
            theirs = gc.get_freeze_count() > _IMMORTALS
            frozen = contextlib.nullcontext() if theirs else _collector_held(gc.freeze, gc.unfreeze)
            with frozen, self.stall.watching():
                finished = self.advance(goal)
            self.lap()
            self.floor = goal if finished else self.floor
            self.checkpoint()
            result = self.result(until, finished)
        self.sound = True
        return result

    @contextlib.contextmanager
    def failure_noted(self) -> Iterator[None]:
        """Enter the records from before a model's error in the run's folder."""
        try:
            yield
        except ModelError as error:
            if self.in_step(error):
                with contextlib.suppress(OSError, ValueError):
                    self.persistence.publish("failed", {})
                self.collective.agreed(error)
            raise

    def advance(self, goal: Instant) -> bool:
        """Run legs until the goal or a stop, and return True; or until the wall limit. Either way it ends paused."""
        while True:
            report, news = self.leg(goal)
            paused = report.committed >= report.horizon
            if paused:
                self.settle(report.horizon)
            else:
                self.rearrange(goal, news)
            late = self.clock >= self.limit
            due = self.options.checkpoint is not None and (self.signal or self.clock >= self.saved_at + self.every)
            if (late or due) and not paused:
                self.pause(goal)
            if self.signal:
                raise self.interruption(saving=bool(due or late))
            if (paused or late or due) and self.at >= min(goal, self.stop()):
                return True
            if late:
                return False
            if due:
                self.checkpoint()
            elif self.clock >= self.indexed_at + _INDEX_EVERY:
                self.persistence.publish("unfinished", {})
                self.indexed_at = self.clock

    def interruption(self, saving: bool) -> Interrupted:
        self.persistence.publish("interrupted", {})
        if saving and self.options.checkpoint is not None:
            self.checkpoint()
            if self.collective.leads:
                self.listener.warn(f"saved at time {self.at[0]} in {self.options.checkpoint}; `musik resume` goes on")
        return self.collective.agreed(Interrupted(self.signal))

    def leg(self, goal: Instant) -> tuple[Report, list[_News]]:
        for rank in self.ranks:
            rank.begin_leg(goal, self.leg_seconds)
        self.collective.drive()
        self.lap()
        report = self.ranks[0].outcome
        assert report is not None
        news = self.take_break(report.committed)
        self.stall.review(report.committed[0], self.clock)
        if self.listener.progress is not None:
            before = self.persistence.before
            committed = before.committed + sum(word.committed for word in news)
            executed = before.executed + sum(word.work[1] for word in news)
            rolled_back = before.rolled_back + sum(word.work[2] for word in news)
            now = report.committed[0] if report.committed < NEVER else self.ranks[0].context.latest[0]
            with self.collective.apart():
                self.listener.progress(Progress(now, committed, executed, rolled_back, self.lapped - self.began))
        return report, news

    def lap(self) -> None:
        last, self.lapped = self.lapped, time.perf_counter()
        for rank in self.ranks:
            rank.run_seconds += self.lapped - last

    def take_break(self, committed: Instant) -> list[_News]:
        """Pass on the output from before `committed`, and raise the first fault once no earlier one can turn up."""

        def tell(rank: Rank) -> _News:
            output, counters = self.persistence.output, rank.context.counters
            rows = output.sift(rank, rank.take_rows(committed), committed)
            output.keep(rank, [row for row in rows if row[3] is not None])
            prints = [row for row in rows if row[3] is None]
            work = balance.work_of(rank)
            outside = self.listener.signals.caught, time.perf_counter() - self.born
            return _News(rank.context.fault, prints, counters.committed, work, bool(rank.traffic.misdirected), *outside)

        news = self.each(tell)
        self.clock = news[0].clock
        if not self.signal and any(word.signal for word in news):
            self.signal = max(word.signal for word in news)
            self.listener.signals.heard(self.signal)
        fault = _first(word.fault for word in news)
        if self.collective.leads:
            last = (fault.at[0], fault.at[1] >> 2, fault.process) if fault else (math.inf,)
            rows = heapq.merge(*(word.prints for word in news), key=ROW_ORDER)
            text = "".join(f"{row[4]}\n" for row in rows if ROW_ORDER(row) <= last)
            if text:
                with self.collective.apart():
                    self.listener.write(text)
        if fault and committed >= fault.horizon:
            raise self.collective.agreed(fault.error())
        return news

    def raise_any_fault(self) -> None:
        fault = _first(self.each(lambda rank: rank.context.fault))
        if fault:
            raise self.collective.agreed(fault.error())

    def stop(self) -> Instant:
        return min(self.each(lambda rank: rank.stopper.stops.earliest()))

    def rearrange(self, goal: Instant, news: list[_News]) -> None:
        """Between legs: balance the load, and tell ranks of processes that have moved."""
        due = self.balancer is not None and self.balancer.review([word.work for word in news])
        if due or any(word.forwarding for word in news):
            self.pause(goal)
        if due and self.balancer and (moves := self.balancer.survey(self.each(balance.work_of))):
            self.move(lambda rank: moves[rank.number], insist=False)

    def pause(self, goal: Instant) -> Instant:
        """Bring all ranks to the earliest instant that they can share, settle there, and return it."""
        goal = min(goal, max(self.each(Rank.pause_point)))
        while True:
            report, _ = self.leg(goal)
            if report.committed >= report.horizon:
                self.settle(report.horizon)
                return report.horizon

    def settle(self, horizon: Instant) -> None:
        """At a horizon: undo all speculation and empty the network."""
        self.at, self.floor = horizon, max(self.floor, horizon)
        if self.world.size == 1:
            return
        self.each(Rank.retreat)
        while sum(self.each(Rank.drain)):
            pass
        if any(self.each(lambda rank: bool(rank.traffic.misdirected))):
            self.collective.swap(migration.corrections, migration.correct)
        self.link()

    def link(self) -> None:
        """Work out who sends null messages to whom."""
        if not isinstance(self.ranks[0].lbts, NullMessages):
            return
        children = min(self.each(Rank.least_spawned_lookahead))
        lookaheads: dict[int, dict[int, float]] = {}

        def link(rank: Any, sources: dict[int, float]) -> None:
            rank.context.least_lookahead = children
            rank.lbts.link(lookaheads[rank.number], sources)

        self.collective.swap(lambda rank: lookaheads.setdefault(rank.number, rank.lookaheads(children)), link)

    def migrate(self, process: int | str, destination: int) -> None:
        model = self.spec.model
        self.move(lambda rank: {resolve(process, model._names, len(model)): destination}, insist=True)

    def move(self, plan: Callable[[Rank], dict[int, int]], insist: bool) -> None:
        leaving: dict[int, tuple[dict[int, int], dict[int, bytes]]] = {}

        def pack(rank: Rank) -> None:
            moves = plan(rank)
            leaving[rank.number] = moves, migration.pack(rank, moves, insist)

        self.each(pack)
        sound, self.sound = self.sound, False
        self.collective.swap(lambda rank: migration.depart(rank, *leaving[rank.number]), migration.arrive)
        self.link()
        self.sound = sound

    def save(self, path: str) -> None:
        self.raise_any_fault()
        self.persistence.save(Path(path), self.at, self.floor)

    def checkpoint(self) -> None:
        if self.options.checkpoint is not None:
            self.save(self.options.checkpoint)
            self.saved_at = self.indexed_at = self.collective.lead(lambda: time.perf_counter() - self.born)

    def result(self, until: float, finished: bool) -> Result:
        stop, latest = self.stop(), max(self.each(lambda rank: rank.context.latest[0]))
        end = min(until, stop[0]) if finished else self.at[0]
        own: dict[int, dict[int, Any]] = {}

        def conclude(rank: Rank) -> tuple[bool, Stats]:
            own[rank.number] = rank.results(end if end < math.inf else latest)
            return rank.pending(), self.persistence.stats_of(rank)

        pending, rank_stats = zip(*self.each(conclude), strict=True)
        self.raise_any_fault()
        stats = total(rank_stats)
        _audit(stats)
        reason = "stopped" if stop < (until, 0) else "until" if any(pending) else "drained"
        reason = reason if finished else "wall_limit"
        self.persistence.publish(reason, own)
        everywhere = self.options.gather == "all" and not self.spec.served
        parts = (
            [] if self.options.gather == "none" else self.collective.collect(lambda rank: own[rank.number], everywhere)
        )
        records = self.persistence.output.records(everywhere)
        return Result(_in_order(parts), records, latest, reason, stats, rank_stats)

    def close(self) -> None:
        try:
            self.persistence.output.close()
        finally:
            for rank in self.ranks:
                rank.close()
            self.world.close()


def _populate(rank: Rank) -> None:
    began = time.perf_counter()
    rank.populate()
    rank.setup_seconds += time.perf_counter() - began


def _in_order(parts: list[dict[int, Any]]) -> dict[int, Any]:
    """The ranks' values as one dict, by id. It takes the first part over, since a copy may double a run's memory."""
    merged = parts[0] if parts else {}
    for part in parts[1:]:
        merged.update(part)
    if all(itertools.starmap(operator.lt, itertools.pairwise(merged))):
        return merged
    return {pid: merged[pid] for pid in sorted(merged)}


def _first(faults: Iterable[Fault | None]) -> Fault | None:
    return min(filter(None, faults), key=lambda fault: fault.order, default=None)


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
