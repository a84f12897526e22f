"""The functions and constants of the rule language, with the oddities that CD++ gives them."""

import functools
import itertools
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import musik
from musik.devs.cdpp.values import divide
from musik.devs.hosts import Mistake

INFINITY = sys.float_info.max
MAX_NTH_PRIME = 100_000
REFUSING = ("nth_prime",)  # the functions that can raise a Mistake; the others give a value for any numbers
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23)  # enough for Miller-Rabin to be exact up to 3.8e18
_SMALL = 16  # trials that are simply drawn one by one

CONSTANTS = {
    "pi": math.pi,
    "e": math.e,
    "golden": (1 + math.sqrt(5)) / 2,
    "inf": INFINITY,
    "euler_gamma": 0.5772156649015329,
    "catalan": 0.9159655941772,
    "accel": 9.80665,
    "light": 299792458.0,
    "grav": 6.67258e-11,
    "planck": 6.6260755e-34,
    "avogadro": 6.0221367e23,
    "boltzmann": 1.380658e-23,
    "stefan_boltzmann": 5.67051e-8,
    "rydberg": 10973731.534,
    "faraday": 96485.309,
    "ideal_gas": 22.4141,
    "bohr_radius": 5.29177249e-11,
    "bohr_magneton": 9.2740154e-24,
    "electron_charge": 1.60217733e-19,
    "electron_mass": 9.1093898e-28,
    "proton_mass": 1.6726231e-24,
    "neutron_mass": 1.6749286e-24,
    "amu": 1.6605402e-27,
    "pem": 1836.152701,
}


class Function(NamedTuple):
    arguments: int
    apply: Callable[..., float]


def _total(function: Callable[..., float], *arguments: float) -> float:
    """Apply a function so that it always gives a value: ? for ? and outside its domain, and `inf` at a pole."""
    for argument in arguments:
        if argument != argument:
            return math.nan
    try:
        return float(function(*arguments))
    except ValueError:
        return math.nan
    except (OverflowError, ZeroDivisionError):
        return INFINITY


def _table(arguments: int, **functions: Callable[..., float]) -> dict[str, Function]:
    return {name: Function(arguments, functools.partial(_total, function)) for name, function in functions.items()}


def _is_whole(*numbers: float) -> bool:
    return all(number % 1 == 0 for number in numbers)


def _is_prime(number: int) -> bool:
    if number < 2 or any(number % witness == 0 for witness in _WITNESSES):
        return number in _WITNESSES
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    odd = (number - 1) >> twos
    return all(
        pow(witness, odd, number) == 1 or any(pow(witness, odd << i, number) == number - 1 for i in range(twos))
        for witness in _WITNESSES
    )


def _next_prime(number: float) -> float:
    if number >= 2**53:
        return INFINITY
    return next(filter(_is_prime, itertools.count(math.floor(max(number, 1)) + 1)))


@functools.cache
def _primes() -> list[int]:
    sieve = bytearray([1]) * 1_300_000  # just past the last one allowed
    for number in range(2, math.isqrt(len(sieve)) + 1):
        if sieve[number]:
            sieve[number * number :: number] = bytes(len(range(number * number, len(sieve), number)))
    return list(itertools.compress(range(2, len(sieve)), sieve[2:]))


def _nth_prime(n: float) -> float:
    if n > MAX_NTH_PRIME:
        raise Mistake(f"nth_prime({n:g}) is over the limit of {MAX_NTH_PRIME:,}")
    return _primes()[int(n) - 1] if n >= 1 and _is_whole(n) else math.nan


def _factorial(n: float) -> float:
    if n < 0 or not _is_whole(n):
        return math.nan
    return INFINITY if n > 170 else math.factorial(int(n))


def _combinations(m: float, k: float) -> float:
    if m <= 0 or m < k or not _is_whole(m, k):
        return math.nan
    return INFINITY if min(k, m - k) > 600 else math.comb(int(m), max(int(k), 0))


def _sign(x: float) -> float:
    return (x > 0) - (x < 0)


def _ratio(above: float, below: float) -> float:
    """A quotient whose pole is found although the divisor, such as cos(pi / 2), is not quite zero."""
    return INFINITY if abs(below) < 1e-15 else above / below


def _sinh(x: float) -> float:
    return math.sinh(x) if abs(x) < 710 else math.copysign(INFINITY, x)


FUNCTIONS = _table(
    1,
    sign=_sign,
    sqrt=math.sqrt,
    exp=math.exp,
    ln=math.log,
    log=math.log10,
    fact=_factorial,
    nextprime=_next_prime,
    nth_prime=_nth_prime,
    sin=math.sin,
    cos=math.cos,
    tan=lambda x: _ratio(math.sin(x), math.cos(x)),
    sec=lambda x: _ratio(1, math.cos(x)),
    cosec=lambda x: _ratio(1, math.sin(x)),
    cotan=lambda x: _ratio(math.cos(x), math.sin(x)),
    sinh=_sinh,
    cosh=math.cosh,
    tanh=math.tanh,
    sech=lambda x: 1 / math.cosh(min(abs(x), 710)),
    cosech=lambda x: 1 / _sinh(x),
    asin=math.asin,
    acos=math.acos,
    atan=math.atan,
    asinh=math.asinh,
    acosh=math.acosh,
    atanh=lambda x: x * INFINITY if abs(x) == 1 else math.atanh(x),
    acotanh=lambda x: math.log((x + 1) / (x - 1)) / 2,
    # These four are not the textbook's functions, but they are what CD++ computes.
    asec=lambda x: math.atan2(x, math.sqrt(x * x - 1)) - (x < 0) * math.pi / 2,
    acotan=lambda x: math.atan(x) + math.pi / 2,
    asech=lambda x: math.log(math.sqrt(2 - x * x) / x),
    acosech=lambda x: math.log(math.sqrt(2 + x * x) / abs(x)),
    radtodeg=math.degrees,
    degtorad=math.radians,
    ctof=lambda c: 9 * c / 5 + 32,
    ctok=lambda c: c + 273,
    ftoc=lambda f: 5 * (f - 32) / 9,
    ftok=lambda f: 5 * (f - 32) / 9 + 273,
    ktoc=lambda k: k - 273,
    ktof=lambda k: 9 * (k - 273) / 5 + 32,
) | _table(
    2,
    remainder=math.fmod,
    logn=lambda x, base: math.log(x) / math.log(base),
    root=lambda x, n: math.nan if x < 0 or n == 0 else x and math.pow(x, 1 / n),
    power=lambda a, b: a**b if a >= 0 and _is_whole(b) else math.nan,
    comb=_combinations,
    gcd=lambda a, b: math.gcd(int(a), int(b)) if _is_whole(a, b) else math.nan,
    lcm=lambda a, b: math.lcm(int(a), int(b)) if _is_whole(a, b) else math.nan,
    hip=lambda a, b: math.hypot(a, b) if a >= 0 and b >= 0 else math.nan,
    recttopolar_r=math.hypot,
    recttopolar_angle=lambda x, y: math.atan(divide(y, x)),
    polartorect_x=lambda r, angle: r * math.cos(angle) if r >= 0 else math.nan,
    polartorect_y=lambda r, angle: r * math.sin(angle) if r >= 0 else math.nan,
)

# The commonest functions pass ? on by themselves and cannot fail, so they do without the wrapper.
FUNCTIONS |= {
    "trunc": Function(1, lambda x: x // 1),
    "truncupper": Function(1, lambda x: 0 - (-x // 1)),
    "round": Function(1, lambda x: round(x, 0)),
    "fractional": Function(1, lambda x: math.modf(x)[0]),
    "abs": Function(1, abs),
    "min": Function(2, lambda a, b: a if a < b else b if a >= b else math.nan),
    "max": Function(2, lambda a, b: a if a > b else b if a <= b else math.nan),
}

PREDICATES: dict[str, Callable[[float], bool]] = {
    "even": lambda x: x % 2 == 0,
    "odd": lambda x: x % 2 == 1,
    "isint": lambda x: x % 1 == 0,
    "isprime": lambda x: x % 2 == 1 and (x == 1 or _is_prime(int(x))),  # so 1 is and 2 is not, as in CD++
    "isundefined": lambda x: x != x,
}


def _binomial(rng: musik.Rng, trials: float, chance: float) -> float:
    """Many trials are halved again and again by drawing their median, so the cost grows only with their logarithm."""
    if trials < 0 or not _is_whole(trials) or not 0 <= chance <= 1:
        return math.nan
    left, hits = int(trials), 0
    while left > _SMALL and 0 < chance < 1:
        rank = left // 2 + 1
        median = rng.betavariate(rank, left + 1 - rank)
        if median >= chance:
            left, chance = rank - 1, chance / median
        else:
            hits, left, chance = hits + rank, left - rank, (chance - median) / (1 - median)
    return hits + (sum(rng.random() < chance for _ in range(left)) if 0 < chance < 1 else left * chance)


def _poisson(rng: musik.Rng, mean: float) -> float:
    """Count the arrivals of a unit-rate process up to `mean`, jumping over most of them at once."""
    if not 0 <= mean < 2**53:
        return math.nan if mean < 0 else mean
    arrivals = 0
    while mean > _SMALL:
        jump = int(mean * 7 / 8)
        time = rng.gammavariate(jump, 1.0)
        if time >= mean:
            return arrivals + _binomial(rng, jump - 1, mean / time)
        arrivals, mean = arrivals + jump, mean - time
    while (mean := mean - rng.expovariate(1.0)) > 0:
        arrivals += 1
    return arrivals


def _gamma(rng: musik.Rng, rate: float, shape: float) -> float:
    if rate <= 0 or shape <= 0:
        return math.nan
    return (rng.gammavariate(shape, 1.0) if shape < 1e32 else shape) / rate  # beyond that, no spread can be seen


def _beta(rng: musik.Rng, a: float, b: float) -> float:
    first = _gamma(rng, 1, a)
    return first and first / (first + _gamma(rng, 1, b))


# Each takes the stream first, which `arguments` does not count.
RANDOM_FUNCTIONS = (
    _table(0, random=lambda rng: rng.random(), randomsign=lambda rng: rng.choice((-1, 1)))
    | _table(
        1,
        exponential=lambda rng, mean: mean * rng.expovariate(1.0) if mean >= 0 else math.nan,
        poisson=_poisson,
        chi=lambda rng, freedom: _gamma(rng, 0.5, freedom / 2),
        randint=lambda rng, n: round(rng.uniform(0, n), 0) if n >= 0 else math.nan,
    )
    | _table(
        2,
        uniform=lambda rng, a, b: rng.uniform(a, b) if a <= b else math.nan,
        normal=lambda rng, mean, deviation: rng.gauss(mean, deviation) if deviation >= 0 else math.nan,
        binomial=_binomial,
        beta=_beta,
        gamma=_gamma,
        f=lambda rng, a, b: _gamma(rng, a / 2, a / 2) / _gamma(rng, b / 2, b / 2),
    )
)
