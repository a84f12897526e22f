"""`Simulation` and `run`: the way in."""

from __future__ import annotations

import copy
import functools
import math
import sys
import traceback
import weakref
from collections.abc import Callable
from dataclasses import fields
from typing import Any, Self

from musik.core import kernel
from musik.core.lbts import combine
from musik.engine import SHARED_ERRORS, Engine, Listener
from musik.model import Model
from musik.options import Options, check
from musik.result import Progress, Result
from musik.transport.base import RunError
from musik.transport.environment import launched_rank, launched_size
from musik.transport.simulated import SimulatedWorld

COMPILED = not kernel.__file__.endswith(".py")
"""Whether the compiled form of the core was imported."""


class Simulation:
    """A model in progress. Use it in a `with` statement, or call `close`.

    It builds the processes and calls their `init` at once. The options are those of `run`.
    """

    def __init__(self, model: Model, **options: Any) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"a simulation needs a musik.Model, not {model!r}")
        checked = Options.given(options)
        check("placement", model.placement, next(f.metadata for f in fields(Options) if f.name == "placement"))
        model = copy.copy(model)
        model._batches, model._names, model._inputs = list(model._batches), dict(model._names), list(model._inputs)
        _mention_slow_path()
        self._ranks = checked.ranks or launched_size()
        self._communicator: Any = None  # if this interpreter is itself one of several ranks
        self._engine: Any = self._open(model, checked)
        self._close = weakref.finalize(self, self._engine.close)
        self._call("start", fatal=True)

    def _open(self, model: Model, options: Options) -> Any:
        listener, launched = Listener(_write, None), launched_size()
        if options.transport == "simulated" or self._ranks == launched == 1:
            return Engine(model, options, SimulatedWorld(self._ranks, options.chaos, combine), listener)
        if launched == 1:
            from musik.remote import RemoteEngine

            return RemoteEngine(model, options, self._ranks, listener)
        if self._ranks != launched:
            raise ValueError(f"the launcher started {launched} ranks, but ranks is {self._ranks}; leave ranks out")
        from musik.transport.mpi import MpiWorld, world_communicator

        self._communicator = world_communicator()
        return Engine(model, options, MpiWorld(self._communicator, combine), listener)

    def run(self, until: float = math.inf, *, progress: Callable[[Progress], None] | None = None) -> Result:
        """Run the events before `until`. It may be called again with a later time.

        Args:
            until: The end time, which is exclusive.
            progress: Called a few times a second with the `time` reached, the events `committed`, `executed` and
                `rolled_back`, and the `seconds` spent.
        """
        if not hasattr(until, "__float__") or not until >= 0:
            raise ValueError(f"until must be a number, zero or more, not {until!r}")
        self._engine.listener = Listener(_write, progress)
        return self._call("run", float(until))  # type: ignore[no-any-return]

    def migrate(self, process: int | str, rank: int) -> None:
        """Move a process, given by id or name, to a rank. One that has terminated stays."""
        if not hasattr(rank, "__index__") or not 0 <= rank < self._ranks:
            raise ValueError(f"there is no rank {rank!r}; give one from 0 to {self._ranks - 1}")
        self._call("migrate", process, int(rank))

    def _call(self, name: str, *arguments: Any, fatal: bool = False) -> Any:
        if not self._close.alive:
            raise RunError("this simulation has been closed, or has failed; start another")
        try:
            return getattr(self._engine, name)(*arguments)
        except BaseException as error:
            if self._communicator is not None and not isinstance(error, SHARED_ERRORS):
                traceback.print_exc()
                self._communicator.Abort(1)
            if fatal or not isinstance(error, ValueError):
                self.close()
            raise

    def close(self) -> None:
        """Free the processes, and end any ranks that this simulation started."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def run(model: Model, until: float = math.inf, **options: Any) -> Result:
    """Run a model's events before `until`. The options change how it runs, and never its results.

    Raises:
        ModelError: A process raised an exception or broke a rule.
        RunError: Ranks could not start, or one of them died.
        ValueError: An option is not one of those listed in the manual.
    """
    with Simulation(model, **options) as simulation:
        return simulation.run(until)


def _write(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


@functools.cache
def _mention_slow_path() -> None:
    if not COMPILED and launched_rank() == 0:
        print(
            "musik: running uncompiled, which is slow; install it with a C compiler and no MUSIK_PURE", file=sys.stderr
        )
