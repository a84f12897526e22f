"""The future event list: a queue in which anti-messages annihilate and retractions take effect."""

from __future__ import annotations

import copyreg

from musik.core import instants
from musik.core.instants import Instant
from musik.core.message import Message
from musik.services import flags, payloads, queue
from musik.services.queue import Queue


class Inbox(Queue):
    """The messages that a process has yet to handle, in order.

    A bare `musik.core.Process` needs three calls: `put` each message that it is given, read `earliest()`, and `take`.

    Attributes:
        size: How many messages it holds, anti-messages and retractions included.
    """

    __slots__ = ("_marks", "fresh")

    def __init__(self) -> None:
        Queue.__init__(self)
        self._marks = 0  # anti-messages and retractions in the queue
        self.fresh = 0  # of those, how many came since the last pruning

    def __reduce__(self) -> tuple[object, ...]:
        state = self.contents(), getattr(self, "__dict__", {})
        return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]

    def __setstate__(self, state: tuple[list[Message], dict[str, object]]) -> None:
        Inbox.__init__(self)
        for message in state[0]:
            self.put(message)
        getattr(self, "__dict__", {}).update(state[1])

    def put(self, message: Message) -> bool:
        """Add a message of any kind. Return whether the first event may have changed."""
        first = self._push(message)
        if message.flags & flags.MARKS:
            self._marks += 1
            self.fresh += 1
            self.annihilate()
            return True
        return first

    def take(self) -> Message | None:
        """Remove the first event and return it, with its payload as `data`; or None, if it was retracted."""
        self.prune()
        message = self.take_before(instants.never())
        if message is None or message.flags & flags.MARKS:
            self.complete([] if message is None else [message])
            return None
        message = message.copy()
        message.data = payloads.unload(message, None, False)
        message.flags &= ~(flags.MUTABLE | flags.SHARED)
        return message

    def take_before(self, limit: Instant) -> Message | None:
        """Remove the first message, of any kind and with its payload sealed, if it lies before `limit`."""
        message = self._pop_before(limit)
        if self._marks and message is not None:
            self._marks -= message.flags & flags.MARKS != 0
            self.annihilate()
        return message

    def complete(self, taken: list[Message]) -> list[Message]:
        """Add to the messages just taken all others about the same event as the last."""
        while taken and self.size and queue.compare(self.peek(), taken[len(taken) - 1]) == 0:
            taken.append(self.take_before(instants.never()))  # type: ignore[arg-type]
        return taken

    def annihilate(self) -> None:
        # An anti-message stays at the top only while its twin has been executed.
        while self.size and self.peek().flags & flags.ANTI:
            anti = self._pop()
            if not self.size or self.peek().serial != anti.serial or queue.compare(self.peek(), anti):
                self._push(anti)
                return
            self._marks -= 1 + (self._pop().flags & flags.RETRACTION)

    def prune(self) -> int:
        # Free dead messages once they may fill much of the queue, and count the retracted events among them.
        if self.fresh < 32 + self.size // 4:
            return 0
        retracted = 0
        for group in self.drain():
            kept = survivors(group)
            retracted += count_events(group) - count_events(kept)
            for message in kept:
                self.put(message)
        self.fresh = 0
        return retracted

    def drain(self) -> list[list[Message]]:
        # Empty the queue, in order, with the messages about each retracted event together.
        groups = []
        while (message := self.take_before(instants.never())) is not None:
            groups.append(self.complete([message]) if message.flags & flags.RETRACTION else [message])
        return groups

    def contents(self) -> list[Message]:
        """Every message, in order, leaving the queue as it is."""
        messages = [message for group in self.drain() for message in group]
        for message in messages:
            self.put(message)
        return messages

    def holds_event(self) -> bool:
        return bool(standing(self.contents())) if self._marks else self.size > 0


def standing(messages: list[Message]) -> list[Message]:
    """The events, among messages in order, that none of them retracts."""
    events, retraction = [], None
    for message in messages:
        if message.flags & flags.MARKS:
            retraction = message
        elif retraction is None or queue.compare(retraction, message):
            events.append(message)
    return events


def count_events(messages: list[Message]) -> int:
    count = 0
    for message in messages:
        count += not message.flags & flags.MARKS
    return count


def survivors(group: list[Message]) -> list[Message]:
    """Of the messages about one event, those that still matter.

    A final retraction follows its event on the same path, so it takes the event along or finds it gone. Other
    retractions stay, for an anti-message may yet come for them.
    """
    final = {message.serial for message in group if message.flags & flags.FINAL}
    if not final:
        return group
    return [message for message in group if message.flags & flags.RETRACTION and message.serial not in final]
