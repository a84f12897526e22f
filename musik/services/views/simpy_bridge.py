"""The SimPy bridge: a process that owns a SimPy environment, with ports to other processes."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, ClassVar

from musik.services.events import Event
from musik.services.process import SimProcess
from musik.services.views.simpy_ports import Outport
from musik.services.views.subclassing import check_subclass

if TYPE_CHECKING:
    import simpy


class SimPyProcess(SimProcess):
    """One part of a SimPy model. Write ``setup(env)``, and join the parts with ``outport`` and ``inport``.

    SimPy code may also call the methods of this process: ``send``, ``record``, ``rng`` and the rest. Whatever ``sync``
    says, it speculates only once ``optimistic`` is set.
    """

    kernel_driven = True

    uncut: ClassVar[bool] = False
    """Set it on the class of a part that is a whole SimPy script. The functions of ``random`` then draw from a stream
    that is part of its state, and ``env.now`` stays an integer for as long as it would in SimPy."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        cures = {"init": "rename it to setup(self, env)", "execute": "take what arrives from self.inport()"}
        check_subclass(cls, SimPyProcess, cures, ("setup",))

    def setup(self, env: simpy.Environment) -> None:
        """Make this part's resources, ports and SimPy processes. Do not call ``env.run``."""
        raise NotImplementedError(f"{type(self).__name__} is a SimPyProcess, so it must define setup(self, env)")

    @functools.cached_property
    def env(self) -> simpy.Environment:
        """This part's environment, from ``setup`` on."""
        raise AttributeError(f"{type(self).__name__} has no env until it is in a run; use it in setup, not __init__")

    def inport(self, port: str | None = None) -> simpy.Store:
        """The store, made on first use, into which this port's items arrive.

        The port with no name gets the ``data`` of all other events, whichever kind of process sent them.
        """
        env = self.env
        inports: dict[str | None, simpy.Store] = self.kernel_driver.inports
        if port not in inports:
            import simpy

            inports[port] = simpy.Store(env)
        return inports[port]

    def outport(self, to: int | str, port: str | None = None, *, delay: float | None = None) -> Outport:
        """A link to ``inport(port)`` of process ``to``. Its delay is the lookahead, unless given.

        With no port name, items travel as plain events, which any kind of process can take.
        """
        return Outport(self, to, port, self.lookahead if delay is None else delay, self.env.event().succeed())

    def init(self) -> None:
        try:
            from musik.services.views.simpy_driver import SimPyDriver
        except ModuleNotFoundError as error:
            raise ImportError("a SimPyProcess needs SimPy; install it with `pip install simpy`") from error
        self.kernel_driver = SimPyDriver()
        self.kernel_driver.start(self, is_uncut(type(self)))

    def execute(self, event: Event) -> None:
        self.kernel_driver.execute(self, event, False)

    kernel_execute = execute  # as long as that is not replaced, the host calls the driver itself


def is_uncut(kind: type) -> bool:
    return issubclass(kind, SimPyProcess) and kind.uncut is True
