"""One rank's traffic with the others: bundles out, bundles in, and the books that LBTS keeps of both."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel
from musik.core.lbts import Reduction
from musik.core.message import Message
from musik.services import flags
from musik.state.constants import Constants
from musik.transport import wire
from musik.transport.base import Transport

_HEADER = struct.Struct("=q")  # the sender's epoch, or _NULL
_PROMISE = struct.Struct("=qdq")
_NULL = -1


class Traffic:
    def __init__(self, kernel: Kernel, transport: Transport, constants: Constants, lbts: Reduction) -> None:
        self.kernel, self.transport, self.constants, self.lbts = kernel, transport, constants, lbts
        self.waiting: list[Callable[[], None]] = []  # the `flush` of each proxy with a bundle begun
        self.remote_sent = self.remote_received = self.anti_sent = self.forwarded = 0
        self.bundles = self.bytes_sent = self.null_messages = 0
        self.in_transit = 0  # bundles and null messages sent, less those received
        self.promises: dict[int, Instant] = {}  # the latest null message from each rank that sends them
        self.sent_to: defaultdict[int, int] = defaultdict(int)  # messages, by rank
        self.misdirected: set[tuple[int, int]] = set()  # a rank, and a process that it did not know had moved

    def send(self, rank: int, messages: list[Message], earliest: Instant) -> None:
        bundle = _HEADER.pack(self.lbts.sent(earliest)) + wire.pack(messages, self.constants)
        self.sent_to[rank] += len(messages)
        self.bundles += 1
        self.transmit(rank, bundle)

    def promise(self, rank: int, instant: Instant) -> None:
        """Send a null message, after all that it does not cover."""
        self.flush()
        self.null_messages += 1
        self.transmit(rank, _PROMISE.pack(_NULL, *instant))

    def transmit(self, rank: int, data: bytes) -> None:
        self.in_transit += 1
        self.bytes_sent += len(data)
        self.transport.send(rank, data)

    def flush(self) -> None:
        """Send every bundle begun. The rank does so after each batch's worth of work, which bounds a bundle's age."""
        while self.waiting:
            self.waiting.pop()()

    def receive(self) -> bool:
        """Deliver all that has arrived. Return whether there was anything."""
        arrived = False
        while (incoming := self.transport.receive()) is not None:
            source, data = incoming
            arrived = True
            self.in_transit -= 1
            (epoch,) = _HEADER.unpack_from(data)
            if epoch == _NULL:
                self.promises[source] = _PROMISE.unpack(data)[1:]
            else:
                self.lbts.received(epoch)
                self.deliver(source, wire.unpack(memoryview(data)[_HEADER.size :], self.constants))
        return arrived

    def deliver(self, source: int, messages: list[Message]) -> None:
        kernel = self.kernel
        self.remote_received += len(messages)
        for message in messages:
            if instants.before(message.at, kernel.lbts):
                if message.flags & flags.ECHO:
                    continue
                raise AssertionError(f"a message for {message.at} came from rank {source} after LBTS passed it")
            receiver = kernel.reach(message.to)
            if receiver.id != message.to:
                self.forwarded += 1
                self.misdirected.add((source, message.to))
            receiver.deliver(message)
