"""The driver of a `SimPyProcess`. Importing this module imports SimPy.

The process sends itself a wake-up for the time of the environment's next event, and then steps the environment through
all that is due. SimPy never cancels an event, so a wake-up is never retracted: when an arrival makes an earlier one
necessary, that goes on top of a stack of those that are pending.
"""

from __future__ import annotations

import math
import random
from typing import Any

import simpy

from musik.services import driver as drivers
from musik.services import requests
from musik.services.driver import Driver
from musik.services.events import Event
from musik.services.process import SimProcess
from musik.services.views.simpy_environment import Environment, Schedule
from musik.services.views.simpy_ports import Parcel
from musik.state import definitions, twister

_WAKE_UP = "musik: SimPy is due"
_SHARED = definitions.SHARED_RANDOM


class SimPyDriver(Driver):
    kernel_fields = ("env", "inports", "wake_ups", "stream")
    __slots__ = ("env", "inports", "stream", "wake_ups")

    def start(self, process: Any, uncut: bool) -> None:
        process.env = env = Environment(process, uncut)
        self.env: Schedule = env
        self.inports: dict[str | None, simpy.Store] = {}
        self.wake_ups = [math.inf]  # the times of those pending, soonest last
        self.stream = random.Random(process.kernel_context.seed + (process.id << 64)) if uncut else None
        self.exchange()
        try:
            process.setup(env)
        finally:
            self.exchange()
        self.arrange(process, False)

    def execute(self, owner: Any, event: Event, direct: bool) -> None:
        self.exchange()
        try:
            data = event.data
            self.env.kernel_catch_up(event.time)
            if type(data) is str and data == _WAKE_UP:
                self.wake_ups.pop()
            else:
                self.take(owner, data, event.source)
                self.env.kernel_catch_up(event.time)
        finally:
            self.exchange()
        self.arrange(owner, direct)

    def exchange(self) -> None:
        """Lend the part's own stream to the module `random`, or take it back."""
        if self.stream is not None:
            twister.swap(self.stream, _SHARED)

    def take(self, process: SimProcess, data: Any, source: int) -> None:
        port, item = data if type(data) is Parcel else (None, data)
        if port not in self.inports:
            has = ", ".join(map(_call, self.inports)) or "no inport"
            raise LookupError(
                f"process {source} sent an item to {_call(port)} of {type(process).__name__} {process.id}, which has "
                f"{has}; correct the name, or call self.{_call(port)} in setup()"
            )
        self.inports[port].put(item)

    def arrange(self, process: SimProcess, direct: bool) -> None:
        """Send a wake-up for the next event, unless one will come by then."""
        due = self.env.kernel_due()
        if due < float(self.wake_ups[len(self.wake_ups) - 1]):
            if direct:
                requests.wake_at(process.kernel_acting("send_at"), due, _WAKE_UP)
            else:
                process.kernel_send_at(process.id, due, _WAKE_UP, 0)
            self.wake_ups.append(due)


def _call(port: str | None) -> str:
    return "inport()" if port is None else f"inport({port!r})"


drivers.register(SimPyDriver)
