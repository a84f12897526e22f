"""The atomic models that come with CD++, under its names for their ports and parameters.

As there, a distribution gives seconds. Every other time is in milliseconds.
"""

import math
from collections import deque
from typing import Any

import musik
from musik.devs.atomic import Atomic, Bag
from musik.devs.cdpp.functions import RANDOM_FUNCTIONS

_PARAMETERS = {
    "constant": ("value",),
    "exponential": ("mean",),
    "poisson": ("mean",),
    "normal": ("mean", "deviation"),
    "chi": ("degreesfreedom",),
}


class _Durations:
    """Draws whole milliseconds from one of CD++'s distributions."""

    def __init__(self, name: str, given: dict[str, float]) -> None:
        self.name = name.lower()
        if self.name not in _PARAMETERS:
            raise ValueError(f"expected a distribution ({', '.join(_PARAMETERS)}), but found `{name}`")
        self.parameters = [given.get(key) for key in _PARAMETERS[self.name]]
        for key, number in zip(_PARAMETERS[self.name], self.parameters, strict=True):
            if not isinstance(number, int | float) or not 0 <= number < 1e15 or (self.name == "chi" and number == 0):
                raise ValueError(f"the {self.name} distribution needs `{key}`, a number above 0; it is {number!r}")

    def draw(self, rng: musik.Rng) -> float:
        if self.name == "constant":
            return float(round(1000 * float(self.parameters[0] or 0), 6) // 1)
        return 1000 * abs(RANDOM_FUNCTIONS[self.name].apply(rng, *self.parameters)) // 1


class _Timed(Atomic):
    """A model that keeps the time of its next output."""

    due = math.inf

    def time_advance(self) -> float:
        return self.due - self.now

    def internal(self) -> None:
        self.due = math.inf


class Generator(_Timed):
    """Outputs `initial`, `initial + increment`, ... on `out`, from time 0 and at random intervals, until `stop`.

    The distributions are constant (value), exponential (mean), poisson (mean), normal (mean, deviation) and
    chi (degreesfreedom).
    """

    inputs, outputs = ("stop",), ("out",)

    def __init__(self, distribution: str, initial: float = 0, increment: float = 1, **parameters: float) -> None:
        self.intervals = _Durations(distribution, parameters)
        self.next, self.increment, self.due = float(initial), increment, 0.0

    def output(self) -> Bag:
        return {"out": [self.next]}

    def internal(self) -> None:
        self.next += self.increment
        self.due = self.now + self.intervals.draw(self.rng)

    def external(self, elapsed: float, bag: Bag) -> None:
        self.due = math.inf


class Queue(_Timed):
    """Keeps what comes on `in`. It offers the oldest on `out` after `preparation`, and drops it on `done`."""

    inputs, outputs = ("in", "done"), ("out",)

    def __init__(self, preparation: float = 1.0) -> None:
        if not preparation >= 0:
            raise ValueError(f"expected a preparation time of 0 or more, but found {preparation}")
        self.preparation = preparation
        self.jobs: deque[Any] = deque()

    def output(self) -> Bag:
        return {"out": [self.jobs[0]]}

    def external(self, elapsed: float, bag: Bag) -> None:
        has_new_head = not self.jobs or "done" in bag
        for _ in range(min(len(bag.get("done", ())), len(self.jobs))):
            self.jobs.popleft()
        self.jobs += bag.get("in", ())
        if has_new_head:
            self.due = self.now + self.preparation if self.jobs else math.inf


class Processor(_Timed):
    """Outputs on `out` the job that came on `in`, a random time later. A new job displaces the one in hand.

    CD++ calls it CPU, and a model file may use either name. The distributions are those of `Generator`.
    """

    inputs, outputs = ("in",), ("out",)

    def __init__(self, distribution: str, **parameters: float) -> None:
        self.durations = _Durations(distribution, parameters)
        self.job: Any = None

    def output(self) -> Bag:
        return {"out": [self.job]}

    def external(self, elapsed: float, bag: Bag) -> None:
        self.job = bag["in"][-1]
        self.due = self.now + self.durations.draw(self.rng)


class Transducer(_Timed):
    """Counts the jobs on `arrived` and `solved`, and reports on them after each interval of `frecuence`.

    `throughput` is the jobs solved for each `timeunit` so far, and `cpuusage` the mean number of unsolved ones.
    """

    inputs, outputs = ("arrived", "solved"), ("throughput", "cpuusage")

    def __init__(self, frecuence: float = 60_000.0, timeunit: float = 60_000.0) -> None:
        if not (frecuence > 0 and timeunit > 0):
            raise ValueError("expected times above 0 for `frecuence` and `timeunit`")
        self.interval = self.due = frecuence
        self.unit = timeunit
        self.arrived = self.solved = 0
        self.load = self.counted_to = 0.0  # unsolved jobs times milliseconds, and the time up to which

    def output(self) -> Bag:
        return {"throughput": [self.solved * self.unit / self.now], "cpuusage": [self._load() / self.now]}

    def internal(self) -> None:
        self.due = self.now + self.interval

    def external(self, elapsed: float, bag: Bag) -> None:
        self.load, self.counted_to = self._load(), self.now
        self.arrived += len(bag.get("arrived", ()))
        self.solved += len(bag.get("solved", ()))

    def _load(self) -> float:
        return self.load + (self.arrived - self.solved) * (self.now - self.counted_to)


BUNDLED: dict[str, type[Atomic]] = {
    "generator": Generator,
    "queue": Queue,
    "processor": Processor,
    "cpu": Processor,
    "transducer": Transducer,
}
