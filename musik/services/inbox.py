"""`Inbox`: the future event list of a bare `musik.core.Process`."""

from __future__ import annotations

from musik.core.instants import NEVER, Instant
from musik.core.message import Message
from musik.services import flags, payloads
from musik.services.event_list import EventList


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
        self._list.prune()
        if (message := self._list.take_before(NEVER)) is None:
            return None
        if message.flags & flags.ANTI:
            raise AssertionError(f"an anti-message from {message.source} to {message.to} found nothing to cancel")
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
