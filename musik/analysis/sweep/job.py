"""One run of a sweep: building its model, running it and measuring it."""

from __future__ import annotations

import copy
import dataclasses
import math
import numbers
import os
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from musik.analysis.sweep.footprint import roots_of
from musik.analysis.sweep.isolation import Isolation
from musik.model import Model
from musik.result import Result
from musik.services.errors import ModelError, ModelWarning, advice_on
from musik.simulation import Simulation
from musik.transport.environment import alone

Measures = dict[str, float]
Course = dict[str, list[tuple[float, float]]]
"""Each monitor's total and weight, from time 0 to each of a series of times."""

Stage = Literal["build", "run", "measure", "executor"]

ONLY_MEASURE = "value"  # the name of a measure that is one number
_WATCHED, _QUICK = 17, 0.02  # of runs of under so many seconds, one in so many; a prime, so that designs take turns


class Run(NamedTuple):
    design: int
    seed: int


class Failure(NamedTuple):
    """`cause` is the `error` without the process and the time, so that failures can be seen to be alike."""

    stage: Stage
    error: str
    cause: str
    traceback: str = ""


Outcome = Measures | Course | Failure


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a worker needs for any run.

    Attributes:
        seeded: Whether `build` takes the seed.
        warm_up: One in place of the model's own.
        points: If there are any, a run has no warm-up, and gives its `Course` at that many times.
    """

    build: Callable[..., Model]
    until: float
    fixed: dict[str, object]
    designs: list[dict[str, object]]
    seeded: bool
    measure: Callable[[Result], object] | None
    options: dict[str, Any]
    warm_up: float | None
    points: int = 0

    def defining(self) -> dict[str, object]:
        """By name, all that its numbers depend on, apart from the design and the seed."""
        fixed = {f"the parameter {name}": value for name, value in self.fixed.items()}
        return {"build": self.build, "measure": self.measure, "until": self.until, "warm_up": self.warm_up, **fixed}

    def code(self) -> list[object]:
        varied = (value for design in self.designs for value in design.values())
        return roots_of([*self.defining().values(), *self.options.values(), *varied])


class Runner:
    """Makes the runs of a job in this interpreter."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.isolation = Isolation(job.code(), {"build": job.build, "measure": job.measure, **job.fixed})
        self.stage: Stage = "build"
        self.made, self.seconds = 0, 0.0  # runs so far, and the time of the last

    def attempt(self, run: Run) -> Outcome:
        began = time.perf_counter()
        try:
            return self.perform(run)
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and error.code == 128 + signal.SIGTERM:
                raise
            return _failure(self.stage, error)
        finally:
            self.made, self.seconds = self.made + 1, time.perf_counter() - began

    def may_trust(self) -> bool:
        """Watching a model's habits is much of a quick run's time. It only warns, unless warnings are errors."""
        if self.made < 2 * _WATCHED or not self.made % _WATCHED or self.seconds > _QUICK:
            return False
        return not any(action == "error" and issubclass(ModelWarning, kind) for action, _, kind, *_ in warnings.filters)

    def perform(self, run: Run) -> Measures | Course:
        job, design = self.job, self.job.designs[run.design]
        with alone(True), self.isolation.around(design, run.seed):
            self.stage = "build"
            model = job.build(**job.fixed, **design, **({"seed": run.seed} if job.seeded else {}))
            if not isinstance(model, Model):
                raise TypeError(f"`build` returned {type(model).__name__}; it must return a musik.Model")
            model = copy.copy(model)
            model.seed, model._trusted, self.stage = run.seed, self.may_trust(), "run"
            if job.warm_up is not None:
                model.warm_up = job.warm_up
            if job.points:
                return self.follow(model)
            with Simulation(model, **job.options) as simulation:
                result = simulation.run(job.until)
            self.stage = "measure"
            return _measures(result, job.measure)

    def follow(self, model: Model) -> Course:
        job, course = self.job, Course()
        model.warm_up = 0.0
        with Simulation(model, **job.options) as simulation:
            for point in range(job.points):
                for name, monitor in simulation.run(job.until * (point + 1) / job.points).monitors.items():
                    course.setdefault(name, [(0.0, 0.0)] * point).append((monitor.total, monitor.weight))
        return course


def _measures(result: Result, measure: Callable[[Result], object] | None) -> Measures:
    measures = {name: monitor.mean for name, monitor in result.monitors.items()}
    if measure is None:
        if not measures:
            raise ValueError("there is nothing to measure; give the model a Tally or a Level, or give a `measure`")
        return measures
    given: Any = measure(result)
    if given is None:
        raise TypeError("`measure` returned None; return a number, or a dict of numbers")
    named = isinstance(given, Mapping) or hasattr(given, "iloc")  # or a series of pandas
    for name, value in given.items() if named else [(ONLY_MEASURE, given)]:
        if not isinstance(name, str):
            raise TypeError(f"`measure` gave {name!r} as a name; give text")
        value = None if type(value).__name__ == "NAType" else value  # of pandas
        if value is not None and (isinstance(value, str) or not _is_number(value)):
            raise TypeError(f"`measure` gave a {type(value).__name__} for {name!r}; give a number, or a dict of them")
        measures[str(name)] = math.nan if value is None else float(value)
    return measures


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) or (hasattr(value, "__float__") and not getattr(value, "ndim", 0))


def _failure(stage: Stage, error: BaseException) -> Failure:
    report = traceback.TracebackException.from_exception(error)
    if isinstance(error, ModelError):
        cause = error.__cause__ or error
        return Failure(stage, str(error), f"{type(cause).__name__}: {cause}", "\n".join(report.__notes__ or ()))
    ours = os.path.dirname(__file__)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    said = f"{type(error).__name__}: {report}{advice_on(error)}"
    return Failure(stage, said, said, "".join(report.format()).rstrip() if report.stack else "")
