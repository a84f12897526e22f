"""Student's t intervals. The formulas are 26.7.3 to 26.7.5 of Abramowitz and Stegun's Handbook."""

import functools
import math
import numbers
import statistics
from collections.abc import Iterable
from typing import NamedTuple

_MANY = 1000  # degrees of freedom, above which the expansion is as good as the series


class Interval(NamedTuple):
    mean: float
    half_width: float
    size: int


def check_confidence(confidence: float) -> float:
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        raise ValueError(f"confidence cannot be {confidence!r}; give a number between 0 and 1, such as 0.95")
    return float(confidence)


def interval(values: Iterable[float], confidence: float) -> Interval:
    """That of the mean of the values that are not NaN. It takes one value to have a mean, and two to have a width."""
    known = [value for value in values if not math.isnan(value)]
    size = len(known)
    if size < 2 or not all(map(math.isfinite, known)):
        return Interval(sum(known) / size if size else math.nan, math.nan, size)
    mean = known[0] if min(known) == max(known) else math.fsum(value / size for value in known)
    spread = math.hypot(*(value - mean for value in known)) / math.sqrt(size - 1)
    return Interval(mean, critical_value(confidence, size - 1) * spread / math.sqrt(size), size)


@functools.lru_cache(maxsize=1024)
def critical_value(confidence: float, freedom: int) -> float:
    """The t for which Student's distribution has this share of its weight between -t and t."""
    if freedom > _MANY:
        z = -statistics.NormalDist().inv_cdf((1 - confidence) / 2)
        terms = (
            z,
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
            (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        )
        return math.fsum(term / freedom**power for power, term in enumerate(terms))
    low, high = 0.0, math.pi / 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if _weight_within(middle, freedom) < confidence else (low, middle)
    return math.sqrt(freedom) * math.tan(middle)


def _weight_within(angle: float, freedom: int) -> float:
    """Between -t and t, where t is the tangent of the angle times the root of the degrees of freedom."""
    odd, cosine = freedom % 2, math.cos(angle)
    term, series = cosine if odd else 1.0, 0.0
    for power in range(odd, freedom - 1, 2):
        series += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    series *= math.sin(angle)
    return (angle + series) * 2 / math.pi if odd else series
