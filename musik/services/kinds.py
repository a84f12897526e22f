"""Subclasses of `SimProcess` that choose how a process is synchronized, or how it takes its events."""

from __future__ import annotations

from typing import ClassVar

from musik.services.events import Event
from musik.services.process import SimProcess


class ConservativeProcess(SimProcess):
    """Never speculates, whatever the run asks. Its state is never copied, so it may hold anything."""

    __slots__ = ()


class OptimisticProcess(SimProcess):
    """Starts with its flag on. Its state is saved for it."""

    __slots__ = ()
    optimistic = True


class ReversibleProcess(SimProcess):
    """Speculates with no state saved: `undo` computes the way back."""

    __slots__ = ()
    optimistic = True

    def undo(self, event: Event) -> None:
        """Reverse what `execute` did to the attributes, even if it raised. Events are undone latest first.

        The kernel itself takes back sends, records and random draws.
        """
        raise NotImplementedError(f"{type(self).__name__} is reversible, so it must define undo(event)")


class MixedProcess(SimProcess):
    """Turns its own flag off while most of its speculation is rolled back, and tries again later."""

    __slots__ = ()
    optimistic = True


class ResilientProcess(SimProcess):
    """Takes a straggler that is at most `tolerance` late as if it had arrived now, without rolling back.

    This is the one class that gives up exact results: they depend on the ranks, and on the timing of messages.
    """

    __slots__ = ()
    optimistic = True
    tolerance: ClassVar[float] = 0.0


class BagProcess(SimProcess):
    """Takes all the events of one instant in one call. It combines with the other classes."""

    __slots__ = ()

    def execute_bag(self, events: list[Event]) -> None:
        """Handle the events of one instant, given in order. `undo` and `commit` still go event by event."""
        raise NotImplementedError(f"{type(self).__name__} takes bags, so it must define execute_bag(events)")
