"""The micro-kernel: it names processes, routes messages and schedules, and stores no event.

Subclass `Process` to add a new kind of synchronization.
"""

from musik.core.instants import NEVER, Instant, arrival
from musik.core.kernel import Process
from musik.core.message import Message

__all__ = ["NEVER", "Instant", "Message", "Process", "arrival"]
