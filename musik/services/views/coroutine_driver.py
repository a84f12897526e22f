# cython: embedsignature.format=clinic
"""The driver of a `CoroutineProcess`, and the two calls with which its generator waits.

A wait is arranged by the call that asks for it, so a bad delay is reported on the model's own line; what the generator
then yields is only a token. A timed wait is an event from the process to itself, retracted if the wait ends early.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Coroutine, Generator
from typing import Any

from musik.services import driver as drivers
from musik.services import requests
from musik.services.driver import Driver
from musik.services.events import Event, Handle
from musik.services.objections import ROUNDING
from musik.services.process import SimProcess
from musik.services.views import resuming
from musik.services.views.subclassing import LAST_PRIORITY
from musik.services.views.waits import Interrupt, Wait

_WAKE_UP = "musik: end of a wait"
_TOKEN, _LAST, _FOREVER = Wait.ARRANGED, LAST_PRIORITY, math.inf
_ENDED: list[object] = []


class CoroutineDriver(Driver):
    kernel_fields = ("generator", "wake_up", "receiving", "where")
    __slots__ = ("asked", "direct", "found", "generator", "receiving", "terminated", "wake_up", "where")

    def __init__(self) -> None:
        self.generator: Any = None
        self.wake_up: Handle | None = None
        self.receiving = False
        self.where: Callable[[Event], object] | None = None
        # Within one step:
        self.asked = False  # a wait has been arranged, and not yet yielded
        self.found: Event | None = None  # in the mailbox, so that there is no need to wait
        self.direct = self.terminated = False

    def start(self, process: Any) -> None:
        process.mailbox = deque()
        self.generator = process.run()
        if not isinstance(self.generator, Generator | Coroutine):
            raise TypeError(f"{type(process).__name__}.run() must be a generator: a plain `def` with a `yield` in it")
        self.resume(process, None, None)

    def execute(self, owner: Any, event: Event, direct: bool) -> None:
        self.direct, self.asked, self.terminated, self.found = direct, False, False, None
        data = event.data
        if event.priority == _LAST and type(data) is str and data == _WAKE_UP:
            self.wake_up = None
            self.resume(owner, None, None)
        elif data is not None and isinstance(data, Interrupt):
            data.source = event.source
            self.resume(owner, None, data)
        elif self.receiving and (self.where is None or self.where(event)):
            self.resume(owner, event, None)
        else:
            owner.mailbox.append(event)

    def resume(self, process: SimProcess, value: object, interrupt: object) -> None:
        """End the present wait, and run the generator until it has to wait again."""
        self.receiving, self.where = False, None
        if self.wake_up is not None:
            process.retract(self.wake_up)
            self.wake_up = None
        yielded = resuming.send(self.generator, value, _ENDED) if interrupt is None else self.throw(interrupt)
        while yielded is _TOKEN and self.asked and not self.terminated:
            self.asked = False
            if self.found is None:
                return
            value, self.found = self.found, None
            yielded = resuming.send(self.generator, value, _ENDED)
        self.finish(process, yielded)

    def throw(self, interrupt: object) -> object:
        try:
            return self.generator.throw(interrupt)
        except StopIteration:
            return _ENDED

    def finish(self, process: SimProcess, yielded: object) -> None:
        """The generator has returned, or has yielded after `terminate`, or has yielded what is no wait."""
        if yielded is _ENDED:
            _ENDED.clear()
            if self.asked:
                raise _not_yielded(process)
            if not self.terminated:
                process.terminate()
        elif yielded is _TOKEN and self.asked:
            self.asked = False
            self.generator.close()
        else:  # thrown in, so that the traceback shows the model's line; raised, should the model swallow it
            error = _bad_yield(yielded)
            self.generator.throw(error)
            raise error

    def sleep(self, process: SimProcess, delay: float) -> None:
        if self.direct and (type(delay) is float or type(delay) is int):
            if (span := float(delay)) != _FOREVER:
                self.wake_up = requests.wake_after(process.kernel_acting("wait"), span, _WAKE_UP, _LAST)
        elif delay != _FOREVER:
            self.wake_up = _send_wake_up(process, delay)


class Waiting(SimProcess):
    """The base of `CoroutineProcess` that is compiled."""

    __slots__ = ()

    def wait(self, delay: float = math.inf) -> Wait:
        """``yield`` this to let ``delay`` pass. With no delay, only an ``Interrupt`` ends the wait."""
        driver = _ready(self)
        driver.sleep(self, delay)
        driver.asked = True
        return _TOKEN

    def receive(self, where: Callable[[Event], object] | None = None, *, timeout: float | None = None) -> Wait:
        """``yield`` this to get the oldest event for which ``where(event)`` is true, or ``None`` after ``timeout``.

        An event that arrives at the very instant of the timeout is in time.
        """
        driver = _ready(self)
        if where is not None and not callable(where):
            raise TypeError(f"receive() takes a function of an event, not {where!r}; for a time limit write timeout=")
        if timeout is not None and not (timeout >= 0 or timeout >= -ROUNDING * self.now):
            raise ValueError(f"a timeout must be 0 or more, or None for no limit, not {timeout!r}")
        mailbox = self.mailbox  # type: ignore[attr-defined]
        if len(mailbox):
            driver.found = mailbox.popleft() if where is None else _take(mailbox, where)
        if driver.found is None:
            if timeout is not None:
                driver.sleep(self, timeout)
            driver.receiving, driver.where = True, where
        driver.asked = True
        return _TOKEN


def _ready(process: SimProcess) -> CoroutineDriver:
    """Its driver, if a wait can be arranged."""
    driver = process.kernel_driver
    if type(driver) is not CoroutineDriver:
        raise RuntimeError(f"{type(process).__name__} cannot wait before it has started; wait in run()")
    ready: CoroutineDriver = driver
    if ready.asked:
        raise _not_yielded(process)
    return ready


def _send_wake_up(process: Any, delay: float) -> Handle:
    """By a call of Python's, as a compiled one would give an override its priority by position."""
    handle: Handle = process.send(process.id, delay, _WAKE_UP, priority=_LAST)
    return handle


def _take(mailbox: deque[Event], where: Callable[[Event], object]) -> Event | None:
    for index, event in enumerate(mailbox):
        if where(event):
            del mailbox[index]
            return event
    return None


def _not_yielded(process: SimProcess) -> RuntimeError:
    return RuntimeError(
        f"{type(process).__name__} called wait() or receive() and did not yield it; write `yield self.wait(...)`"
    )


def _bad_yield(yielded: object) -> TypeError:
    if isinstance(yielded, Generator):
        return TypeError("run() yielded a generator; call it with `yield from`")
    what = "the same wait twice" if yielded is _TOKEN else repr(yielded)
    return TypeError(f"run() yielded {what}; write `yield self.wait(delay)` or `yield self.receive()`")


drivers.register(CoroutineDriver)
