# cython: embedsignature.format=clinic, nonecheck=True
"""`Tally` and `Level`. Each only points to its series, so a snapshot of a process passes over it."""

from __future__ import annotations

import copy
import copyreg
import math
import sys
from typing import Any, Self

from musik.services import instruments as equipment
from musik.services import ordinary
from musik.services.monitors import series as all_series
from musik.services.monitors.figures import Figures
from musik.services.monitors.readings import unpack
from musik.services.monitors.series import Series

_MOST = 1e100  # so that sums of squares stay finite


class Monitor:
    __slots__ = ("_series",)
    kernel_noted = True
    _series: Series

    def _begin(self, name: str, timed: bool) -> None:
        kind = type(self).__name__
        if type(self) is not Tally and type(self) is not Level:
            raise TypeError(f"{kind} subclasses a monitor, and rollback would miss its attributes; let it hold one")
        if not isinstance(name, str):
            raise TypeError(f'a {kind} takes the name by which results give it, as in {kind}("stay"), not {name!r}')
        self._series = all_series.made(str.__str__(name), timed)

    def _current(self) -> Series:
        if self._series.original is not None:
            self._series = self._series.original
        return self._series

    @property
    def kernel_series(self) -> Series:
        return self._current()

    def _number(self, value: Any) -> float:
        number = float(value) if type(value) is float or ordinary.is_int(value) else self._converted(value)
        if not -_MOST <= number <= _MOST:
            cure = "leave it out, since no figure could be made of it" if math.isnan(number) else "1e100 is the limit"
            raise ValueError(f"the monitor {self._series.name!r} was given {number}; {cure}")
        return number + 0.0  # no -0.0, which `min` would choose or not by the order of processes

    def _converted(self, value: Any) -> float:
        try:
            if hasattr(value, "__float__") and not isinstance(value, (str, bytes)):
                return float(value)
        except OverflowError:
            return math.inf
        except TypeError:
            pass
        raise TypeError(f"the monitor {self._series.name!r} takes numbers, not {value!r}")

    def _observe(self, number: float, relative: bool) -> None:
        series: Series | None = self._series
        instruments = self._series.instruments
        if instruments is None or self._series.committed or not instruments.is_acting():
            series = self._written()
        if series is not None:
            series.observe(self._number(series.value + number) if relative else number)

    def _written(self) -> Series | None:
        """Where an observation goes, unless it is one that a handler makes with its process's own monitor."""
        series, context = self._current(), equipment.running()
        idle = series.instruments is not None and not series.instruments.is_acting()
        if idle and isinstance(sys.exception(), GeneratorExit):
            return None  # Python is freeing the generators of a process that has gone
        if context is None or context.nursery is not None:
            if series.instruments is not None:
                raise ValueError(f"the monitor {series.name!r} was written to outside init, execute and commit")
            return series
        if not (context.acting or context.committing):
            return None  # in `undo`, and the kernel takes back what was observed
        instruments = equipment.of(context, context.id)
        if series.owner != context.id or (series.instruments is not None and series.instruments is not instruments):
            if series.timed:
                raise context.refuse(
                    f"set the Level {series.name!r}, which is another's or was made outside the run; let each process "
                    "make its own, in init, or in an __init__ that its factory calls"
                )
            series.shared = True
            if series.name not in instruments.series:
                Series(series.name, False).join(instruments, series.name, context.now[0])
            series = instruments.series[series.name]
        elif series.instruments is None:  # a copy, or one that the process had let go of
            original: Series | None = instruments.series.get(series.key)  # type: ignore[arg-type]
            if original is not None and original.name == series.name and original.timed == series.timed:
                series = self._series = original
            else:
                series.join(instruments, None, context.now[0] if series.clock < 0 else series.clock)
        if context.acting and series.committed:
            raise context.refuse(f"wrote to the monitor {series.name!r} in both execute and commit; choose one")
        series.committed = not context.acting
        return series

    def _read(self) -> Series:
        if self._current().shared:
            raise ValueError(
                f"the Tally {self._series.name!r} is shared, so each process keeps what it adds to it; "
                "read `result.monitors`, or let the process make its own, in init"
            )
        return self._series

    def kernel_figures(self, whole: bool) -> Figures:
        series = self._read()
        return Figures(list(unpack(series.reading(series.now(), whole))), {})

    @property
    def name(self) -> str:
        """That under which `Result.monitors` has it."""
        return self._series.name

    @property
    def count(self) -> int:
        """How many observations there have been since the warm-up, or how often a level has been set."""
        return self._read().count

    @property
    def total(self) -> float:
        """The sum of the observations so far, or the area under a level."""
        series = self._read()
        sums = series.sums_at(series.now())
        return sums.high + sums.low

    @property
    def mean(self) -> float:
        """The mean so far. It is NaN until there is something to go by, as are the figures below."""
        series = self._read()
        sums = series.sums_at(series.now())
        return min(max((sums.high + sums.low) / sums.weight, sums.least), sums.most) if sums.weight else math.nan

    @property
    def stdev(self) -> float:
        """The standard deviation so far."""
        return self.kernel_figures(False).stdev

    @property
    def min(self) -> float:
        """The least value so far."""
        return self.kernel_figures(False).min

    @property
    def max(self) -> float:
        """The greatest value so far."""
        return self.kernel_figures(False).max

    def quantile(self, q: float) -> float:
        """The least value that has a share `q` at or below it, with a relative error under 0.8%."""
        return self.kernel_figures(True).quantile(q)

    def __reduce__(self) -> tuple[object, ...]:
        return copyreg.__newobj__, (type(self),), self._current()  # type: ignore[attr-defined]

    def __setstate__(self, series: Series) -> None:
        self._series = series

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        described = "shared" if self._current().shared else self.kernel_figures(False)._described()
        return f"<{type(self).__name__} {self._series.name!r}: {described}>"


class Tally(Monitor):
    """A monitor of observations, such as waiting times. Make it in a process, and read it in `Result.monitors`.

    Args:
        name: Monitors of the same name are pooled.
    """

    __slots__ = ()

    def __init__(self, name: str) -> None:
        self._begin(name, False)

    def add(self, value: float) -> None:
        """Observe a number. It is ignored during the model's warm-up."""
        self._observe(self._number(value), False)


class Level(Monitor):
    """A monitor of a value that lasts, such as the length of a queue, weighted by time. It starts at 0.

    It covers the time from when it is made, or the model's warm-up ends, until its process or the run does.

    Args:
        name: Monitors of the same name are pooled.
    """

    __slots__ = ()

    def __init__(self, name: str) -> None:
        self._begin(name, True)

    @property
    def value(self) -> float:
        """What it was last set to."""
        return self._current().value

    def set(self, value: float) -> None:
        """From now on, it has this value."""
        self._observe(self._number(value), False)

    def add(self, change: float) -> None:
        """Raise its value by this much, or lower it."""
        self._observe(self._number(change), True)
