"""The record of one speculative step. It is no part of the seam for kinds. entry.pyx is the compiled twin."""

from __future__ import annotations

from musik.core.message import Message
from musik.services.committed import Row
from musik.services.errors import Fault
from musik.services.events import Event


class Entry:
    """All that it takes to undo a step, or to commit it."""

    message: Message  # the first that it took
    loud: bool = False  # whether it has more than one event, its sends and one saved thing, or its kind watches it
    taken: list[Message] | None = None  # all that it took, if more than that one
    whole: bool = False  # whether it took all of its instant
    executed: int = 0  # how many events ran
    saved: object = None  # what the host's `save` returned
    changes: bool = False  # whether it takes a snapshot, or coasting from one, to undo it
    snapshot: object = None  # the state before it, if that was saved
    to_commit: tuple[Event, ...] | None = None  # as they were after execution, for `commit`
    sent_first: Message | None = None
    sent_later: list[Message] | None = None
    rows: list[Row] | None = None
    fault: Fault | None = None
    ends: bool = False  # whether the process terminated in it
    # The process's counts, promise and flag before it:
    draws: int = 0
    sent: int = 0
    spawned: int = 0
    notes: int = 0  # the place in those of its instruments
    promised: float = 0.0
    flag: bool | None = None
