"""The kernel process that takes a rank's `stop` calls, and keeps its horizon."""

from __future__ import annotations

from musik.core.instants import NEVER, Instant
from musik.core.kernel import Process
from musik.core.message import Message
from musik.services.context import Context
from musik.services.event_list import EventList


class Stopper(Process):
    """Holds LBTS at the earliest stop. One that was speculative is cancelled, or else stands when LBTS gets there.

    A message with a lookahead as its payload asks only for a pause, in which null messages are linked again.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.stops, self.pauses = EventList(), EventList()
        self.paused: set[int] = set()  # serials
        self.until = NEVER

    def deliver(self, message: Message) -> None:
        if message.data is not None:
            self.paused.add(message.serial)
        (self.pauses if message.serial in self.paused else self.stops).put(message)
        self.aim(self.until)

    def aim(self, until: Instant) -> None:
        self.until = until
        fault = self.context.committed.fault
        self.kernel.end_at(min(until, fault.horizon if fault else NEVER, self.stops.earliest(), self.pauses.earliest()))

    def take_lookaheads(self) -> list[float]:
        """Those of the children for whom pauses were asked. All speculation must have been undone."""
        lookaheads = [message.data for (message,) in self.pauses.drain()]
        self.paused.clear()
        return lookaheads
