"""The generators that come to a rank as copies, and those that are left behind when a process goes.

Neither kind may run its `finally` blocks when it is dropped, except by the model. musik/state/dropping.py says how.
"""

from __future__ import annotations

import weakref
from collections.abc import Iterable

from musik.services.process import SimProcess
from musik.services.rng import Rng
from musik.state import dropping
from musik.state.frames import form


class Copies:
    """It looks into processes only if a generator has been copied since it last did."""

    def __init__(self, rng: Rng) -> None:
        self.rng, self.made = rng, form.copies
        self.armed: weakref.WeakSet[object] = weakref.WeakSet()

    def arm(self, processes: Iterable[SimProcess | None]) -> None:
        """For those that have just been put in the run."""
        if self.made != form.copies:
            self.made = form.copies
            generators = self.within(processes)
            dropping.arm(generators, True)
            self.armed.update(generators)

    def disarm(self, processes: Iterable[SimProcess]) -> None:
        """For those that have been packed, which takes a trial copy, and are about to leave."""
        if self.made != form.copies:
            dropping.arm(self.within(processes), False)

    def within(self, processes: Iterable[SimProcess | None]) -> list[object]:
        living = [process for process in processes if process is not None]
        values = [value for process in living for value in process.kernel_attributes().values()]
        return dropping.within(tuple(values), (self.rng, *living))

    def close(self) -> None:
        dropping.arm(self.armed, False)
