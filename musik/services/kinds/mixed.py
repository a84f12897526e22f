"""Speculation that stops while most of it is undone, and starts again after a spell of safe events."""

from __future__ import annotations

from typing import Any, ClassVar

from musik.services.kinds.optimistic import OptimisticHost
from musik.services.process import SimProcess


class MixedHost(OptimisticHost):
    """`sync="adaptive"` gives it to every process that can speculate."""

    def __init__(self, *given: object) -> None:
        super().__init__(*given)  # type: ignore[arg-type]
        self._credit = 8  # earned by speculation that stands, and spent by what is undone
        self._spell = 8  # safe steps between a stop and the next try, which doubles with each stop
        self._wait = 0  # those that are left, while it has stopped

    def review(self, undone: int, stood: int, safe: int) -> None:
        self._credit = min(16, self._credit + stood)  # most of those stood before this turn
        if self._credit == 16:
            self._spell = 8
        self._credit -= undone
        if self._credit <= 0 and not self._wait:
            self._wait, self._spell = self._spell, min(1024, 2 * self._spell)
        if self._wait and safe:
            self._wait = max(0, self._wait - safe)
            self._credit = self._credit if self._wait else 4
        if (undone or safe) and self.flag() == (self._wait > 0):
            self.set_flag(not self._wait)


class MixedProcess(SimProcess):
    """Turns its own flag off while most of its speculation is rolled back, and tries again later."""

    __slots__ = ()
    Host: ClassVar[Any] = MixedHost
    optimistic = True
