"""What passes in and out of a `CoroutineProcess`'s generator. It stays uncompiled, as it has a frame to save."""

from __future__ import annotations

import enum
from collections.abc import Generator
from typing import Any


class Interrupt(Exception):
    """Sent as a payload, it is raised inside a ``CoroutineProcess`` at the ``yield`` where that is waiting.

    Anybody can send one: ``self.send(machine, 1.0, musik.Interrupt("power cut"))``. Where it is caught, ``cause`` is
    what the sender gave and ``source`` is the sender's id.
    """

    def __init__(self, cause: Any = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.source: int | None = None


class Wait(enum.Enum):
    """The token for a wait that has been arranged."""

    ARRANGED = 0

    def __await__(self) -> Generator[Wait, Any, Any]:
        return (yield self)  # checkpoints hold a hash of this code
