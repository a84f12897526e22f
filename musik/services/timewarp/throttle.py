"""How far processes speculate."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel
from musik.services.counters import Counters
from musik.services.timewarp.history import Collector

_INFINITY = math.inf
_MOST_HISTORY = 8192  # steps on a rank, unless the run says otherwise
_HISTORY_WEIGHT = 1 << 22  # items in all its snapshots, which is 256 MB at most
_SHORTEST_LEAD, _FIRST_LEAD, _LONGEST_LEAD = 8, 256, 3072  # events
_PLENTY = 512  # events to a round, from which waiting for LBTS is cheaper than speculating
_CHEAP = 1.5e-6  # seconds for an event, from which a turn for each costs less than the rollbacks of a stride
_SAMPLE = 128  # the fewest committed events between two adjustments


class Throttle:
    """Bounds one rank's speculation, by a window of time past LBTS and by the size of its history.

    It steers one figure, the lead: how many events' worth of time the rank may run ahead. The lead grows while little
    is rolled back, and shrinks while much is. The adaptive window is that span.
    Where lookahead makes plenty of events safe, it speculates on a quarter as many at most, which only fills waits.
    With more, no event would be left to run safely, and all would pay for saving.
    """

    def __init__(self, kernel: Kernel, collector: Collector, window: float | None, history_limit: int | None) -> None:
        self.kernel, self.collector = kernel, collector
        self.counters: Counters = self.collector.counters
        self.history_limit = history_limit or 0
        self.collected, self.collected_after = instants.at_once(), 0  # the limit, and the steps speculated till then
        self.adaptive, self.window = window is None, math.inf if window is None else window
        self.lead, self.stride = _FIRST_LEAD, 0  # in events
        self.most = 4 * self.lead  # steps in the history, under the adaptive window
        self.spacing = 0.0  # the time between two of the rank's events, on average
        self.time, self.committed, self.speculated, self.rolled_back = 0.0, 0, 0, 0  # at the last adjustment

    def limit(self) -> int:
        if self.history_limit:
            return self.history_limit
        most = min(_MOST_HISTORY, _HISTORY_WEIGHT // (self.counters.heaviest + 1))
        return max(8, min(most, self.most) if self.adaptive else most)

    def allowance(self) -> int:
        """How many steps of the next batch may be speculative."""
        return (self.limit() - self.counters.history + 3) // 4

    def bound(self) -> Instant:
        """The instant that they must come before.

        The fuller the history, the nearer to LBTS it is. Were the history filled with distant events, the stragglers
        that hold LBTS back could run only one instant to a round.
        """
        now, window = self.kernel.lbts[0], self.window
        room = 1.0 - self.counters.history / self.limit()
        if room < 0.5:
            window = min(window, max(0.0, self.counters.furthest - now) * 2 * room)
        return instants.start_of(math.nextafter(now + window, _INFINITY))

    def batch(self) -> int:
        """The most steps to speculate between two polls."""
        return self.lead // 8

    def review(self) -> None:
        """When safe work has run out. The collector visits each process that is ahead, so it waits until that pays."""
        counters, final = self.counters, self.kernel.committed()
        if not instants.before(self.collected, final):
            return
        if counters.history:
            fresh = counters.speculated - self.collected_after
            if 2 * fresh < len(self.collector.histories) and 3 * counters.history < self.limit():
                if counters.committed - self.committed < max(_SAMPLE, self.lead):
                    return
            self.collector.collect(final)
        self.collected, self.collected_after = final, counters.speculated
        self.steer(final[0])

    def steer(self, now: float) -> None:
        counters, kernel = self.counters, self.kernel
        committed = counters.committed - self.committed
        if committed < max(_SAMPLE, self.lead) or now == _INFINITY:
            return
        waste = (counters.rolled_back - self.rolled_back) / max(_SAMPLE, counters.speculated - self.speculated)
        if waste > 0.05 and self.stride:
            self.stride //= 2
        elif waste > 0.08:
            self.lead = max(_SHORTEST_LEAD, self.lead * 7 // 10)
        elif waste < 0.03 and self.lead < _LONGEST_LEAD:
            self.lead = min(_LONGEST_LEAD, self.lead * 7 // 5)
        elif waste < 0.03:
            self.stride = min(self.lead // 3, 2 * self.stride + 32) if counters.step_seconds < _CHEAP else 0
        spacing = max(0.0, now - self.time) / committed
        self.spacing += (spacing - self.spacing) * (0.25 if self.spacing else 1.0)
        kernel.front, kernel.stride = kernel.lbts, self.spacing * self.stride
        if self.adaptive:
            self.window, self.most = self.spacing * self.lead, 4 * self.lead
            lookahead = kernel.by_eets.least()[0] - kernel.by_epts.least()[0]
            if _PLENTY * self.spacing < lookahead < 4 * self.most * self.spacing:
                self.most = int(lookahead / self.spacing / 4)
        self.time, self.committed = now, counters.committed
        self.speculated, self.rolled_back = counters.speculated, counters.rolled_back


class Parking:
    """The processes that have come to the end of their own `time_window`, until LBTS lets each go on."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.queue: list[tuple[float, int]] = []  # a heap of times and ids
        self.parked: dict[int, tuple[float, Callable[[], None]]] = {}

    def park(self, pid: int, until: float, resume: Callable[[], None]) -> None:
        if pid not in self.parked or until < self.parked[pid][0]:
            heapq.heappush(self.queue, (until, pid))
        else:
            until = self.parked[pid][0]
        self.parked[pid] = until, resume

    def wake(self) -> None:
        while self.queue and self.queue[0][0] <= self.kernel.lbts[0]:
            if (parked := self.parked.pop(heapq.heappop(self.queue)[1], None)) is not None:
                parked[1]()
