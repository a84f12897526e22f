"""The record of one speculative step. entry.pyx is the compiled twin."""

from __future__ import annotations

from typing import Any

from musik.core.message import Message
from musik.services.errors import Fault


class Entry:
    """All that it takes to undo a step, or to commit it."""

    message: Message  # the last that it took, which places it in order
    taken: list[Message] | None = None  # all that it took, if more than that one
    executed: int = 0  # how many events ran
    events: list[Any] | None = None  # as executed, for `undo`
    to_commit: list[Any] | None = None  # as they were after execution, for `commit`
    changes: bool = False  # whether it may have changed state
    snapshot: Any = None  # the state before it, if that was saved
    sent_first: Message | None = None
    sent_later: list[Message] | None = None
    rows: list[Any] | None = None
    fault: Fault | None = None
    # The process's counters and switches before it:
    draws: int = 0
    sent: int = 0
    spawned: int = 0
    alive: bool = True
    flag: Any = None
