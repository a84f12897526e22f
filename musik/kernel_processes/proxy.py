"""The kernel process that stands for a remote rank, and sends eagerly."""

from __future__ import annotations

from musik.core.kernel import Process
from musik.core.message import Message
from musik.kernel_processes.traffic import Traffic
from musik.services import flags, payloads

_MOST_EVENTS = 1024
_MOST_BYTES = 1 << 16


class Proxy(Process):
    """Bundles the messages for one rank. A bundle goes when it is full, by count or bytes, or when the batch ends."""

    def __init__(self, traffic: Traffic, rank: int, most_events: int | None) -> None:
        self.traffic, self.most_events = traffic, most_events or _MOST_EVENTS
        self.bundle = self.traffic.bundle_for(rank)

    def deliver(self, message: Message) -> None:
        self.forward(message)

    def forward(self, message: Message) -> None:
        bundle = self.bundle
        self.traffic.add(bundle, message)
        if message.flags & flags.ANTI:  # they do not fill a bundle, so all of one rollback travel together
            self.traffic.anti_sent += 1
            return
        self.traffic.remote_sent += 1
        bundle.events += 1
        if message.data is not None:
            bundle.size += payloads.bytes_in(message.data, 3)
        if bundle.events >= self.most_events or bundle.size >= _MOST_BYTES:
            self.traffic.send(bundle)

    def release_all(self) -> None:
        """Hold nothing back: the run is pausing, and all speculation has been undone."""
