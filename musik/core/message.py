"""The envelope of an event. message.pyx is its compiled twin."""

from __future__ import annotations

from typing import Any

from musik.core.instants import Instant


class Message:
    """What travels from process to process. The kernel reads `to` and `at`; the rest is the receiver's business.

    A receiver orders messages by `at`, `priority`, `source` and `number`, which counts the source's sends.
    `serial` tells apart copies that agree in all four, and `flags` say what kind of message it is.
    """

    __slots__ = ("at", "data", "flags", "number", "priority", "serial", "source", "to")

    def __init__(
        self,
        to: int,
        at: Instant,
        source: int,
        number: int,
        data: Any = None,
        priority: int = 0,
        flags: int = 0,
        serial: int = 0,
    ) -> None:
        self.to, self.at, self.source, self.number = to, at, source, number
        self.data, self.priority, self.flags, self.serial = data, priority, flags, serial

    def __reduce__(self) -> tuple[object, ...]:
        fields = self.to, self.at, self.source, self.number, self.data, self.priority, self.flags, self.serial
        return type(self), fields, getattr(self, "__dict__", None)

    def copy(self) -> Message:
        """An equal message that shares the payload."""
        return Message(self.to, self.at, self.source, self.number, self.data, self.priority, self.flags, self.serial)


def blank(to: int, at: Instant, source: int, number: int) -> Message:
    """A message with no payload. Compiled, this is much quicker than calling the class."""
    return Message(to, at, source, number)
