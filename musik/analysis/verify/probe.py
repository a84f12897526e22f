"""Watch a model from outside, on the real kernel.

Each process is given a subclass of its own class, in which the handlers pass through a `Probe`. Under the
process's class lies `_Tap`, through which passes all that it asks of the kernel. The probe logs each event with
`record`, so the log holds exactly the events that committed, in the same order however the model was run.
"""

import contextlib
import copy
import copyreg
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from musik.analysis.fingerprint import Fingerprint, fingerprint, fingerprints
from musik.core.kernel import Process
from musik.model import Model
from musik.services.events import Event, Handle
from musik.services.kinds.bag import BagProcess
from musik.services.process import SimProcess, exempt_from_rollback, portable_state, set_portable_state

T = TypeVar("T")

LOG = "musik.verify"
SEQUENTIAL: dict[str, Any] = {"ranks": 1, "sync": "conservative", "transport": "simulated"}  # under a launcher too
Action = tuple[str, Fingerprint]  # a call to the kernel, and its arguments by name
Handler = Callable[[list[Event]], None]


class Step(NamedTuple):
    """One call of a handler. `events` is empty for `init`, and `state` for any process but the one in focus."""

    time: float
    process: int
    kind: str
    events: tuple[Fingerprint, ...]
    actions: tuple[Action, ...]
    draws: int
    state: tuple[tuple[str, Fingerprint], ...]


class Probe:
    """Logs each handler's event and actions and, for the process `focus`, the state that it leaves."""

    def __init__(self, focus: int | None = None) -> None:
        self.focus = focus
        self.actions: list[Action] = []
        self.busy = False

    def handle(self, process: SimProcess, handler: Handler, events: list[Event]) -> None:
        """Stand in for `init`, `execute` or `execute_bag`."""
        received, draws = tuple(map(describe_event, events)), process.rng.draws
        self.actions = []
        handler(events)
        state = tuple(fingerprints(state_of(process)).items()) if process.id == self.focus else ()
        draws = process.rng.draws - draws
        step = Step(process.now, process.id, type(process).__name__, received, tuple(self.actions), draws, state)
        SimProcess.record(process, LOG, step=step)

    def commit(self, process: SimProcess, commit: Callable[[], None]) -> None:
        """Stand in for `commit`."""
        commit()

    def act(self, process: SimProcess, name: str, arguments: dict[str, object], call: Callable[[], T]) -> T:
        """Stand in for a call to the kernel."""
        self.actions.append((name, fingerprint(arguments)))
        return call()


def describe_event(event: Event) -> Fingerprint:
    return fingerprint({"source": event.source, "priority": event.priority, "data": event.data})


def state_of(process: SimProcess) -> dict[str, object]:
    """The attributes that a rollback must restore."""
    exempt = exempt_from_rollback(process)
    return {name: value for name, value in process.kernel_attributes().items() if name not in exempt}


# The probed classes find the probe here. The first is for a real rank, which is inside no block of `reporting_to`.
_probes: list[Probe] = [Probe()]
_classes: dict[type, type[SimProcess]] = {}


@contextlib.contextmanager
def reporting_to(probe: Probe) -> Iterator[None]:
    """Inside this block, probed processes report to `probe`."""
    _probes.append(probe)
    try:
        yield
    finally:
        _probes.pop()
        while _classes:
            kind = _classes.popitem()[1]
            del globals()[kind.__qualname__], copyreg.dispatch_table[type(kind)]


@contextlib.contextmanager
def probed(model: Model, probe: Probe) -> Iterator[Model]:
    """A model like `model` whose processes report to `probe`. It can run inside this block."""
    twin = copy.copy(model)
    twin._batches = [
        batch._replace(factory=functools.partial(_make, probe.focus, batch.factory)) for batch in model._batches
    ]
    with reporting_to(probe):
        yield twin


def _make(focus: int | None, make: Callable[..., SimProcess | Process], *arguments: object) -> SimProcess | Process:
    _probes[0].focus = focus
    process = make(*arguments)
    return _attach(process) if isinstance(process, SimProcess) else process  # not a kind that can be probed


def _probed_class(focus: int | None, base: type[SimProcess]) -> type[SimProcess]:
    """What the pickle of a probed class calls, so that any interpreter which has the model's class can load it."""
    _probes[0].focus = focus
    return _classes.get(base) or _subclass(base)


def _attach(process: SimProcess) -> SimProcess:
    if isinstance(process, _Tap):
        return process
    kind = _classes.get(type(process)) or _subclass(type(process))
    try:
        process.__class__ = kind
    except TypeError:  # a compiled class
        state, process = portable_state(process), kind.__new__(kind)
        set_portable_state(process, state)
    return process


def _subclass(base: type[SimProcess]) -> type[SimProcess]:
    name = f"_Probed{base.__name__}"
    while name in globals():
        name += "_"
    namespace = {"__slots__": (), "__module__": __name__, "__qualname__": name}
    bases = (_Tap,) if base is SimProcess else (base, _Tap)
    metaclass = type("_Probing", (type(base),), {})
    copyreg.pickle(metaclass, lambda _: (_probed_class, (_probes[-1].focus, base)))
    kind: type[SimProcess] = metaclass(base.__name__, bases, namespace)
    handlers: dict[str, Callable[..., object]] = {
        "init": lambda self: _through(self, lambda _: _init(base, self), []),
        "execute": lambda self, event: _through(self, lambda one: base.execute(self, one[0]), [event]),
    }
    if issubclass(base, BagProcess):
        handlers["execute_bag"] = lambda self, events: _through(self, lambda bag: base.execute_bag(self, bag), events)
    if base.commit is not SimProcess.commit:
        handlers["commit"] = lambda self, event: _probes[-1].commit(self, lambda: base.commit(self, event))
    if base.result is not SimProcess.result:
        handlers["result"] = lambda self: _result(base, self)
    if base.__reduce__ is not SimProcess.__reduce__ or base.__reduce_ex__ is not SimProcess.__reduce_ex__:
        handlers["__reduce_ex__"] = lambda self, protocol: _still_probed(*base.__reduce_ex__(self, protocol))
    for method, handler in handlers.items():  # only now, since some bases refuse a subclass that overrides them
        setattr(kind, method, handler)
    globals()[name] = _classes[base] = kind
    return kind


def _init(base: type[SimProcess], process: SimProcess) -> None:
    assert process.kernel_context is not None
    process.kernel_context.constants.meet(base)  # the kernel met the probed class, and took it for a library's
    base.init(process)


def _result(base: type[SimProcess], process: SimProcess) -> object:
    """A model need not have a result at the early times at which its check pauses."""
    try:
        return base.result(process)
    except Exception as error:
        return f"<{type(error).__name__}: {error}>"


def _still_probed(make: Any, arguments: Any, *rest: object) -> tuple[object, ...]:
    """A process's own reduction may name the model's class."""
    return _make, (_probes[-1].focus, make, *arguments), *rest


def _through(process: SimProcess, handler: Handler, events: list[Event]) -> None:
    probe = _probes[-1]
    if probe.busy:  # one handler calls another
        return handler(events)
    probe.busy = True
    try:
        return probe.handle(process, handler, events)
    finally:
        probe.busy = False


class _Tap(SimProcess):
    """Comes just before SimProcess in the order of bases, so it sees calls after any override by the model."""

    __slots__ = ()

    def send(self, to: int | str, delay: float, data: object = None, priority: int = 0) -> Handle:
        # Compiled callers give `priority` by position.
        call = functools.partial(super().send, to, delay, data, priority=priority)
        return _probes[-1].act(self, "send", {"to": to, "delay": delay, **_extras(data, priority)}, call)

    def kernel_send_at(self, to: int | str, time: float, data: object, priority: int) -> Handle:
        call = functools.partial(super().kernel_send_at, to, time, data, priority)
        return _probes[-1].act(self, "send_at", {"to": to, "time": time, **_extras(data, priority)}, call)

    def publish(self, group: str, delay: float, data: object = None, *, priority: int = 0) -> None:
        call = functools.partial(super().publish, group, delay, data, priority=priority)
        _probes[-1].act(self, "publish", {"group": group, "delay": delay, **_extras(data, priority)}, call)

    def retract(self, handle: Handle) -> bool:
        return _probes[-1].act(self, "retract", {"handle": handle}, functools.partial(super().retract, handle))

    def record(self, kind: str, /, **fields: object) -> None:
        call = functools.partial(super().record, kind, **fields)
        _probes[-1].act(self, "record", {"kind": kind, "fields": fields}, call)

    def print(self, *values: object) -> None:
        text = " ".join(map(str, values))
        _probes[-1].act(self, "print", {"text": text}, functools.partial(super().print, text))

    def stop(self, delay: float | None = None) -> None:
        _probes[-1].act(self, "stop", {"delay": delay}, functools.partial(super().stop, delay))

    def subscribe(self, group: str) -> None:
        _probes[-1].act(self, "subscribe", {"group": group}, functools.partial(super().subscribe, group))

    def unsubscribe(self, group: str) -> None:
        _probes[-1].act(self, "unsubscribe", {"group": group}, functools.partial(super().unsubscribe, group))

    def terminate(self) -> None:
        _probes[-1].act(self, "terminate", {}, super().terminate)

    def spawn(self, process: SimProcess, delay: float | None = None) -> int:
        if not isinstance(process, SimProcess):
            return super().spawn(process, delay)  # the kernel explains
        kind = type(process)
        arguments = {"kind": kind, "attributes": process.kernel_attributes(), "delay": delay}
        try:
            return _probes[-1].act(self, "spawn", arguments, functools.partial(super().spawn, _attach(process), delay))
        finally:
            if type(process) is not kind:
                process.__class__ = kind


@functools.lru_cache(maxsize=256)
def untapped_call(kind: type) -> str | None:
    """A call to the kernel that a probed class overrides without `super()`, and so may make unseen."""
    for base in kind.__mro__[: kind.__mro__.index(_Tap)]:
        for name in sorted(vars(base).keys() & vars(_Tap).keys()):
            if isinstance(method := vars(base)[name], types.FunctionType) and "super" not in method.__code__.co_names:
                return name
    return None


def _extras(data: object, priority: int) -> dict[str, object]:
    return ({} if data is None else {"data": data}) | ({"priority": priority} if priority else {})
