"""How far, and whether, processes speculate."""

from __future__ import annotations

import math

from musik.core.instants import Instant
from musik.core.message import Message
from musik.services import flags
from musik.services.counters import Counters

DEFAULT_HISTORY = 4096  # steps on a rank
_SAMPLE = 128  # speculative events between two changes of the window


class Throttle:
    """Bounds one rank's speculation, by a window of time past LBTS and by the size of its history."""

    def __init__(self, counters: Counters, window: float | None, history_limit: int | None) -> None:
        self.counters, self.adaptive = counters, window is None
        self.window = math.inf if window is None else window
        self.history_limit = history_limit or DEFAULT_HISTORY
        self.speculated = self.rolled_back = 0

    def allowance(self) -> int:
        """How many more steps may be speculative."""
        return self.history_limit - self.counters.history

    def bound(self, lbts: Instant) -> Instant:
        """The first instant past the window."""
        return (math.nextafter(lbts[0] + self.window, math.inf), 0)

    def review(self, lbts: Instant) -> None:
        """After a round of LBTS: narrow the window while much is rolled back, and else let it widen."""
        counters = self.counters
        speculated, rolled_back = counters.speculated - self.speculated, counters.rolled_back - self.rolled_back
        if not self.adaptive:
            return
        lead = max(0.0, counters.furthest - lbts[0])
        if speculated >= _SAMPLE:
            self.speculated, self.rolled_back = counters.speculated, counters.rolled_back
            if rolled_back > speculated / 3:
                self.window = max(min(self.window, lead) / 2, lbts[0] * 1e-12, 1e-300)
            elif rolled_back < speculated / 8:
                self.window *= 1.5
        elif rolled_back <= speculated / 3:
            self.window *= 1.03


class Governor:
    """Turns one process's speculation off while most of it is undone, and on again after a spell of safe events."""

    def __init__(self) -> None:
        self.optimistic = True
        self.credit = 8
        self.spell = self.wait = 8

    def stood(self, events: int) -> None:
        self.credit = min(16, self.credit + events)
        if self.credit == 16:
            self.spell = 8

    def undone(self, events: int) -> None:
        self.credit -= events
        if self.credit <= 0 and self.optimistic:
            self.optimistic, self.wait, self.spell = False, self.spell, min(1024, 2 * self.spell)

    def ran_safely(self, events: int) -> None:
        if not self.optimistic:
            self.wait -= events
            if self.wait <= 0:
                self.optimistic, self.credit = True, 4


class Tolerance:
    """Moves a resilient process's stragglers up to its present, and all later messages about them too."""

    def __init__(self, span: float) -> None:
        self.span = span
        self.moved: dict[tuple[Instant, int, int], Instant] = {}

    def admit(self, message: Message, last: Message | None, lbts: Instant) -> Message:
        """The message as the process will see it. `last` is its latest step if the message comes before that."""
        key = message.at, message.source, message.number
        if key not in self.moved:
            if last is None or message.flags & (flags.ANTI | flags.RETRACTION) or last.at[0] - key[0][0] > self.span:
                return message
            self.moved = {old: new for old, new in self.moved.items() if old[0] >= lbts}
            self.moved[key] = (last.at[0], last.at[1] + 4)
        message = message.copy()
        message.at = self.moved[key]
        return message
