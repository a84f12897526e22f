"""Load balancing: move processes from ranks with much useful work to ranks with little.

Ranks are compared at every break, from figures that they keep anyway. Processes are timed only once the ranks look
uneven, and moved only if they still do at the next break. Each move doubles the wait before the next look, and the
wait shrinks only slowly, so the run cannot thrash.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Sequence

from musik.rank import Rank

_UNEVEN = 1.15  # the busiest rank's useful work, over the mean
_LONGEST_WAIT = 64  # breaks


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
        self.last: list[tuple[float, int, int]] = []
        self.metering = False
        self.wait, self.backoff = 0, 1.0

    def review(self, figures: list[tuple[float, int, int]]) -> dict[int, list[tuple[int, float]]]:
        """From each rank's working seconds, and events executed and rolled back, to what each should give away.

        That is a list of ranks, each with a share of the giver's work.
        """
        last, self.last = self.last or [(0.0, 0, 0)] * len(figures), figures
        useful = []
        for (seconds, executed, undone), before in zip(figures, last, strict=True):
            ran = executed - before[1]
            stood = max(0, ran - (undone - before[2]))
            useful.append((seconds - before[0]) * stood / max(1, ran) if self.timed else stood)
        mean = sum(useful) / len(useful)
        self.wait -= 1
        if self.wait > 0 or max(useful) <= _UNEVEN * mean:
            self.backoff = max(1.0, self.backoff * 0.95)
            self.meter(False)
        elif not self.metering:
            self.meter(True)
        else:
            self.wait, self.backoff = int(self.backoff), min(_LONGEST_WAIT, 2 * self.backoff)
            return _shares(useful, mean)
        return {}

    def meter(self, on: bool) -> None:
        self.metering = on
        for rank in self.ranks:
            rank.site.meter = Meter(self.timed) if on else None


def _shares(useful: list[float], mean: float) -> dict[int, list[tuple[int, float]]]:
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


def choose(rank: Rank, shares: list[tuple[int, float]]) -> dict[int, int]:
    """The processes to move, heaviest first, each to a rank that has room for most of it."""
    loads = rank.site.meter.loads
    total = sum(loads.values())
    room = {taker: share * total for taker, share in shares}
    moves = {}
    for pid in sorted(loads, key=loads.__getitem__, reverse=True) if room else ():
        taker = max(room, key=room.__getitem__)
        if 0 < loads[pid] < 1.5 * room[taker]:
            moves[pid] = taker
            room[taker] -= loads[pid]
    return moves
