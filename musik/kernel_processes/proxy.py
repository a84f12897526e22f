"""The kernel process that stands for a remote rank, and sends eagerly."""

from __future__ import annotations

from musik.core import instants
from musik.core.kernel import Process
from musik.core.message import Message
from musik.kernel_processes.traffic import Traffic
from musik.services import flags, payloads

_MOST_EVENTS = 1024
_MOST_BYTES = 1 << 16


class Proxy(Process):
    """Bundles the messages for one rank. A bundle goes when it is full, by count or bytes, or when the batch ends."""

    def __init__(self, traffic: Traffic, rank: int, most_events: int | None) -> None:
        self.traffic, self.rank, self.most_events = traffic, rank, most_events or _MOST_EVENTS
        self.bundle: list[Message] = []
        self.earliest = instants.never()
        self.events = self.size = 0
        self.listed = False

    def deliver(self, message: Message) -> None:
        self.forward(message)

    def forward(self, message: Message) -> None:
        if not self.listed:
            self.listed = True
            self.traffic.waiting.append(self.flush)
        self.bundle.append(message)
        self.earliest = instants.earlier(self.earliest, message.at)
        if message.flags & flags.ANTI:  # they do not fill a bundle, so all of one rollback travel together
            self.traffic.anti_sent += 1
            return
        self.traffic.remote_sent += 1
        self.events += 1
        if message.data is not None:
            self.size += payloads.bytes_in(message.data, 3)
        if self.events >= self.most_events or self.size >= _MOST_BYTES:
            self.send()

    def send(self) -> None:
        self.traffic.send(self.rank, self.bundle, self.earliest)
        self.bundle, self.earliest, self.events, self.size = [], instants.never(), 0, 0

    def flush(self) -> None:
        self.listed = False
        if self.bundle:
            self.send()

    def release_all(self) -> None:
        """Hold nothing back: the run is pausing, and all speculation has been undone."""
