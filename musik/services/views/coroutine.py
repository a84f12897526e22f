"""The process-oriented view: a process written as one generator that waits.

A wait is arranged by the call that asks for it, so a bad delay is reported on the model's own line; what the generator
then yields is only a token. A timed wait is an event from the process to itself, retracted if the wait ends early.
A generator cannot be copied, so the process is conservative.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from musik.services.events import Event, Handle
from musik.services.kinds.conservative import ConservativeProcess
from musik.services.objections import ROUNDING
from musik.services.views.subclassing import LAST_PRIORITY, check_subclass

_WAKE_UP = "musik: end of a wait"
_TOKEN = object()


class Interrupt(Exception):
    """Sent as a payload, it is raised inside a ``CoroutineProcess`` at the ``yield`` where that is waiting.

    Anybody can send one: ``self.send(machine, 1.0, musik.Interrupt("power cut"))``. Where it is caught, ``cause`` is
    what the sender gave and ``source`` is the sender's id.
    """

    def __init__(self, cause: Any = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.source: int | None = None


class CoroutineProcess(ConservativeProcess):
    """A process whose life is the generator ``run``. When that returns, the process terminates.

    ``run`` waits with ``yield self.wait(...)`` and ``yield self.receive(...)``, and calls other generators with
    ``yield from``. Events that come while it waits for something else are kept in ``mailbox``.
    """

    kernel_unsavable = (
        "a CoroutineProcess holds a suspended generator, which Python cannot copy; "
        "write it as a SimProcess with init() and execute()"
    )

    mailbox: deque[Event]
    """The events that have arrived and not yet been received, oldest first."""

    __asked: bool  # a wait has been arranged, and not yet yielded
    __where: Callable[[Event], object] | None
    __found: Event | None  # in the mailbox, so that there is no need to wait
    __wake_up: Handle | None

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        cures = {"init": "move its lines to the top of run()", "execute": "use `event = yield self.receive()` in run()"}
        check_subclass(cls, CoroutineProcess, cures)

    def run(self) -> Generator[Any, Any, Any]:
        """The life of the process. Up to its first ``yield`` it runs as ``init`` does for other processes."""
        raise NotImplementedError(f"{type(self).__name__} is a CoroutineProcess, so it must define run(self)")

    def wait(self, delay: float = math.inf) -> object:
        """``yield`` this to let ``delay`` pass. With no delay, only an ``Interrupt`` ends the wait."""
        if self.__asked:
            raise self.__not_yielded()
        if delay != math.inf:
            self.__wake_up = self.send(self.id, delay, _WAKE_UP, priority=LAST_PRIORITY)
        self.__asked = True
        return _TOKEN

    def receive(self, where: Callable[[Event], object] | None = None, *, timeout: float | None = None) -> object:
        """``yield`` this to get the oldest event for which ``where(event)`` is true, or ``None`` after ``timeout``.

        An event that arrives at the very instant of the timeout is in time.
        """
        if self.__asked:
            raise self.__not_yielded()
        if where is not None and not callable(where):
            raise TypeError(f"receive() takes a function of an event, not {where!r}; for a time limit write timeout=")
        if timeout is not None and not (timeout >= 0 or timeout >= -ROUNDING * self.now):
            raise ValueError(f"a timeout must be 0 or more, or None for no limit, not {timeout!r}")
        self.__found = self.__take(where) if self.mailbox else None
        if self.__found is None:
            if timeout is not None:
                self.wait(timeout)
            self.__receiving, self.__where = True, where
        self.__asked = True
        return _TOKEN

    def terminate(self) -> None:
        """End the process. ``run`` goes on to its next ``yield`` and is closed there."""
        super().terminate()
        self.__terminated = True

    def init(self) -> None:
        self.mailbox = deque()
        self.__asked = self.__receiving = self.__terminated = False
        self.__where = self.__found = self.__wake_up = None
        self.__generator = self.run()
        if not isinstance(self.__generator, Generator):
            raise TypeError(f"{type(self).__name__}.run() must be a generator: a plain `def` with a `yield` in it")
        self.__resume(self.__generator.send, None)

    def execute(self, event: Event) -> None:
        data = event.data
        if event.priority == LAST_PRIORITY and type(data) is str and data == _WAKE_UP:
            self.__wake_up = None
            self.__resume(self.__generator.send, None)
        elif isinstance(data, Interrupt):
            data.source = event.source
            self.__resume(self.__generator.throw, data)
        elif self.__receiving and (self.__where is None or self.__where(event)):
            self.__resume(self.__generator.send, event)
        else:
            self.mailbox.append(event)

    def __take(self, where: Callable[[Event], object] | None) -> Event | None:
        if where is None:
            return self.mailbox.popleft()
        for index, event in enumerate(self.mailbox):
            if where(event):
                del self.mailbox[index]
                return event
        return None

    def __resume(self, enter: Callable[[Any], object], value: object) -> None:
        """End the present wait, and run the generator until it has to wait again."""
        self.__receiving = False
        if self.__wake_up is not None:
            self.retract(self.__wake_up)
            self.__wake_up = None
        while True:
            try:
                yielded = enter(value)
            except StopIteration:
                if self.__asked:
                    raise self.__not_yielded() from None
                if not self.__terminated:
                    self.terminate()
                return
            if yielded is not _TOKEN or not self.__asked:
                # Thrown in, so that the traceback shows the model's line; raised, should the model swallow it.
                error = _bad_yield(yielded)
                self.__generator.throw(error)
                raise error
            self.__asked = False
            if self.__terminated:
                self.__generator.close()
                return
            if self.__found is None:
                return
            enter, value, self.__found = self.__generator.send, self.__found, None

    def __not_yielded(self) -> RuntimeError:
        return RuntimeError(
            f"{type(self).__name__} called wait() or receive() and did not yield it; write `yield self.wait(...)`"
        )


def _bad_yield(yielded: object) -> TypeError:
    if isinstance(yielded, Generator):
        return TypeError("run() yielded a generator; call it with `yield from`")
    what = "the same wait twice" if yielded is _TOKEN else repr(yielded)
    return TypeError(f"run() yielded {what}; write `yield self.wait(delay)` or `yield self.receive()`")
