"""`Inbox`: the future event list of a bare `musik.core.Process`."""

from __future__ import annotations

from musik.core.instants import NEVER, Instant
from musik.core.message import Message
from musik.services import flags, payloads
from musik.services.event_list import EventList, standing


class Inbox:
    """The messages that a process has yet to handle: `put` each that it is given, read `earliest()`, and `take`."""

    def __init__(self) -> None:
        self._list = EventList()

    @property
    def size(self) -> int:
        """How many messages it holds, anti-messages and retractions included."""
        return self._list.size

    def put(self, message: Message) -> bool:
        """Add a message of any kind. Return whether the first event may have changed."""
        return self._list.put(message)

    def earliest(self) -> Instant:
        """The instant of the first message, or NEVER."""
        return self._list.earliest()

    def take(self) -> Message | None:
        """Remove the first event and return it, with its payload as `data`; or None, if it was retracted."""
        self.prune()
        if not self.size:
            return None
        message = self.take_first()
        if message.flags & flags.RETRACTION:
            self._list.complete([message])
            return None
        message = message.copy()
        message.data = payloads.unload(message, None, False)
        message.flags &= ~(flags.MUTABLE | flags.SHARED)
        return message

    def contents(self) -> list[Message]:
        """Every message, in order, leaving the inbox as it is."""
        return self._list.contents()

    def first_event(self) -> Message | None:
        """The first event that has not been retracted, leaving the inbox as it is."""
        return next(iter(standing(self.contents())), None)

    def take_first(self) -> Message:
        """Remove the first message, which may be a retraction, with its payload still sealed."""
        message = self._list.take_before(NEVER)
        if message is None:
            raise IndexError("the inbox is empty")
        if message.flags & flags.ANTI:
            raise AssertionError(f"an anti-message from {message.source} to {message.to} found nothing to cancel")
        return message

    def take_retracted(self) -> list[Message]:
        """Remove the retraction at the top, and every other message about the same event."""
        return self._list.complete([self.take_first()])

    def drain(self) -> list[list[Message]]:
        """Empty the inbox, in order, with the messages about each event together."""
        return self._list.drain()

    def prune(self) -> int:
        """Free dead messages once they may fill much of the inbox. Return how many retracted events went."""
        return self._list.prune()
