"""The statistics of monitors. Readings are pooled by exact sums, so their order makes no difference to any bit."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from musik.services.monitors.readings import Reading, unpack, value_of

_COLUMNS = ("monitor", "count", "mean", "stdev", "min", "median", "95%", "max", "histogram")
_BARS = " ▁▂▃▄▅▆▇█"
_MOST_LISTED = 12  # names in a message
_MOST_BINS = 10_000
_NONE = "no process made a musik.Tally or a musik.Level, or the run has not ended, or `gather` left this rank out"


class Figures:
    """What the monitors of one name have seen. Indexed by a process's id or name, what that process's have.

    A tally weighs each observation alike, and a level each value by how long it lasted. With nothing seen, `count`,
    `weight` and `total` are 0, and the rest is NaN.
    """

    def __init__(self, readings: Sequence[Reading], names: Mapping[str, int]) -> None:
        self.name = readings[0].name
        self._readings, self._names = readings, names

    @functools.cached_property
    def timed(self) -> bool:
        """Whether they are levels."""
        kinds = {reading.timed: reading.process for reading in reversed(self._readings)}
        if len(kinds) > 1:
            raise ValueError(
                f"{self.name!r} is a Tally in process {kinds[False]} and a Level in process {kinds[True]}, "
                "which cannot be pooled; give each kind a name of its own"
            )
        return True in kinds

    @functools.cached_property
    def _filled(self) -> list[Reading]:
        return [reading for reading in self._readings if reading.timed == self.timed and reading.weight]

    @property
    def count(self) -> int:
        """How many observations there were, or how often a level was set."""
        return sum(reading.seen for reading in self._readings if reading.timed == self.timed)

    @property
    def weight(self) -> float:
        """The count of a tally, or the time that the levels cover, summed."""
        return math.fsum(reading.weight for reading in self._filled)

    @property
    def total(self) -> float:
        """The sum of the observations, or the area under the levels."""
        return math.fsum(part for reading in self._filled for part in (reading.high, reading.low))

    @property
    def mean(self) -> float:
        """`total` over `weight`."""
        return min(max(self.total / self.weight, self.min), self.max) if self._filled else math.nan

    @property
    def stdev(self) -> float:
        """For a tally that of a sample, which takes two observations. For a level, that of its value over time."""
        weight, mean = self.weight, self.mean
        freedom = weight if self.timed else weight - 1
        if freedom <= 0:
            return math.nan
        gaps = [(reading, (reading.origin - mean) + reading.shift) for reading in self._filled]
        squares = math.fsum(reading.squares + reading.weight * gap * gap for reading, gap in gaps)
        bias = math.fsum(reading.weight * gap for reading, gap in gaps)  # from the rounding of the mean
        return math.sqrt(max(0.0, squares - bias / weight * bias) / freedom)

    @property
    def min(self) -> float:
        """The least value. One that a level had for no time does not count."""
        return min((reading.least for reading in self._filled), default=math.nan)

    @property
    def max(self) -> float:
        """The greatest, likewise."""
        return max((reading.most for reading in self._filled), default=math.nan)

    def quantile(self, q: float) -> float:
        """The least value that has a share `q` of the weight at or below it, with a relative error under 0.8%."""
        if not isinstance(q, numbers.Real) or not 0 <= q <= 1:
            raise ValueError(f"a quantile is at one share, from 0 to 1, not {q!r}; the median is quantile(0.5)")
        if not self._filled or q in (0, 1):
            return self.max if q else self.min
        values, weights = self._buckets
        running = list(itertools.accumulate(weights))
        return values[bisect.bisect_left(running, q * running[-1] * (1 - 1e-15))]  # 0.07 * 100 is a little over 7

    def histogram(self, bins: int = 32) -> list[tuple[float, float, float]]:
        """At most so many bins of one width, each as its low edge, its high edge and its weight."""
        if not (hasattr(bins, "__index__") and 2 <= bins <= _MOST_BINS):
            raise ValueError(f"a histogram has from 2 to {_MOST_BINS:,} bins, not {bins!r}")
        if not self._filled:
            return []
        values, weights = self._buckets
        first, last = values[0], values[-1]
        # A width that is a power of two, and no less than a bucket's, gives each bin the same share of the buckets.
        width = math.ldexp(1.0, max(-1074, math.frexp(max(-first, last))[1] - 7))
        width = max(width, float(all(value.is_integer() for value in values)))
        while last // width - first // width >= bins:
            width *= 2
        start = int(first // width)
        sums = [0.0] * (int(last // width) - start + 1)
        for value, weight in zip(values, weights, strict=True):
            sums[int(value // width) - start] += weight
        return [(place * width, (place + 1) * width, weight) for place, weight in enumerate(sums, start)]

    @functools.cached_property
    def _buckets(self) -> tuple[list[float], list[float]]:
        """Their values, in order, and their weights."""
        parts: defaultdict[int, list[float]] = defaultdict(list)
        for reading in self._filled:
            for key, weight in reading.weights():
                parts[key].append(weight)
        keys, least, most = sorted(parts), self.min, self.max
        return [min(max(value_of(key), least), most) for key in keys], [math.fsum(parts[key]) for key in keys]

    @functools.cached_property
    def _by_process(self) -> dict[int, list[Reading]]:
        found: dict[int, list[Reading]] = {}
        for reading in self._readings:
            found.setdefault(reading.process, []).append(reading)
        return found

    def __getitem__(self, process: int | str) -> Figures:
        if process not in self:
            raise KeyError(
                f"process {process!r} has no monitor {self.name!r}; `processes` has the ids of those that do"
            )
        return Figures(self._by_process[self._names[process] if isinstance(process, str) else process], self._names)

    def __contains__(self, process: int | str) -> bool:
        return (self._names.get(process) if isinstance(process, str) else process) in self._by_process

    @property
    def processes(self) -> tuple[int, ...]:
        """The ids of those that have such a monitor."""
        return tuple(self._by_process)

    __iter__ = None  # or Python would iterate by index

    def __eq__(self, other: object) -> bool:
        return self._readings == other._readings if isinstance(other, Figures) else NotImplemented

    def __repr__(self) -> str:
        return f"<{self.name!r}: {self._described()}>"

    def _described(self) -> str:
        if self._clashes():
            return "both a Tally and a Level"
        if not self._filled:
            return "no time covered" if self.timed else "no observations"
        extent = f"over a time of {self.weight:.6g}" if self.timed else f"of {self.count:,}"
        return f"mean {self.mean:.6g} {extent}, from {self.min:.6g} to {self.max:.6g}"

    def _clashes(self) -> bool:
        return len({reading.timed for reading in self._readings}) > 1

    def _has_figures(self) -> bool:
        return not self._clashes() and bool(self._filled)

    def _row(self) -> dict[str, float]:
        row = {name: getattr(self, name) for name in ("count", "weight", "total", "mean", "stdev", "min")}
        return row | {"median": self.quantile(0.5), "95%": self.quantile(0.95), "max": self.max}

    def _cells(self) -> tuple[str, ...]:
        """For the columns of a table, after the first."""
        if not self._has_figures():
            return (self._described(),)
        row, size, span = self._row(), max(-self.min, self.max), self.max - self.min
        digits = max(5, 3 + int(math.log10(size / span))) if span else 7  # enough to show the spread
        texts = ["" if math.isnan(row[name]) else f"{row[name]:.{digits}g}" for name in _COLUMNS[2:-1]]
        weights = [weight for _, _, weight in self.histogram(16)]
        bars = "".join(_BARS[math.ceil(weight / max(weights) * 8)] for weight in weights)
        return f"{self.count:,}", *texts, bars


class Monitors(Mapping[str, Figures]):
    """The figures of a run, by name."""

    def __init__(self, packed: Iterable[bytes] = (), names: Mapping[str, int] | None = None) -> None:
        by_name: dict[str, list[Reading]] = {}
        readings = [reading for data in packed for reading in unpack(data)]
        for reading in sorted(readings, key=lambda reading: (reading.name, reading.process, reading)):
            by_name.setdefault(reading.name, []).append(reading)
        self._figures = {name: Figures(readings, names or {}) for name, readings in by_name.items()}

    def summary(self) -> list[dict[str, object]]:
        """A row for each name, ready for a data frame."""
        return [{"monitor": name, **figures._row()} for name, figures in self.items()]

    def __getitem__(self, name: str) -> Figures:
        if name in self._figures:
            return self._figures[name]
        if not self._figures:
            raise KeyError(f"there is no monitor {name!r}: {_NONE}")
        listed = ", ".join(map(repr, itertools.islice(self, _MOST_LISTED))) + ", ..." * (len(self) > _MOST_LISTED)
        raise KeyError(f"there is no monitor {name!r}; the run has {listed}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __repr__(self) -> str:
        return f"{{{', '.join(f'{name!r}: <{figures._described()}>' for name, figures in self.items())}}}"


def table(monitors: Monitors, most: int) -> list[tuple[str, ...]]:
    """A header and a row for each of the first so many, as text. It is empty if there are none."""
    rows = [(name, *figures._cells()) for name, figures in itertools.islice(monitors.items(), most)]
    if len(monitors) > most:
        rows.append((f"and {len(monitors) - most:,} more",))
    return [_COLUMNS, *(row + ("",) * (len(_COLUMNS) - len(row)) for row in rows)] if rows else []
