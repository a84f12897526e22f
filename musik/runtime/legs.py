"""Running all ranks for a leg, and bringing them to a pause.

A leg ends when all ranks agree, in a round of LBTS, that the horizon is reached or that it is time for a break. A pause
goes further: every rank commits up to one instant, undoes its speculation and empties the network, so that processes
can be read, moved or saved.
"""

from __future__ import annotations

import time

from musik.core.instants import Instant
from musik.runtime import migration, neighbours
from musik.runtime.breaks import Breaks, RankNews
from musik.runtime.collective import Collective
from musik.runtime.rank import Rank
from musik.runtime.stall import StallWatch


class Legs:
    def __init__(self, collective: Collective, breaks: Breaks, seconds: float, at: Instant, floor: Instant) -> None:
        self.collective, self.breaks, self.seconds = collective, breaks, seconds
        self.stall = StallWatch(collective, lambda text: breaks.listener.warn(text))
        self.at = at  # of the last pause
        self.floor = floor  # no run ends before it
        self.began = self.lapped = 0.0

    def start_clock(self) -> None:
        self.began = self.lapped = time.perf_counter()

    def lap(self) -> None:
        last, self.lapped = self.lapped, time.perf_counter()
        for rank in self.collective.ranks:
            rank.run_seconds += self.lapped - last

    def run(self, goal: Instant) -> tuple[bool, list[RankNews]]:
        """Run one leg, and take the break after it. Say whether it reached a horizon, and so ended in a pause."""
        for rank in self.collective.ranks:
            rank.begin_leg(goal, self.seconds)
        report = self.collective.drive()
        self.lap()
        news = self.breaks.take(report.committed)
        self.stall.review(report.committed[0], self.breaks.clock)
        self.breaks.show_progress(report.committed, news, self.lapped - self.began)
        if report.committed >= report.horizon:
            self.settle(report.horizon)
        return report.committed >= report.horizon, news

    def pause(self, goal: Instant) -> None:
        """Bring all ranks to the earliest instant that they can share."""
        goal = min(goal, max(self.collective.each(Rank.pause_point)))
        while not self.run(goal)[0]:
            pass

    def settle(self, horizon: Instant) -> None:
        """At a horizon: undo all speculation and empty the network."""
        self.at, self.floor, each = horizon, max(self.floor, horizon), self.collective.each
        if self.collective.size == 1:
            return
        each(Rank.retreat)
        while sum(each(Rank.drain)):
            pass
        if any(each(lambda rank: bool(rank.traffic.misdirected))):
            self.collective.swap(migration.corrections, migration.correct)
        neighbours.link(self.collective)

    def stop(self) -> Instant:
        """The earliest that any process has asked for."""
        return min(self.collective.each(lambda rank: rank.stopper.stops.earliest()))
