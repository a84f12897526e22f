"""Which runs count: the same seeds for each design, and as many of them as it needs.

A design is judged only when all its runs so far have ended, and by those alone. So the runs that count do not depend
on the order in which they end, nor on what an earlier sweep has left.
"""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import math
import numbers
import operator
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from musik.analysis.sweep.designs import MOST_RUNS, Design, listed
from musik.analysis.sweep.intervals import check_confidence, interval
from musik.analysis.sweep.job import Measures, Run


def whole(name: str, value: Any, least: int, most: int = MOST_RUNS) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise ValueError(f"{name} cannot be {value!r}; give a whole number from {least} to {most:,}")
    return operator.index(value)


def seeds_from(base: int) -> Iterator[int]:
    """Distinct seeds below 2**31, which any library takes. Bases that are close give lists that are unrelated."""
    seen = set()
    for number in itertools.count():
        seed = int.from_bytes(hashlib.sha256(f"{base} {number}".encode()).digest()[:4]) >> 1
        if seed not in seen:
            seen.add(seed)
            yield seed


def check_seeds(seeds: Iterable[int]) -> list[int]:
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise ValueError(f"seeds cannot be {seeds!r}; give a list, or give a number of replications")
    checked = [whole("a seed", seed, 0, 2**64 - 1) for seed in listed(seeds, "seeds")]
    if len(set(checked)) < len(checked):
        raise ValueError("seeds has a number twice, and the same run twice would make the intervals too narrow")
    return checked


@dataclasses.dataclass
class Precision:
    """The greatest half-width of the intervals, for all measures or by name, and the most replications to get it."""

    goal: float | Mapping[str, float]
    relative: bool
    confidence: float
    most: int

    def __post_init__(self) -> None:
        check_confidence(self.confidence)
        goals = list(self.goal.values()) if isinstance(self.goal, Mapping) else [self.goal]
        if not goals or not all(isinstance(goal, numbers.Real) and 0 < goal < math.inf for goal in goals):
            raise ValueError(
                f"precision cannot be {self.goal!r}; give a number above 0, such as 0.05, or a dict of them by measure"
            )

    def shortfalls(self, runs: list[Measures]) -> dict[str, float]:
        """The measures that fall short, each with how many times too wide it is. One with no numbers is passed over."""
        names = dict.fromkeys(name for run in runs for name in run)
        goals = self.goal if isinstance(self.goal, Mapping) else dict.fromkeys(names, self.goal)
        found = {}
        for name, goal in goals.items():
            mean, half_width, size = interval((run[name] for run in runs if name in run), self.confidence)
            allowed = goal * abs(mean) if self.relative else goal
            if size and not half_width <= allowed:
                found[name] = half_width / allowed if allowed and half_width > 0 else math.inf
        return found


@dataclasses.dataclass
class Ledger:
    """What is known of one design.

    Attributes:
        wanted: How many of the seeds count for it.
        measured: By seed. It may have runs of earlier sweeps that do not count.
        failed: By seed: the `error`, the `traceback` and the `command`.
        imprecise: The measures that were not precise enough after the most replications.
    """

    design: Design
    wanted: int = 0
    measured: dict[int, Measures] = dataclasses.field(default_factory=dict)
    failed: dict[int, dict[str, str]] = dataclasses.field(default_factory=dict)
    imprecise: list[str] = dataclasses.field(default_factory=list)

    def runs(self, seeds: list[int]) -> dict[int, Measures]:
        """Those that count and have finished, in the order of their seeds."""
        return {seed: self.measured[seed] for seed in seeds[: self.wanted] if seed in self.measured}


class Schedule:
    """
    Attributes:
        waiting: The runs to be made.
        total: How many runs are known to count.
        left: How many of those have not ended.
    """

    def __init__(self, ledgers: list[Ledger], seeds: Iterable[int], least: int, precision: Precision | None) -> None:
        self.ledgers, self.source, self.precision = ledgers, iter(seeds), precision
        self.seeds, self.total, self.left, self.open = list[int](), 0, 0, [0] * len(ledgers)
        # Each design's first run comes before any second one, so that a design that cannot run shows early.
        turns = itertools.zip_longest(*(self.extend(design, least) for design in range(len(ledgers))))
        self.waiting: deque[Run] = deque(run for turn in turns for run in turn if run is not None)

    def ended(self, run: Run) -> None:
        """Once its outcome is in the ledger."""
        self.left -= 1
        self.open[run.design] -= 1
        if not self.open[run.design]:
            self.waiting += self.extend(run.design, self.needed(self.ledgers[run.design]))

    def extend(self, design: int, count: int) -> list[Run]:
        ledger = self.ledgers[design]
        while count > ledger.wanted:
            self.seeds += itertools.islice(self.source, max(0, count - len(self.seeds)))
            runs = [Run(design, seed) for seed in self.seeds[ledger.wanted : count] if seed not in ledger.measured]
            self.total, self.left = self.total + count - ledger.wanted, self.left + len(runs)
            ledger.wanted, self.open[design] = count, len(runs)
            if runs:
                return runs
            count = self.needed(ledger)
        return []

    def needed(self, ledger: Ledger) -> int:
        count = ledger.wanted
        if self.precision is None or not (short := self.precision.shortfalls(list(ledger.runs(self.seeds).values()))):
            return count
        if count >= self.precision.most:
            ledger.imprecise = list(short)
            return count
        # A width falls as the root of the count. The estimate is rough, so it is trusted no further than to double.
        growth = min(max(*short.values(), 1.05), math.sqrt(2)) ** 2
        return min(max(round(count * growth), count + 2), self.precision.most)
