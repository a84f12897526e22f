"""Conservative synchronization: wait until LBTS has passed an event, then run it and commit it at once."""

from __future__ import annotations

from typing import Any, ClassVar

from musik.core.instants import Instant
from musik.services.host import Host
from musik.services.process import SimProcess


class ConservativeHost(Host):
    """Runs only what is safe, so it saves nothing and never goes back."""

    def safe_turn(self, limit: Instant, budget: int) -> int:
        return self.run(limit, budget)


class ConservativeProcess(SimProcess):
    """Never speculates, whatever the run asks. Its state is never copied, so it may hold anything."""

    __slots__ = ()
    Host: ClassVar[Any] = ConservativeHost
