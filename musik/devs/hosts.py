"""The processes that run a DEVS model, and the messages between them.

Parallel DEVS divides one time into rounds: imminent models output, then everyone who is imminent or has input makes
one transition. The kernel's steps do that with no coordinator. Step 0 of a time is for timers alone, at which models
send their outputs with no delay; so round r, with its whole bag, is step r + 1. A model whose time advance is zero
cannot be interrupted, so it outputs straight after its transition and needs no timer.

A message is (round, suspects, inlet, values). Its priority is the number of the model or cell that sent it, which
makes the order of a bag independent of which process that lives in.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import musik
from musik.devs.atomic import Atomic, Bag, running
from musik.devs.coupled import listing

ROOT = 0
TIMER = -1  # as a round
_WATCHED_ROUNDS = 200

Route = tuple[int, Any]  # a process and its inlet: a port, or in a block of cells (cell, port)
Suspects = tuple[str, ...]


class Settings(NamedTuple):
    """What every process of one model is told."""

    trace: bool
    max_rounds: int


class Named(NamedTuple):
    """An atomic model's result."""

    name: str
    value: Any


class Mistake(musik.ModelError):
    """A broken rule of DEVS, or a mistake in a model file. Its message says it all, so it has no traceback."""


def sign(error: Exception, who: str, now: float) -> None:
    """Say whose error it is, since the kernel knows only of processes. Call it just before a bare `raise`."""
    if isinstance(error, Mistake):
        error.args, error.__traceback__ = (f"{who} at time {now:.15g}: {error}",), None
    else:
        error.add_note(f"in {who}")


def suspects_of_loop(name: str, turn: int, settings: Settings, events: Sequence[musik.Event]) -> Suspects:
    """Call in each round past the limit. Messages then gather their senders' names, until the loop can be reported."""
    names = {suspect for event in events for suspect in event.data[1]}
    if name in names and turn > settings.max_rounds + _WATCHED_ROUNDS:
        raise Mistake(
            f"time stands still: after {settings.max_rounds:,} rounds at one time, these models are still active: "
            f"{listing(sorted(names))}. Give the loop a delay above zero, or raise max_rounds if it does end"
        )
    return tuple(sorted({name, *names}))


class Root(musik.SimProcess):
    """The top model's ports: it passes inputs on, and records outputs."""

    no_rollback = ("routes", "settings")

    def __init__(self, routes: Mapping[str, Sequence[Route]], settings: Settings) -> None:
        self.routes, self.settings = routes, settings
        self.lookahead = 0.0 if routes else math.inf

    def execute(self, event: musik.Event) -> None:
        _, _, port, values = event.data
        if event.source != musik.EXTERNAL:
            for value in values:
                self.record("output", port=port, value=value)
            return
        if self.settings.trace:
            self.record("messages", round=0, sender=0, port=port, values=values)
        for process, inlet in self.routes[port]:
            self.send(process, 0.0, (0, (), inlet, values))


class AtomicHost(musik.BagProcess):
    """The simulator of one atomic model."""

    no_rollback = ("routes", "settings", "number", "prefix", "name")

    def __init__(
        self, atomic: Atomic, prefix: str, name: str, number: int, routes: dict[str, list[Route]], settings: Settings
    ) -> None:
        self.atomic, self.prefix, self.name, self.number = atomic, prefix, name, number
        self.routes, self.settings = routes, settings
        self.last = 0.0  # when it last made a transition
        self.timer: Any = None

    def init(self) -> None:
        running.host = self
        try:
            self.atomic.init()
            self._set_timer(self.atomic.time_advance())
        except Exception as error:
            sign(error, f"the atomic model {self.prefix}{self.name}", self.now)
            raise
        finally:
            running.host = None

    def execute_bag(self, events: list[musik.Event]) -> None:
        running.host = self
        try:
            turn = events[0].data[0]
            if turn == TIMER:
                self.timer = None
                self._output(0, ())
                return
            bag: Bag = {}
            imminent = False
            for event in events:
                _, _, port, values = event.data
                if port is None:
                    imminent = True
                elif port in bag:
                    bag[port] += values
                else:
                    bag[port] = list(values)

            atomic, now = self.atomic, self.now
            if not imminent:
                if self.timer is not None:
                    self.retract(self.timer)
                    self.timer = None
                atomic.external(now - self.last, bag)
            elif bag:
                atomic.confluent(bag)
            else:
                atomic.internal()
            self.last = now

            advance = atomic.time_advance()
            if advance != 0 and not (advance is not None and advance > 0 and now + advance == now):
                self._set_timer(advance)
            elif turn < self.settings.max_rounds:
                self._output(turn + 1, ())
            else:
                self._output(turn + 1, suspects_of_loop(self.prefix + self.name, turn, self.settings, events))
        except Exception as error:
            sign(error, f"the atomic model {self.prefix}{self.name}", self.now)
            raise
        finally:
            running.host = None

    def result(self) -> Named | None:
        running.host = self
        try:
            value = self.atomic.result()
        finally:
            running.host = None
        return None if value is None else Named(self.prefix + self.name, value)

    def _set_timer(self, advance: float) -> None:
        if advance is None or not advance >= 0:
            raise Mistake(f"time_advance gave {advance!r}; it must give 0 or more, or math.inf to wait for input")
        if advance < math.inf:
            self.timer = self.send(self.id, advance, (TIMER, (), None, ()))

    def _output(self, turn: int, suspects: Suspects) -> None:
        """Send the model's output, and a reminder to itself, to be handled in round `turn`."""
        self.send(self.id, 0.0, (turn, suspects, None, ()))
        bag = self.atomic.output()
        if bag is None:
            return
        if type(bag) is not dict and not isinstance(bag, Mapping):
            raise Mistake(f"output gave {bag!r}; it must give a dict from ports to lists of values, or None")
        for port, listed in bag.items():
            routes = self.routes.get(port)
            if routes is None:
                raise Mistake(f"there is no output port {port!r}; the outputs are {listing(list(self.routes))}")
            if not isinstance(listed, list):
                raise Mistake(f"output gave {listed!r} for port {port!r}; put the values in a list")
            if listed:
                values = tuple(listed)
                for process, inlet in routes:
                    self.send(process, 0.0, (turn, suspects, inlet, values), priority=self.number)
                if self.settings.trace:
                    self.record("messages", round=turn, sender=self.number, port=port, values=values)
