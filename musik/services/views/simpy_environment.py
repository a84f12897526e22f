"""The SimPy environment inside a `SimPyProcess`. Importing this module imports SimPy.

Its events, processes and resources are SimPy's own objects. It makes the commonest of them, and resumes processes,
without running SimPy's code for that, as long as that code is of the known version and nobody has patched it.
"""

from __future__ import annotations

import itertools
import math
from heapq import heappop, heappush
from typing import Any, NoReturn

import simpy
from simpy.events import NORMAL, URGENT, AllOf, AnyOf, Event, Initialize, Process, Timeout
from simpy.resources.base import BaseResource

from musik.services import driver as drivers
from musik.services.objections import ROUNDING
from musik.services.process import SimProcess
from musik.services.views import resuming
from musik.state import attributes
from musik.state.frames.form import describe

_KNOWN = "4.1."
_NEVER = math.inf
_TIMEOUT, _PROCESS, _INITIALIZE = Timeout, Process, Initialize  # these names are variables of C
_NORMAL, _URGENT, _PUSH, _POP = NORMAL, URGENT, heappush, heappop
_RESUME, _SERVE_PUTS, _SERVE_GETS = Process._resume, BaseResource._trigger_put, BaseResource._trigger_get
_OURS = (__name__, "musik.services.views.resuming")


def _is_as_known() -> bool:
    functions: list[object] = [kind.__init__ for kind in (Event, Timeout, Process, Initialize)]
    functions += [simpy.Environment.schedule, _RESUME, _SERVE_PUTS, _SERVE_GETS]
    homes = {getattr(each, "__globals__", {}).get("__package__") for each in functions}
    return simpy.__version__.startswith(_KNOWN) and homes <= {"simpy", "simpy.resources"}


class Schedule:
    """The base of `Environment` that is compiled. SimPy reads and writes the fields that it too has."""

    kernel_fields = ("_now", "_queue", "_eid", "_active_proc", "_owner", "_uncut", "_quick", "_may_step")
    __slots__ = ("_active_proc", "_eid", "_may_step", "_now", "_owner", "_queue", "_quick", "_uncut")

    def __init__(self, owner: SimProcess, uncut: bool) -> None:
        self._owner, self._uncut, self._quick = owner, uncut, _is_as_known()
        self._now: Any = 0 if uncut and not owner.now else owner.now
        self._queue: list[tuple[Any, int, int, Any]] = []
        self._eid = itertools.count()
        self._active_proc: Any = None
        self._may_step = False

    @property
    def now(self) -> Any:
        """The process's time. In ``result`` that is the end of the run, as it is after SimPy's ``run(until)``."""
        context = self._owner.kernel_context
        if context is None:
            raise RuntimeError("this is a copy of a part's environment; use the one that setup() was given")
        return self._now if self._uncut and context.acting else context.now[0]

    @property
    def active_process(self) -> Any:
        return self._active_proc

    def schedule(self, event: Any, priority: Any = NORMAL, delay: Any = 0) -> None:
        if self._quick:
            self.kernel_enter(event, priority, self._now + delay)
        else:
            simpy.Environment.schedule(self, event, priority, delay)  # type: ignore[arg-type]

    def kernel_enter(self, event: Any, priority: int, time: Any) -> None:
        _PUSH(self._queue, (time, priority, next(self._eid), event))

    def timeout(self, delay: Any = 0, value: Any = None) -> Any:
        if delay < 0 and -delay <= ROUNDING * self._now:  # as from `timeout(due - env.now)`
            delay = 0
        if delay < 0 or not self._quick:
            return _TIMEOUT(self, delay, value)  # type: ignore[arg-type]
        event = self.kernel_blank(_TIMEOUT, [])
        event._value, event._delay, event._ok = value, delay, True
        self.kernel_enter(event, _NORMAL, self._now + delay)
        return event

    def process(self, generator: Any) -> Any:
        if not (self._quick and hasattr(generator, "throw")):
            return _PROCESS(self, generator)  # type: ignore[arg-type]
        process = self.kernel_blank(_PROCESS, [])
        start = self.kernel_blank(_INITIALIZE, [process._resume])
        start._value, start._ok = None, True
        process._generator, process._target = generator, start
        self.kernel_enter(start, _URGENT, self._now)
        return process

    def event(self) -> Any:
        return self.kernel_blank(Event, []) if self._quick else Event(self)  # type: ignore[arg-type]

    def all_of(self, events: Any) -> Any:
        return AllOf(self, events)  # type: ignore[arg-type]

    def any_of(self, events: Any) -> Any:
        return AnyOf(self, events)  # type: ignore[arg-type]

    def kernel_blank(self, kind: type, callbacks: list[object]) -> Any:
        event: Any = attributes.blank(kind)
        event.env, event.callbacks = self, callbacks
        return event

    def kernel_due(self) -> float:
        return float(self._queue[0][0]) if len(self._queue) else _NEVER

    def kernel_catch_up(self, now: float) -> None:
        """Process all that is due at `now`, and set the clock to it. Nothing is ever due earlier."""
        while self.kernel_due() <= now:
            if self._quick:
                self.kernel_step()
            else:
                self.kernel_step_openly()
        if not (self._uncut and self._now == now):
            self._now = now

    def kernel_step(self) -> None:
        entry: tuple[Any, ...] = _POP(self._queue)
        self._now, event = entry[0], entry[3]
        callbacks, event.callbacks = event.callbacks, None
        for callback in callbacks:
            self.kernel_call(callback, event)
        if not event._ok and not hasattr(event, "_defused"):
            raise event._value  # and not a copy, as SimPy would: its traceback ends on the model's own line

    def kernel_step_openly(self) -> None:
        """By way of `step`, which a model may have wrapped."""
        self._may_step = True
        self.step()
        if self._may_step:
            raise RuntimeError("env.step has been replaced by a function that does not call it; call it once")

    def step(self) -> None:
        """Refused, but for a call from a wrapper of it."""
        if not self._may_step:
            self.run()
        self._may_step = False
        self.kernel_step()

    def run(self, until: object = None) -> NoReturn:
        """Refused: it would take this part of the model ahead of the others."""
        raise RuntimeError(
            "the environment of a SimPyProcess is run by musik; "
            "remove env.run() and env.step(), and give the end time to musik.run(model, until=...)"
        )

    def kernel_call(self, callback: Any, event: Any) -> None:
        function = resuming.function_of(callback) if self._quick else None
        if function is _RESUME:
            self.kernel_resume(resuming.owner_of(callback), callback, event)
        elif function is _SERVE_GETS:
            if len(resuming.owner_of(callback).get_queue):
                callback(event)
        elif function is not _SERVE_PUTS or len(resuming.owner_of(callback).put_queue):
            callback(event)

    def kernel_resume(self, process: Any, callback: object, event: Any) -> None:
        """Give a process the outcome of its event, and run it until it waits for one that is yet to be processed."""
        self._active_proc, generator = process, process._generator
        ended: list[object] = []
        while True:
            try:
                event = resuming.send(generator, event._value, ended) if event._ok else _throw(generator, event, ended)
            except BaseException as error:
                self.kernel_end(process, False, error.with_traceback(_models_part(error.__traceback__)))
                return
            if event is ended:
                self.kernel_end(process, True, ended[0])
                return
            callbacks = getattr(event, "callbacks", ended)
            if callbacks is ended or getattr(event, "env", self) is not self:
                raise _bad_yield(generator, event)
            if callbacks is not None:
                callbacks.append(callback)
                process._target, self._active_proc = event, None
                return

    def kernel_end(self, process: Any, ok: bool, outcome: object) -> None:
        process._ok, process._value, process._target, self._active_proc = ok, outcome, None, None
        self.kernel_enter(process, _NORMAL, self._now)


def _throw(generator: Any, failed: Any, ended: list[object]) -> object:
    """Each process that waited for a failed event gets an exception of its own."""
    failed._defused, cause = True, failed._value
    error = type(cause)(*cause.args)
    error.__cause__ = cause
    try:
        return generator.throw(error)
    except StopIteration as end:
        ended.append(end.value)
        return ended


def _models_part(traceback: Any) -> Any:
    """Without the calls of musik's that come first, which would keep the kernel's frames in the model's state."""
    while traceback is not None and traceback.tb_frame.f_globals.get("__name__") in _OURS:
        traceback = traceback.tb_next
    return traceback


def _bad_yield(generator: Any, event: object) -> RuntimeError:
    where = describe(generator) if hasattr(generator, "gi_code") else repr(generator)
    if hasattr(event, "callbacks"):
        return RuntimeError(
            f"{where} waits for an event of another environment; use the `env` that this part's setup() was given, "
            "and pass it on as an argument, not in a global variable"
        )
    return RuntimeError(f'In {where}: Invalid yield value "{event}"')


class Environment(Schedule, simpy.Environment):  # type: ignore[misc]
    """An ordinary environment, except that its clock is its process's and that the process does the stepping."""

    def __setattr__(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)
        if name in ("schedule", "step"):  # as to trace events
            self._quick = False

    def __reduce__(self) -> tuple[object, ...]:
        return drivers.reduction(self)


drivers.register(Environment)
