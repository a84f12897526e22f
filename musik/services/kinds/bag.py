"""Steps that take all the events of an instant. It says nothing of when to run, so it combines with any other kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from musik.services.events import Event
from musik.services.host import Host
from musik.services.process import SimProcess


class BagHost(Host):
    process: BagProcess

    def gathers(self, time: float) -> bool:
        return True

    def handle(self, events: Sequence[Event]) -> None:
        self.process.execute_bag(list(events))


class BagProcess(SimProcess):
    """Takes all the events of one instant in one call. It combines with the other classes."""

    __slots__ = ()
    Host: ClassVar[Any] = BagHost

    def execute_bag(self, events: list[Event]) -> None:
        """Handle the events of one instant, given in order. `undo` and `commit` still go event by event."""
        raise NotImplementedError(f"{type(self).__name__} takes bags, so it must define execute_bag(events)")
