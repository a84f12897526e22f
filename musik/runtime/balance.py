"""Load balancing: move processes from ranks with much useful work to ranks with little.

Ranks are compared at every break, from figures that they keep anyway. What a rank works beyond its share adds up, so a
gross imbalance is met at once and a slight one in time. Then comes a survey, in which processes are timed, and which
decides what moves. It runs from one pause to another, for only then have all processes covered the same span of time.
Each survey doubles the excess that the next needs, and that shrinks only slowly, so the run cannot thrash.
"""

from __future__ import annotations

import bisect
import itertools
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from musik.runtime.rank import Rank

_TOLERATED = 1.05  # a rank's useful work, over the mean
_LEAST_PATIENCE = 1.5  # the excess that starts a survey: 2 legs at twice the mean, or 24 at 1.3 times
_FORGETTING = 0.98  # what is left of the patience after each break
_LONGEST_SURVEY = 8  # legs
_LARGE = 0.01  # of a rank's work


class Work(NamedTuple):
    """A rank's, so far."""

    seconds: float = 0.0
    executed: int = 0
    rolled_back: int = 0


class Meter:
    """The work of each process on a rank: seconds, or events where time is simulated."""

    def __init__(self, timed: bool) -> None:
        self.clock = time.perf_counter if timed else float
        self.timed = timed
        self.loads: defaultdict[int, float] = defaultdict(float)

    def charge(self, pid: int, began: float, steps: int) -> None:
        self.loads[pid] += self.clock() - began if self.timed else steps


class Balancer:
    """Every interpreter of a run has one, and all reach the same decisions from the same figures."""

    def __init__(self, ranks: Sequence[Rank], timed: bool) -> None:
        self.ranks, self.timed = ranks, timed
        self.last: list[Work] = []  # at the last break, or at the start of the survey
        self.excess: defaultdict[int, float] = defaultdict(float)
        self.patience = _LEAST_PATIENCE
        self.legs = 0  # for which there has been an excess; in a survey, those that are left
        self.surveying = False

    def review(self, figures: list[Work]) -> bool:
        """At a break: whether it is time to pause, and to begin or end a survey."""
        if self.surveying:
            self.legs -= 1
            return self.legs <= 0
        useful = self.useful(figures)
        mean = sum(useful) / len(useful)
        for rank, work in enumerate(useful if mean else ()):
            # Squared, because a shared core may look a little overloaded for a second at a time.
            over = work / mean - _TOLERATED
            self.excess[rank] = max(0.0, self.excess[rank] + over * abs(over))
        worst = max(self.excess.values(), default=0.0)
        self.legs = self.legs + 1 if worst else 0
        self.patience = max(_LEAST_PATIENCE, self.patience * _FORGETTING)
        return worst >= self.patience

    def survey(self, figures: list[Work]) -> dict[int, dict[int, int]]:
        """At that pause: begin a survey, or end it. Return the moves of the ranks here, if the load is uneven."""
        useful, moves = self.useful(figures), {}
        self.surveying = not self.surveying
        if self.surveying:
            self.legs = min(_LONGEST_SURVEY, self.legs // 3)  # a slight imbalance takes longer to tell from noise
        else:
            self.patience *= 2
            self.excess.clear()
            if max(useful) * len(useful) > _TOLERATED * sum(useful):
                shares = _shares(useful)
                moves = {rank.number: _choose(rank, shares.get(rank.number, [])) for rank in self.ranks}
        for rank in self.ranks:
            rank.context.meter = Meter(self.timed) if self.surveying else None
        return moves

    def useful(self, figures: list[Work]) -> list[float]:
        """Each rank's work that has stood, since the last call."""
        last, self.last = self.last or [Work()] * len(figures), figures
        useful = []
        for (seconds, executed, undone), before in zip(figures, last, strict=True):
            ran = executed - before.executed
            stood = max(0, ran - (undone - before.rolled_back))
            useful.append((seconds - before.seconds) * stood / max(1, ran) if self.timed else stood)
        return useful


def work_of(rank: Rank) -> Work:
    return Work(rank.working_seconds, rank.context.counters.executed, rank.context.counters.rolled_back)


def _shares(useful: list[float]) -> dict[int, list[tuple[int, float]]]:
    """For each rank that should give work away, the ranks to take it, each with a share of the giver's work."""
    mean = sum(useful) / len(useful)
    order = sorted(range(len(useful)), key=useful.__getitem__)
    room = {rank: mean - useful[rank] for rank in order if useful[rank] < mean}
    shares: dict[int, list[tuple[int, float]]] = {}
    for giver in reversed(order):
        excess = useful[giver] - mean
        while excess > 0.02 * mean and room:
            taker = next(iter(room))
            amount = min(excess, room[taker])
            shares.setdefault(giver, []).append((taker, amount / useful[giver]))
            excess -= amount
            room[taker] -= amount
            if room[taker] <= 0.02 * mean:
                del room[taker]
    return shares


def _choose(rank: Rank, shares: list[tuple[int, float]]) -> dict[int, int]:
    """The processes to move: large ones first, each to a rank that has room for most of it, and then runs of ids.

    A survey says little of a small process. Those that seemed the busiest were mostly lucky, and many did not run at
    all. The sum over a run of ids has no such bias, and it keeps neighbours together.
    """
    assert isinstance(rank.context.meter, Meter)
    loads = rank.context.meter.loads
    total = sum(loads.values())
    if not shares or not total:
        return {}
    room = {taker: share * total for taker, share in shares}
    large = {pid for pid, load in loads.items() if load > _LARGE * total}
    moves = {}
    for pid in sorted(large, key=lambda pid: (-loads[pid], pid)):
        taker = max(room, key=room.__getitem__)
        if loads[pid] < 1.5 * room[taker]:
            moves[pid] = taker
            room[taker] -= loads[pid]
    small = sorted(host.id for host in rank.hosts() if host.id not in large)
    for taker, wanted in room.items():
        run = _shortest_run([loads.get(pid, 0.0) for pid in small], wanted)
        moves |= dict.fromkeys(small[run], taker)
        del small[run]
    return moves


def _shortest_run(loads: list[float], wanted: float) -> slice:
    """The fewest neighbours that have so much work between them, or all the work that there is."""
    sums = list(itertools.accumulate(loads, initial=0.0))
    wanted = min(wanted, sums[-1])
    if wanted <= 0:
        return slice(0)
    runs = ((start, bisect.bisect_left(sums, before + wanted)) for start, before in enumerate(sums))
    return slice(*min((run for run in runs if run[1] < len(sums)), key=lambda run: run[1] - run[0]))
