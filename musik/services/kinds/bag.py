"""Steps that take all the events of an instant. It says nothing of when to run, so it combines with any other kind."""

from __future__ import annotations

from collections.abc import Sequence

from musik.core import instants
from musik.core.message import Message
from musik.services.events import Event
from musik.services.host import Host
from musik.services.process import SimProcess


class BagHost(Host):
    process: BagProcess

    def gather(self, first: Message) -> list[Message] | None:
        taken = [first]
        while (message := self.inbox.take_before(instants.just_after(first.at))) is not None:
            taken.append(message)
        return taken

    def overtakes(self, message: Message, last: Message) -> bool:
        return not instants.before(last.at, message.at)

    def handle(self, events: Sequence[Event]) -> None:
        self.process.execute_bag(list(events))


class BagProcess(SimProcess):
    """Takes all the events of one instant in one call. It combines with the other classes."""

    __slots__ = ()
    Host = BagHost

    def execute_bag(self, events: list[Event]) -> None:
        """Handle the events of one instant, given in order. `undo` and `commit` still go event by event."""
        raise NotImplementedError(f"{type(self).__name__} takes bags, so it must define execute_bag(events)")
