"""The process-oriented view: a process written as one generator that waits."""

from __future__ import annotations

from collections import deque
from collections.abc import Coroutine, Generator
from typing import Any

from musik.services.events import Event
from musik.services.views.coroutine_driver import CoroutineDriver, Waiting
from musik.services.views.subclassing import check_subclass


class CoroutineProcess(Waiting):
    """A process whose life is the generator ``run``. When that returns, the process terminates.

    ``run`` waits with ``yield self.wait(...)`` and ``yield self.receive(...)``, and calls other generators with
    ``yield from``. Events that come while it waits for something else are kept in ``mailbox``. It may also be an
    ``async def``, which waits with ``await``. Whatever ``sync`` says, it speculates only once ``optimistic`` is set.
    """

    kernel_driven = True

    mailbox: deque[Event]
    """The events that have arrived and not yet been received, oldest first."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        cures = {"init": "move its lines to the top of run()", "execute": "use `event = yield self.receive()` in run()"}
        check_subclass(cls, CoroutineProcess, cures)

    def run(self) -> Generator[Any, Any, Any] | Coroutine[Any, Any, Any]:
        """The life of the process. Up to its first ``yield`` it runs as ``init`` does for other processes."""
        raise NotImplementedError(f"{type(self).__name__} is a CoroutineProcess, so it must define run(self)")

    def terminate(self) -> None:
        """End the process. ``run`` goes on to its next ``yield`` and is closed there."""
        super().terminate()
        self.kernel_driver.terminated = True

    def init(self) -> None:
        self.kernel_driver = CoroutineDriver()
        self.kernel_driver.start(self)

    def execute(self, event: Event) -> None:
        self.kernel_driver.execute(self, event, False)

    kernel_execute = execute  # as long as that is not replaced, the host calls the driver itself
