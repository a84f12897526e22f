"""The SimPy environment inside a ``SimPyProcess``. Importing this module imports SimPy."""

from __future__ import annotations

from typing import NoReturn

import simpy

from musik.services.process import SimProcess

_step = simpy.Environment.step


class Environment(simpy.Environment):
    """An ordinary environment, except that its clock is its process's and that the process does the stepping."""

    def __init__(self, owner: SimProcess) -> None:
        super().__init__(owner.now)
        self._owner = owner
        # SimPy binds these ahead of time, for speed, only on instances of its own class.
        for name in ("process", "timeout", "event", "all_of", "any_of"):
            setattr(self, name, getattr(self, name))

    @property
    def now(self) -> float:
        """The process's time. In ``result`` that is the end of the run, as it is after SimPy's ``run(until)``."""
        return self._owner.now

    def catch_up(self, now: float) -> None:
        """Process all that is due at ``now``, and set the clock to it. Nothing is ever due earlier."""
        queue = self._queue
        while queue and queue[0][0] <= now:
            event = queue[0][-1]
            try:
                _step(self)
            except Exception as error:
                # For a failed event SimPy raises a copy. The original's traceback ends on the model's own line.
                original = event.value
                if isinstance(original, BaseException) and error.__cause__ is original:
                    raise original from original.__cause__
                raise
        self._now = now

    def run(self, until: object = None) -> NoReturn:
        """Refused: it would take this part of the model ahead of the others."""
        raise RuntimeError(
            "the environment of a SimPyProcess is run by musik; "
            "remove env.run() and env.step(), and give the end time to musik.run(model, until=...)"
        )

    def step(self) -> NoReturn:
        """Refused, as ``run`` is."""
        self.run()
