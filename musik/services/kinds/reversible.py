"""Reverse computation: save no state, and have the process undo each event."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from musik.services.errors import ModelError
from musik.services.events import Event
from musik.services.kinds.optimistic import OptimisticHost
from musik.services.process import SimProcess


class ReversibleHost(OptimisticHost):
    process: ReversibleProcess

    @classmethod
    def check(cls, kind: type[SimProcess]) -> None:
        if getattr(kind, "undo", None) is ReversibleProcess.undo:
            raise ModelError(f"{kind.__name__} is reversible, so it must define undo(event)")

    def save(self, events: Sequence[Event]) -> object:
        return events

    def go_back(self, saved: Sequence[Sequence[Event]]) -> None:
        for events in saved:
            for event in reversed(events):
                self.set_clock(event.time)
                self.process.undo(event)


class ReversibleProcess(SimProcess):
    """Speculates with no state saved: `undo` computes the way back."""

    __slots__ = ()
    Host: ClassVar[Any] = ReversibleHost
    optimistic = True

    def undo(self, event: Event) -> None:
        """Reverse what `execute` did to the attributes, even if it raised. Events are undone latest first.

        The kernel itself takes back sends, records and random draws.
        """
        raise NotImplementedError(f"{type(self).__name__} is reversible, so it must define undo(event)")
