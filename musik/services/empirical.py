"""Distributions that are given by data. Each draw is the inverse of the distribution function at one uniform number."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

from musik.state import copier, forms, plans

_NO_DATA = "an empirical distribution needs at least one observation"


class Empirical:
    """Data that are checked and prepared once, for `rng.empirical` to draw from quickly however many they are.

    It never changes, so processes may share one, and rollback does not copy it.

    Args:
        data: The observations, or a dict from each to its weight.
        weights: How likely each observation is, in any unit. With `interpolate`, how likely each gap between two is, so
            that `data` are the rising edges of a histogram's bins.
        interpolate: Whether to draw numbers between the observations too, evenly within each gap.
    """

    __slots__ = ("_interpolate", "_totals", "_values", "_weights")

    def __init__(self, data: Iterable[Any], weights: Iterable[float] | None = None, interpolate: bool = False) -> None:
        if isinstance(data, Mapping):
            if weights is not None or interpolate:
                raise ValueError(
                    "a dict gives each observation its weight; for `weights` or `interpolate`, give a list"
                )
            weights, data = data.values(), data.keys()
        _refuse_counts(data)
        values = [_observation(value) for value in _column(data, "data")]
        if not values:
            raise ValueError(_NO_DATA)
        if interpolate:
            values = _finite(values, "data to interpolate")
            if weights is not None and values != sorted(values):
                raise ValueError(
                    "with weights, the data to interpolate are the edges of bins; give them in rising order"
                )
            values.sort()
        self._values, self._interpolate = tuple(values), bool(interpolate)
        self._weights = () if weights is None else tuple(_finite(_column(weights, "weights"), "weights"))
        self._totals = () if weights is None else _shares(self._weights, len(values), self._interpolate)

    def _at(self, share: float) -> Any:
        if self._totals:
            place = bisect_right(self._totals, share) - 1
            start, end = self._totals[place], self._totals[place + 1]
            point = (share - start) / (end - start)
        else:
            point = share * (len(self._values) - self._interpolate)
            place = int(point)
            point -= place
        if not self._interpolate or len(self._values) == 1:
            return self._values[place]
        low, high = self._values[place], self._values[place + 1]
        return min(high, low + (high - low) * point)

    def __reduce__(self) -> tuple[object, ...]:
        return Empirical, (self._values, self._weights or None, self._interpolate)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((len(self._values), self._weights[:8], self._interpolate))

    def __repr__(self) -> str:
        return f"<Empirical of {len(self._values):,} values{', interpolated' if self._interpolate else ''}>"


plans.register(Empirical, forms.Atom)


def pick(data: Any, weights: Any, interpolate: bool, share: float) -> Any:
    """The value for a uniform number. Plain resampling looks at one observation only."""
    if isinstance(data, Empirical):
        if weights is not None or interpolate:
            raise ValueError("an Empirical is prepared already; give `weights` and `interpolate` as you make it")
    elif weights is None and not interpolate and (isinstance(data, (list, tuple)) or getattr(data, "ndim", 0) == 1):
        if not len(data):
            raise ValueError(_NO_DATA)
        by_place = data
        if not isinstance(data, (list, tuple)) and hasattr(data, "iloc"):  # a Series goes by label
            _refuse_counts(data)
            by_place = data.iloc
        return _observation(by_place[int(share * len(data))])
    elif not hasattr(data, "__len__") and hasattr(data, "__next__"):
        raise TypeError("one draw would use up an iterator; make a list or a musik.Empirical of it first")
    else:
        data = Empirical(data, weights, interpolate)
    prepared: Empirical = data
    return prepared._at(share)


def _refuse_counts(data: Any) -> None:
    """What `value_counts` gives has these names, and its values for an index."""
    named = hasattr(data, "iloc") and data.ndim == 1 and getattr(data, "name", None) in ("count", "proportion")
    if named and (type(data.index).__name__ != "RangeIndex" or data.index.name is not None):
        raise ValueError(
            "this Series looks like the counts of its labels; give its `to_dict()` to draw the labels, "
            "or its `tolist()` to draw the numbers"
        )


def _observation(value: Any) -> Any:
    """NumPy's numbers become Python's, which are quicker to add, send and save."""
    if type(value) is not float and type(value) is not int:
        if hasattr(value, "dtype") and value.dtype.kind in "biufU" and not value.ndim:
            value = value.item()
        elif type(value).__name__ in ("NAType", "NaTType"):
            value = math.nan
        elif not copier.is_immutable(value):
            raise TypeError(f"an observation must be immutable, as numbers are, not {value!r}; use rng.choices")
    if type(value) is float and value != value:
        raise ValueError("the data of an empirical distribution have a NaN; drop the missing observations")
    return value


def _column(items: Any, what: str) -> list[Any]:
    if isinstance(items, (set, frozenset, str, bytes, Mapping)) or not isinstance(items, Iterable):
        raise TypeError(
            f"the {what} of an empirical distribution must be a list or array, not a {type(items).__name__}"
        )
    if getattr(items, "ndim", 1) != 1:
        raise TypeError(f"the {what} of an empirical distribution must have one dimension; choose one column")
    return list(items)


def _finite(values: list[Any], what: str) -> list[float]:
    for value in values:
        if not (hasattr(value, "__float__") and not isinstance(value, str) and -1e300 < float(value) < 1e300):
            raise ValueError(f"the {what} of an empirical distribution must be finite numbers, not {value!r}")
    return [float(value) for value in values]


def _shares(weights: tuple[float, ...], values: int, interpolate: bool) -> tuple[float, ...]:
    """The share of all the weight that lies before each place, from exactly 0 to exactly 1."""
    if len(weights) != values - interpolate:
        need = f"{values - 1}, one for each gap between two values" if interpolate else f"{values}, one for each value"
        raise ValueError(f"an empirical distribution has {len(weights)} weights, and needs {need}")
    totals = list(itertools.accumulate(weights, initial=0.0))
    if not 0 < totals[len(weights)] < math.inf or min(weights) < 0:
        raise ValueError("the weights of an empirical distribution must not be negative, and some must be above 0")
    return tuple([total / totals[len(weights)] for total in totals])
