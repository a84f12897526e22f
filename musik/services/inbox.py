"""The future event list: a queue in which anti-messages annihilate and retractions take effect."""

from __future__ import annotations

from musik.core.message import Message
from musik.services import flags, payloads, queue
from musik.services.queue import Queue


class Inbox(Queue):
    """The messages that a process has yet to handle.

    A new kind of process needs three calls: `put` each message that it is delivered, read `earliest()`, and `take`.
    """

    marks: int  # anti-messages and retractions in the queue
    fresh: int  # of those, how many came since the last pruning

    def __init__(self) -> None:
        Queue.__init__(self)
        self.marks = self.fresh = 0

    def put(self, message: Message) -> bool:
        """Add a message of any kind. Return whether the first event may have changed."""
        first = self.push(message)
        if message.flags & (flags.ANTI | flags.RETRACTION):
            self.marks += 1
            self.fresh += 1
            self.annihilate()
            return True
        return first

    def take(self) -> Message | None:
        """Remove the first event and return it, with its payload as `data`; or None, if it was retracted."""
        self.prune()
        if not self.size:
            return None
        if self.top().flags & flags.RETRACTION:
            self.take_retracted()
            return None
        message = self.take_first().copy()
        message.data = payloads.unload(message, None, False)
        message.flags &= ~(flags.MUTABLE | flags.SHARED)
        return message

    def take_first(self) -> Message:
        message = self.pop()
        if self.marks:
            if message.flags & flags.ANTI:
                raise AssertionError(f"an anti-message from {message.source} to {message.to} found nothing to cancel")
            self.marks -= message.flags & flags.RETRACTION
            self.annihilate()
        return message

    def take_retracted(self) -> list[Message]:
        """Remove the retraction at the top, and every other message about the same event."""
        taken = [self.take_first()]
        while self.size and queue.compare(self.top(), taken[0]) == 0:
            taken.append(self.take_first())
        return taken

    def annihilate(self) -> None:
        """Clear the top of cancelled pairs. An anti-message stays there only while its twin has been executed."""
        while self.size and self.top().flags & flags.ANTI:
            anti = self.pop()
            if not self.size or self.top().serial != anti.serial or queue.compare(self.top(), anti):
                self.push(anti)
                return
            self.marks -= 1 + (self.pop().flags & flags.RETRACTION)

    def prune(self) -> int:
        """Free dead messages once they may fill much of the queue. Return how many retracted events went."""
        if self.fresh < 32 + self.size // 4:
            return 0
        retracted = 0
        for group in self.drain():
            kept = survivors(group)
            retracted += has_event(group) and not has_event(kept)
            for message in kept:
                self.put(message)
        self.fresh = 0
        return retracted

    def drain(self) -> list[list[Message]]:
        """Empty the queue, in order, with the messages about each event together."""
        groups: list[list[Message]] = []
        while self.size:
            if self.top().flags & flags.RETRACTION:
                groups.append(self.take_retracted())
            else:
                groups.append([self.take_first()])
        return groups

    def contents(self) -> list[Message]:
        """Every message, in order, leaving the queue as it is."""
        messages = [message for group in self.drain() for message in group]
        for message in messages:
            self.put(message)
        return messages

    def first_event(self) -> Message | None:
        """The first event that has not been retracted."""
        if not self.marks:
            return self.top() if self.size else None
        events = standing(self.contents())
        return events[0] if events else None


def standing(messages: list[Message]) -> list[Message]:
    """The events, among messages in order, that none of them retracts."""
    events, retraction = [], None
    for message in messages:
        if message.flags & flags.RETRACTION:
            retraction = message
        elif retraction is None or queue.compare(retraction, message):
            events.append(message)
    return events


def has_event(group: list[Message]) -> bool:
    return any([not message.flags & flags.RETRACTION for message in group])  # noqa: C419


def survivors(group: list[Message]) -> list[Message]:
    """Of the messages about one event, those that still matter.

    A final retraction follows its event on the same path, so it takes the event along or finds it gone. Other
    retractions stay, for an anti-message may yet come for them.
    """
    final = {message.serial for message in group if message.flags & flags.FINAL}
    if not final:
        return group
    return [message for message in group if message.flags & flags.RETRACTION and message.serial not in final]
