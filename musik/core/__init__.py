"""The micro-kernel: it names processes, routes messages and schedules, and stores no event.

A `Process` is bare: for a kind of process that has `send`, `rng` and the rest, subclass `musik.Host`.
"""

from musik.core.instants import NEVER, Instant, arrival
from musik.core.kernel import Process
from musik.core.message import Message

__all__ = ["NEVER", "Instant", "Message", "Process", "arrival"]
