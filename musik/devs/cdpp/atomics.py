"""The atomic models that come with CD++, under its names for their ports and parameters.

As there, a distribution gives seconds. Every other time is in milliseconds.
"""

import math
import re
from collections import deque
from typing import Any

import musik
from musik.devs.atomic import Atomic, Bag
from musik.devs.cdpp.functions import RANDOM_FUNCTIONS
from musik.devs.cdpp.literals import single, warn_of_bare_time
from musik.devs.cdpp.sections import Section
from musik.devs.cdpp.source import quoted
from musik.devs.coupled import listing

_PARAMETERS = {
    "constant": ("value",),
    "exponential": ("mean",),
    "poisson": ("mean",),
    "normal": ("mean", "deviation"),
    "chi": ("degreesfreedom",),
}
_SIGNED = (("constant", "value"), ("normal", "mean"))  # a time is the size of a draw, so these may be negative


class _Durations:
    """Draws whole milliseconds from one of CD++'s distributions."""

    def __init__(self, name: str, given: dict[str, float]) -> None:
        self.name = name.lower()
        if self.name not in _PARAMETERS:
            raise ValueError(f"expected a distribution ({', '.join(_PARAMETERS)}), but found `{name}`")
        self.parameters = [given.get(key) for key in _PARAMETERS[self.name]]
        for key, number in zip(_PARAMETERS[self.name], self.parameters, strict=True):
            signed = (self.name, key) in _SIGNED
            size = abs(number) if signed and isinstance(number, int | float) else number
            if not isinstance(size, int | float) or not 0 <= size < 1e15 or (self.name == "chi" and size == 0):
                wanted = "a number" if signed else "a number above 0"
                raise ValueError(f"the {self.name} distribution needs `{key}`, {wanted}; it is {number!r}")

    def draw(self, rng: musik.Rng) -> float:
        """CD++ splits 32-bit seconds into whole ones and thousandths, and drops the rest: 2.3 s is 2,299 ms."""
        drawn = (
            self.parameters[0] if self.name == "constant" else RANDOM_FUNCTIONS[self.name].apply(rng, *self.parameters)
        )
        seconds, fraction = divmod(single(abs(drawn or 0)), 1)
        return 1000 * seconds + single(1000 * fraction) // 1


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
    chi (degreesfreedom). They give seconds, so `mean=2` is 2,000 on the model's clock.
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


class ConstGenerator(_Timed):
    """Outputs 0 on `out` after each interval of `frecuency`."""

    outputs = ("out",)

    def __init__(self, frecuency: float) -> None:
        if not frecuency > 0:
            raise ValueError("expected a time above 0 for `frecuency`")
        self.interval = self.due = frecuency

    def output(self) -> Bag:
        return {"out": [0.0]}

    def internal(self) -> None:
        self.due = self.now + self.interval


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

    A job that is a number loses its fraction. CD++ calls it CPU, and a model file may use either name.
    The distributions are those of `Generator`.
    """

    inputs, outputs = ("in",), ("out",)

    def __init__(self, distribution: str, **parameters: float) -> None:
        self.durations = _Durations(distribution, parameters)
        self.job: Any = None

    def output(self) -> Bag:
        return {"out": [self.job]}

    def external(self, elapsed: float, bag: Bag) -> None:
        job = bag["in"][-1]
        self.job = float(math.trunc(job)) if isinstance(job, float) and math.isfinite(job) else job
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
        now = single(self.now)  # CD++ works these out in 32 bits
        throughput = single(self.solved / single(now / single(self.unit)))
        return {"throughput": [throughput], "cpuusage": [single(single(self._load()) / now)]}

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
    "constgenerator": ConstGenerator,
    "queue": Queue,
    "processor": Processor,
    "cpu": Processor,
    "transducer": Transducer,
}


def read_as_cdpp(maker: object, section: Section, arguments: dict[str, float | str]) -> None:
    """Correct the arguments that a section gives a bundled model, where CD++ reads its keys in a way of its own."""
    words = {key: word for key in section.keys if (word := section.first(key))}
    if maker in (ConstGenerator, Queue, Transducer):
        for key in ("frecuency", "preparation", "frecuence", "timeunit"):
            if key in words and key in arguments:
                warn_of_bare_time(words[key])
    if maker not in (Generator, Processor) or (name := str(arguments["distribution"]).lower()) not in _PARAMETERS:
        return
    counters = ("initial", "increment") if maker is Generator else ()
    for key, word in words.items():
        if key in _PARAMETERS[name]:
            if ":" in word.text:
                raise word.expected(f"`{key}` as a number of seconds, such as 2.5")
        elif key in counters:
            digits = re.match(r"[+-]?[0-9]{1,18}", word.text)
            whole = int(digits[0]) if digits else 0
            if whole != arguments[key]:
                word.line.warn(
                    f"as in CD++, {quoted(word.written)} is taken as {whole}; write `{key}` as a whole number"
                )
            arguments[key] = whole
        elif key != "distribution" and not any(key in keys for keys in _PARAMETERS.values()):
            takes = listing([*_PARAMETERS[name], *counters])
            word.line.warn(f"the key {quoted(key)} is ignored; with this distribution, the model takes {takes}")
