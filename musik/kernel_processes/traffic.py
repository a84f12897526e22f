"""One rank's traffic with the others: bundles out, bundles in, and the books that LBTS keeps of both."""

from __future__ import annotations

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel
from musik.core.lbts import Reduction
from musik.core.message import Message
from musik.services import flags
from musik.state.constants import Constants
from musik.transport import wire
from musik.transport.base import Transport
from musik.transport.vocabulary import Vocabulary


class Bundle:
    """The messages that are next to go to one rank."""

    def __init__(self, rank: int, vocabulary: Vocabulary) -> None:
        self.rank, self.vocabulary = rank, vocabulary
        self.messages: list[Message] = []
        self.earliest = instants.never()
        self.events = self.size = 0  # by which its proxy judges it full
        self.sent = 0  # messages, in all the bundles before
        self.listed = False
        self.next: Bundle | None = None  # in the list of those begun


class Traffic:
    def __init__(self, kernel: Kernel, transport: Transport, constants: Constants, lbts: Reduction) -> None:
        self.kernel, self.transport, self.constants, self.lbts = kernel, transport, constants, lbts
        self.outgoing: dict[int, Bundle] = {}  # by rank
        self.incoming: dict[int, Vocabulary] = {}
        self.waiting: Bundle | None = None  # the last to be begun
        self.remote_sent = self.remote_received = self.anti_sent = self.forwarded = 0
        self.bundles = self.bytes_sent = self.null_messages = 0
        self.in_transit = 0  # bundles and null messages sent, less those received
        self.promises: dict[int, Instant] = {}  # the latest null message from each rank that sends them
        self.misdirected: set[tuple[int, int]] = set()  # a rank, and a process that it did not know had moved

    def sent_to(self) -> dict[int, int]:
        """Messages, by rank."""
        return {rank: bundle.sent for rank, bundle in self.outgoing.items() if bundle.sent}

    def bundle_for(self, rank: int) -> Bundle:
        return self.outgoing.setdefault(rank, Bundle(rank, Vocabulary(self.constants)))

    def add(self, bundle: Bundle, message: Message) -> None:
        if not bundle.listed:
            bundle.listed, bundle.next, self.waiting = True, self.waiting, bundle
        bundle.messages.append(message)
        bundle.earliest = instants.earlier(bundle.earliest, message.at)

    def send(self, bundle: Bundle) -> None:
        data = wire.pack(self.lbts.sent(bundle.earliest), bundle.messages, bundle.vocabulary)
        bundle.sent += len(bundle.messages)
        del bundle.messages[:]
        bundle.earliest, bundle.events, bundle.size = instants.never(), 0, 0
        self.bundles += 1
        self.transmit(bundle.rank, data)

    def promise(self, rank: int, instant: Instant) -> None:
        """Send a null message, after all that it does not cover."""
        self.flush()
        self.null_messages += 1
        self.transmit(rank, wire.pack_promise(instant))

    def transmit(self, rank: int, data: bytes) -> None:
        self.in_transit += 1
        self.bytes_sent += len(data)
        self.transport.send(rank, data)

    def flush(self) -> None:
        """Send every bundle begun. The rank does so after each batch's worth of work, which bounds a bundle's age."""
        while self.waiting is not None:
            bundle = self.waiting
            self.waiting = bundle.next
            bundle.listed, bundle.next = False, None
            if bundle.messages:
                self.send(bundle)

    def receive(self) -> bool:
        """Deliver all that has arrived. Return whether there was anything."""
        arrived = False
        while True:
            data = self.transport.receive()
            if data is None:
                return arrived
            arrived = True
            self.in_transit -= 1
            epoch = wire.epoch_of(data)
            if epoch < 0:
                self.promises[self.transport.source] = wire.unpack_promise(data)
            else:
                self.lbts.received(epoch)
                source = self.transport.source
                if source not in self.incoming:
                    self.incoming[source] = Vocabulary(self.constants)
                self.deliver(source, wire.unpack(data, self.incoming[source]))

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
