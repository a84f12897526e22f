"""The SimPy bridge: a process that owns a SimPy environment, with ports to other processes.

The process sends itself a wake-up for the time of the environment's next event, and then steps the environment through
all that is due. SimPy never cancels an event, so a wake-up is never retracted: when an arrival makes an earlier one
necessary, that goes on top of a stack of those that are pending.
"""

from __future__ import annotations

import math
import random
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from musik.services.events import Event
from musik.services.kinds.conservative import ConservativeProcess
from musik.services.views.subclassing import check_subclass

if TYPE_CHECKING:
    import simpy

_WAKE_UP = "musik: SimPy is due"
_WATCHED_CALLS = 16  # looking at the global generator costs as much as several events, so only the first are watched


class _Parcel(NamedTuple):
    """The payload of an item on its way to a named port."""

    port: str
    item: object


class Outport:
    """The sending end of a link with a delay. It stands where the uncut model had a ``simpy.Store`` to put into."""

    def __init__(self, owner: SimPyProcess, to: int | str, port: str | None, delay: float) -> None:
        self._owner, self._to, self._port, self._delay = owner, to, port, delay
        self._done = owner.env.event().succeed()

    def put(self, item: object, delay: float | None = None) -> simpy.Event:
        """Send a copy of ``item``, with the port's delay or this one. Yielding the result is allowed, and free."""
        payload = item if self._port is None else _Parcel(self._port, item)
        self._owner.send(self._to, self._delay if delay is None else delay, payload)
        return self._done


class SimPyProcess(ConservativeProcess):
    """One part of a SimPy model. Write ``setup(env)``, and join the parts with ``outport`` and ``inport``.

    SimPy code may also call the methods of this process: ``send``, ``record``, ``rng`` and the rest.
    """

    kernel_unsavable = (
        "a SimPyProcess holds SimPy's suspended generators, which Python cannot copy; "
        "write it as a SimProcess with init() and execute()"
    )

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        cures = {"init": "rename it to setup(self, env)", "execute": "take what arrives from self.inport()"}
        check_subclass(cls, SimPyProcess, cures, ("setup",))

    def setup(self, env: simpy.Environment) -> None:
        """Make this part's resources, ports and SimPy processes. Do not call ``env.run``."""
        raise NotImplementedError(f"{type(self).__name__} is a SimPyProcess, so it must define setup(self, env)")

    @property
    def env(self) -> simpy.Environment:
        """This part's environment, from ``setup`` on."""
        return self.__env

    def inport(self, port: str | None = None) -> simpy.Store:
        """The store, made on first use, into which this port's items arrive.

        The port with no name gets the ``data`` of all other events, whichever kind of process sent them.
        """
        if port not in self.__inports:
            import simpy

            self.__inports[port] = simpy.Store(self.__env)
        return self.__inports[port]

    def outport(self, to: int | str, port: str | None = None, *, delay: float | None = None) -> Outport:
        """A link to ``inport(port)`` of process ``to``. Its delay is the lookahead, unless given.

        With no port name, items travel as plain events, which any kind of process can take.
        """
        return Outport(self, to, port, self.lookahead if delay is None else delay)

    def init(self) -> None:
        try:
            from musik.services.views.simpy_environment import Environment
        except ModuleNotFoundError as error:
            raise ImportError("a SimPyProcess needs SimPy; install it with `pip install simpy`") from error
        self.__env = Environment(self)
        self.__inports: dict[str | None, simpy.Store] = {}
        self.__wake_ups = [math.inf]  # the times of those pending, soonest last
        self.__calls_to_watch = _WATCHED_CALLS
        self.__watch(self.setup, self.__env)
        self.__arrange_wake_up(self.now)

    def execute(self, event: Event) -> None:
        if self.__calls_to_watch:
            self.__watch(self.__advance, event)
        else:
            self.__advance(event)

    def __advance(self, event: Event) -> None:
        now, data, env = event.time, event.data, self.__env
        env.catch_up(now)
        if type(data) is str and data == _WAKE_UP:
            self.__wake_ups.pop()
        else:
            port, item = data if type(data) is _Parcel else (None, data)
            if port not in self.__inports:
                raise self.__no_such_port(port, event.source)
            self.__inports[port].put(item)
            env.catch_up(now)
        self.__arrange_wake_up(now)

    def __arrange_wake_up(self, now: float) -> None:
        due = self.__env.peek()
        if due < self.__wake_ups[-1]:
            # `now + (due - now)` can round to either side of `due`. Never be late; from just before, the hop is exact.
            delay = due - now
            while now + delay > due:
                delay = math.nextafter(delay, 0.0)
            self.send(self.id, delay, _WAKE_UP)
            self.__wake_ups.append(now + delay)

    def __watch(self, call: Callable[[Any], None], argument: object) -> None:
        """Make a call, and warn if it draws from the generator that all the parts on a rank share."""
        before = random.getstate()
        call(argument)
        self.__calls_to_watch -= 1
        if random.getstate() != before:
            self.__calls_to_watch = 0
            warnings.warn(
                f"{type(self).__name__} uses the functions of the `random` module, so its results depend on which "
                f"processes share its rank; use self.rng, or a random.Random of its own",
                RuntimeWarning,
                stacklevel=1,
            )

    def __no_such_port(self, port: str | None, source: int) -> LookupError:
        def call(name: str | None) -> str:
            return "inport()" if name is None else f"inport({name!r})"

        has = ", ".join(map(call, self.__inports)) or "no inport"
        return LookupError(
            f"process {source} sent an item to {call(port)} of {type(self).__name__} {self.id}, which has {has}; "
            f"correct the name, or call self.{call(port)} in setup()"
        )
