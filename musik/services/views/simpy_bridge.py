"""The SimPy bridge: a process that owns a SimPy environment, with ports to other processes.

The process sends itself a wake-up for the time of the environment's next event, and then steps the environment through
all that is due. SimPy never cancels an event, so a wake-up is never retracted: when an arrival makes an earlier one
necessary, that goes on top of a stack of those that are pending.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from musik.services.events import Event
from musik.services.kinds.conservative import ConservativeProcess
from musik.services.views.subclassing import check_subclass

if TYPE_CHECKING:
    import simpy

_WAKE_UP = "musik: SimPy is due"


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
        self.setup(self.__env)
        self.__arrange_wake_up()

    def execute(self, event: Event) -> None:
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
        self.__arrange_wake_up()

    def __arrange_wake_up(self) -> None:
        due = self.__env.peek()
        if due < self.__wake_ups[-1]:
            self.kernel_send_at(self.id, due, _WAKE_UP, 0)
            self.__wake_ups.append(due)

    def __no_such_port(self, port: str | None, source: int) -> LookupError:
        def call(name: str | None) -> str:
            return "inport()" if name is None else f"inport({name!r})"

        has = ", ".join(map(call, self.__inports)) or "no inport"
        return LookupError(
            f"process {source} sent an item to {call(port)} of {type(self).__name__} {self.id}, which has {has}; "
            f"correct the name, or call self.{call(port)} in setup()"
        )
