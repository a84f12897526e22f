"""Paired, interleaved measurement, shared by the benchmarks.

A machine's speed drifts, so contenders take turns, and a ratio is taken within each round before its median is.

    seconds = interleave({"old": timed(old), "new": timed(new)}, rounds=5)
    print(table(["Form", "Seconds", "Speed-up"],
                [[name, spread(values), ratio(seconds["old"], values)] for name, values in seconds.items()]))
"""

import gc
import math
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

Name = TypeVar("Name")
Sample = TypeVar("Sample")


class Spread(NamedTuple):
    """The median of some measurements, with the least and the greatest. Prints as `1.52 (1.49 to 1.58)`."""

    median: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{figure(self.median)} ({figure(self.low)} to {figure(self.high)})"


def interleave(
    contenders: Mapping[Name, Callable[[], Sample]], rounds: int = 5, seconds: float = math.inf
) -> dict[Name, list[Sample]]:
    """Call each contender once a round and collect what it returns. Odd rounds run backwards, to cancel drift.

    It stops early if another round would take it past `seconds`.
    """
    if rounds < 1:
        raise ValueError(f"rounds is {rounds}; a measurement needs at least 1")
    samples: dict[Name, list[Sample]] = {name: [] for name in contenders}
    order = list(contenders)
    start = time.perf_counter()
    for done in range(1, rounds + 1):
        for name in order:
            gc.collect()  # nobody pays for the garbage of the one before
            samples[name].append(contenders[name]())
        order.reverse()
        if (time.perf_counter() - start) * (done + 1) / done > seconds:
            break
    return samples


def timed(action: Callable[[], object]) -> Callable[[], float]:
    """Make a contender that returns the seconds that `action` takes."""

    def contender() -> float:
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    return contender


def spread(values: Iterable[float]) -> Spread:
    """Summarize measurements."""
    ordered = sorted(values)
    return Spread(statistics.median(ordered), ordered[0], ordered[-1])


def ratio(numerators: Iterable[float], denominators: Iterable[float]) -> Spread:
    """Summarize the ratios of two contenders' measurements, round by round."""
    return spread(above / below for above, below in zip(numerators, denominators, strict=True))


def figure(value: float) -> str:
    """Write a number to three significant digits, or as a whole number from 100 up, and never with an exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a Markdown table whose columns also line up on a terminal."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return figure(value)
    return f"{value:,}" if type(value) is int else str(value)
