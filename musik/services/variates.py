"""Distributions that `random.Random` lacks, and the checks of their parameters.

They use only those functions of `math` that Python takes straight from C, so both forms give the same bits.
"""

from __future__ import annotations

import math
import operator
from typing import Any

from musik.services import ordinary
from musik.services.source import Source

_TURN = 2.0 * math.pi
_LARGEST = 1e300  # of a mean, so that no step overflows


def real(value: Any, what: str) -> float:
    """A parameter as a float, from any kind of single number."""
    if type(value) is float or ordinary.is_int(value):
        return float(value)
    if not hasattr(value, "__float__") or isinstance(value, (str, bytes)) or getattr(value, "ndim", 0) != 0:
        raise TypeError(f"{what} must be one number, not {value!r}; rng.numpy draws arrays")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{what} is too large for a float") from None


def whole(value: Any, what: str, least: int) -> int:
    """A parameter as an int that C arithmetic holds exactly. A whole float will do, as a table of data may give."""
    if not ordinary.is_int(value):
        number = real(value, what)
        if not math.isfinite(number) or number != math.floor(number):
            raise ValueError(f"{what} must be a whole number, not {value!r}")
        value = operator.index(value) if hasattr(value, "__index__") else int(value)
        if value > least and not ordinary.is_int(value):
            raise ValueError(f"{what} must be at most 2**52, not {value}; so large a sum is normal, so use rng.gauss")
    if value < least:
        raise ValueError(f"{what} must be at least {least}, not {value}")
    return value  # type: ignore[no-any-return]


def phase_mean(phases: float, mean: object, rate: object) -> float:
    """The mean of one phase of an Erlang distribution."""
    if (mean is None) == (rate is None):
        raise TypeError("rng.erlang needs either mean=, that of the whole sum, or rate=, that of each phase")
    if rate is None:
        total = real(mean, "the mean of rng.erlang")
        if not 0.0 <= total <= _LARGEST:
            raise ValueError(f"the mean of rng.erlang must be from 0 to 1e300, not {mean}")
        return total / phases
    speed = real(rate, "the rate of rng.erlang")
    if not phases / _LARGEST <= speed <= _LARGEST:
        raise ValueError(f"the rate of rng.erlang must be above 0 and finite, not {rate}")
    return 1.0 / speed


def geometric(rng: Source, p: object) -> int:
    """By inversion."""
    chance = real(p, "the p of rng.geometric")
    if not 1.0 / _LARGEST <= chance <= 1.0:
        raise ValueError(f"the p of rng.geometric is the chance of success, from 1e-300 to 1, and cannot be {p}")
    log_share = math.log(1.0 - rng._share())
    return 1 if chance == 1.0 else 1 + int(log_share / math.log1p(-chance))


def poisson(rng: Source, mean: object) -> int:
    expected = real(mean, "the mean of rng.poisson")
    if not 0.0 <= expected <= _LARGEST:
        raise ValueError(f"the mean of rng.poisson must be from 0 to 1e300, not {mean}")
    if expected < 10.0:
        return _small_poisson(rng, expected)
    base = float(math.floor(expected))
    return int(base) + int(_poisson_offset(rng, base, expected - base))  # a float might round the sum


def _small_poisson(rng: Source, mean: float) -> int:
    """By inversion, adding up the chances from 0."""
    share = rng._share()
    count, chance = 0, math.exp(-mean)
    total = chance
    while total <= share:
        count += 1
        chance *= mean / count
        if total + chance == total:  # rounding has left the sum short of 1
            break
        total += chance
    return count


def _poisson_offset(rng: Source, base: float, rest: float) -> float:
    """A draw less `base`, for the mean `base + rest`. Transformed rejection: algorithm PTRS (Hörmann, 1993)."""
    mean = base + rest
    width = 0.931 + 2.53 * math.sqrt(mean)
    tails = 0.02483 * width - 0.059
    squeeze = 0.9277 - 3.6224 / (width - 2.0)
    hat = 1.1239 + 1.1328 / (width - 3.4)
    while True:
        across = rng._share() - 0.5
        height = 1.0 - rng._share()
        margin = 0.5 - math.fabs(across)
        if margin < 0.013 and height > margin:
            continue
        offset = float(math.floor((2.0 * tails / margin + width) * across + rest + 0.43))
        if margin >= 0.07 and height <= squeeze:
            return offset
        if offset >= -base:
            slope = tails / (margin * margin) + width
            if math.log(height * hat / slope) <= _log_poisson(base + offset, mean, offset - rest):
                return offset


def _log_poisson(count: float, mean: float, excess: float) -> float:
    """The logarithm of the chance of `count`, which is `mean + excess`, in the saddle-point form (Loader, 2000).

    The textbook form is a small difference of huge terms, and needs `lgamma`, of which Python has its own.
    """
    if count < 16.0:
        factorial = 1.0
        for factor in range(2, int(count) + 1):
            factorial *= factor
        return count * math.log(mean) - mean - math.log(factorial)
    small = 1.0 / count / count
    stirling = (1.0 / 12 - (1.0 / 360 - (1.0 / 1260 - (1.0 / 1680 - small / 1188) * small) * small) * small) / count
    return -_deviance(count, mean, excess) - 0.5 * math.log(_TURN * count) - stirling


def _deviance(count: float, mean: float, excess: float) -> float:
    """`count * log(count / mean) - excess`, by a series where the two nearly cancel."""
    ratio = excess / (count + mean)
    if math.fabs(ratio) >= 0.1:
        return count * math.log(count / mean) - excess
    total, power = excess * ratio, 2.0 * count * ratio
    for odd in range(3, 19, 2):
        power *= ratio * ratio
        total += power / odd
    return total
