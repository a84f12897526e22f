"""What a model sees of an event. events.pyx is the compiled twin."""

from __future__ import annotations

from typing import Any

from musik.core.instants import Instant
from musik.core.message import Message


class Event:
    """An event, as its receiver sees it.

    Attributes:
        time: When it happens.
        source: The id of its sender, or `EXTERNAL`.
        priority: Low goes first within an instant.
        data: The receiver's own copy of the payload.
        memo: A place for `execute` to leave notes for `undo` and `commit`.
    """

    __slots__ = ("data", "memo", "priority", "source", "time")

    def __init__(self, time: float, source: int, priority: int = 0, data: Any = None, memo: Any = None) -> None:
        self.time, self.source, self.priority, self.data, self.memo = time, source, priority, data, memo

    def __reduce__(self) -> tuple[Any, ...]:
        return Event, (self.time, self.source, self.priority), (None, {"data": self.data, "memo": self.memo})

    def __repr__(self) -> str:
        return f"Event(time={self.time}, source={self.source}, priority={self.priority}, data={self.data!r})"


class Handle:
    """Names an event that was sent, for `retract`. An immutable value that can be kept, pickled and sent.

    Attributes:
        time: When the event arrives.
        source: The id of its sender.
        to: The id of its receiver.
    """

    __slots__ = ("at", "number", "priority", "source", "to")
    at: Instant
    priority: int
    source: int
    number: int
    to: int

    def __init__(self, at: Instant, priority: int, source: int, number: int, to: int) -> None:
        for name, value in {"at": at, "priority": priority, "source": source, "number": number, "to": to}.items():
            object.__setattr__(self, name, value)

    @property
    def time(self) -> float:
        return self.at[0]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"attribute {name!r} of a Handle is not writable")

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (self.at, self.priority, self.source, self.number, self.to)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Handle) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self.source, self.number))

    def __repr__(self) -> str:
        return f"<Handle from {self.source} to {self.to} at {self.time}>"


def event_of(message: Message, data: Any) -> Event:
    return Event(message.at[0], message.source, message.priority, data)


def handle_of(message: Message) -> Handle:
    return Handle(message.at, message.priority, message.source, message.number, message.to)
