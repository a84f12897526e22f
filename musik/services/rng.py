"""Random numbers whose only state is a count of draws.

A method hands ordinary arguments to a function below the class, which compiles to C arithmetic. The rest, such as
fractions, arrays, huge numbers and mistakes, go to Python's arithmetic, mostly in the method of `random.Random`.
Both ways must give the same bits from the same draws, so the order of the operations in a formula matters.
"""

from __future__ import annotations

import copyreg
import math
import operator
from collections.abc import Callable, Iterable, MutableSequence, Sequence
from random import Random
from typing import TYPE_CHECKING, Any, TypeVar, cast

from musik.services import ordinary, philox, variates
from musik.services.empirical import Empirical, pick
from musik.services.source import Source

if TYPE_CHECKING:
    from numpy.random import Generator

T = TypeVar("T")
Weights = Sequence[float] | None

_EMPTY = "cannot draw from an empty range"
_TURN = 2.0 * math.pi
_LOG_4 = math.log(4.0)
_CHENG_SQUEEZE = 1.0 + math.log(4.5)
_NORMAL_WIDTH = 4.0 * math.exp(-0.5) / math.sqrt(2.0)  # of the box round the region of the ratio of uniforms
_find_named: Callable[[Rng, str], Rng | None] | None = None


class Rng(Source):
    """One stream of Philox4x32-10, with the methods of `random.Random` and a few more.

    `self.rng` is the stream of a process, and `named` gives it more. If you make another, keep it in state.

    Attributes:
        seed: The key, from 0 to 2**64 - 1.
        stream: Which of the key's streams. A process has the one numbered as its id.
        draws: How many numbers have been drawn. Set it to go back or skip ahead.
    """

    __slots__ = ("_named", "_numpy", "_spare", "_spare_draw", "_spare_stream", "draws", "lent", "seed", "stream")

    def __init__(self, seed: int, stream: int, draws: int = 0) -> None:
        if not (0 <= seed < 2**64 and 0 <= stream < 2**64):
            raise ValueError(f"an Rng's seed and stream must be from 0 to 2**64 - 1, not {seed} and {stream}")
        self.seed, self.stream, self.draws = seed, stream, draws
        self.closed = False
        self.lent = False  # it stands for whichever process of a rank is running
        self._spare_stream = self._spare_draw = self._spare = 0
        self._numpy: Generator | None = None
        self._named: dict[str, Rng] | None = None  # those that it has given outside a run

    def _bits(self) -> int:
        if self.closed:
            self.kernel_admit()
        return self._next()

    def _next(self) -> int:
        draw = self.draws
        self.draws = draw + 1
        if draw & 1 and draw == self._spare_draw and self.stream == self._spare_stream:
            return self._spare
        words = philox.block(self.seed, self.stream, draw >> 1)
        self._spare_stream, self._spare_draw, self._spare = self.stream, draw | 1, words[1]
        return words[1] if draw & 1 else words[0]

    def _fraction(self) -> float:
        mantissa = self._bits() >> 11
        return mantissa * 1.1102230246251565e-16  # 2**-53

    def _random(self) -> float:
        """What a distribution draws on: `random`, which only a subclass can have changed."""
        return self._fraction() if type(self) is Rng else self.random()

    def _word(self) -> int:
        """This and `_share` are for other modules. A method that is compiled inline cannot override one."""
        return self._next()

    def _share(self) -> float:
        return self._random()

    def random(self) -> float:
        """Uniform on [0, 1)."""
        return self._fraction()

    def uniform(self, a: float, b: float) -> float:
        """Uniform between a and b."""
        return float(a) + (float(b) - float(a)) * self._random()

    def expovariate(self, lambd: float = 1.0) -> float:
        """Exponential, with mean 1 / lambd."""
        return -math.log(1.0 - self._random()) / float(lambd)

    def randrange(self, start: int, stop: int | None = None, step: int = 1) -> int:
        """One of `range(start, stop, step)`."""
        if stop is None:
            if step != 1:
                raise TypeError("randrange needs a stop to go with its step")
            return _below(self, start) if ordinary.is_int(start) else self._randbelow(start)
        if ordinary.is_int(start) and ordinary.is_int(stop) and ordinary.is_int(step) and step:
            return _in_range(self, start, stop, step)
        start, stop, step = operator.index(start), operator.index(stop), operator.index(step)
        if not step:
            raise ValueError("the step of randrange must not be zero")
        return start + step * self._randbelow(-((start - stop) // step))

    def _randbelow(self, n: int) -> int:
        if type(n) is not int:
            n = operator.index(n)
        if ordinary.is_int(n):
            return _below(self, n)
        if n < 0:
            raise ValueError(_EMPTY)
        while True:
            candidate = self.getrandbits(n.bit_length())
            if candidate < n:
                return candidate

    def randint(self, a: int, b: int) -> int:
        """From a to b, both included."""
        if ordinary.is_int(a) and ordinary.is_int(b):
            return _between(self, a, b)
        return self.randrange(a, b + 1)

    def choice(self, seq: Sequence[T]) -> T:
        """One item of a sequence."""
        size = len(seq)
        if not size:
            raise IndexError("cannot choose from an empty sequence")
        if _is_row(seq):
            return seq[_below(self, size)]
        return seq[self._randbelow(size)]

    def getrandbits(self, k: int) -> int:
        """From 0 to 2**k - 1."""
        if ordinary.is_int(k) and 0 < float(k) <= 64:
            return _top_bits(self, k)
        if k < 0:
            raise ValueError("the number of bits must not be negative")
        return int.from_bytes(_whole_words(self, (operator.index(k) + 7) // 8), "little") >> (-k % 64)

    def randbytes(self, n: int) -> bytes:
        """That many bytes."""
        if ordinary.is_int(n) and float(n) >= 0:
            return _bytes(self, n)
        return self.getrandbits(8 * n).to_bytes(n, "little")

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
        """The number of successes in n trials, each with the chance p."""
        if ordinary.is_int(n) and ordinary.is_real(p) and float(n) >= 0 and 0 <= float(p) <= 1:
            return _binomial(self, n, float(p))
        if n < 0 or not 0 <= p <= 1:
            raise ValueError(f"binomialvariate needs n >= 0 and p from 0 to 1, not {n} and {p}")
        successes = 0
        while n > 32:  # as in `_binomial`
            half = (n + 1) // 2
            median = self.betavariate(half, n + 1 - half)
            if median < p:
                successes, n, p = successes + half, n - half, (p - median) / (1 - median)
            else:
                n, p = half - 1, p / median
        return successes + sum([self._random() < p for _ in range(n)])

    def choices(
        self, population: Sequence[T], weights: Weights = None, *, cum_weights: Weights = None, k: int = 1
    ) -> list[T]:
        """A list of k items, drawn with replacement."""
        if _is_sequence(population) and len(population) and ordinary.is_int(k):
            if weights is None and cum_weights is None:
                return _even_choices(self, population, k)
            totals = cum_weights if weights is None else _running_totals(weights) if cum_weights is None else None
            if _fits(totals, population):
                return _weighted_choices(self, population, totals, k)
        return Random.choices(_as_random(self), population, weights, cum_weights=cum_weights, k=k)

    def sample(self, population: Sequence[T], k: int, *, counts: Iterable[int] | None = None) -> list[T]:
        """A list of k items, drawn without replacement. `counts` says how many there are of each."""
        if _is_sequence(population) and ordinary.is_int(k) and float(k) >= 0:
            if counts is None and float(k) <= len(population):
                return _sample(self, population, k)
            totals = _running_totals(counts)
            if _fits(totals, population) and ordinary.is_int(total := totals[len(totals) - 1]) and k <= total:
                return [population[_place(totals, float(unit))] for unit in _sample(self, range(total), k)]
        return Random.sample(_as_random(self), population, k, counts=counts)

    def shuffle(self, x: MutableSequence[T]) -> None:
        """Put the items in a random order, in place."""
        if type(x) is list:
            _shuffle(self, x)
        else:
            Random.shuffle(_as_random(self), x)

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> float:
        """Between low and high, and densest at mode, which is midway unless given."""
        if ordinary.is_real(low) and ordinary.is_real(high):
            start, end = float(low), float(high)
            if mode is None:
                return _triangular(self, start, end, 0.5)
            if ordinary.is_real(mode) and start != end:
                return _triangular(self, start, end, (float(mode) - start) / (end - start))
        return Random.triangular(_as_random(self), low, high, mode)

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        """Normal, with mean mu and standard deviation sigma."""
        return _scaled_normal(self, mu, sigma)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        """The same as `normalvariate`."""
        return _scaled_normal(self, mu, sigma)  # the library's `gauss` keeps a second value in reserve

    def lognormvariate(self, mu: float, sigma: float) -> float:
        """A number whose logarithm is normal, with mean mu and standard deviation sigma."""
        if ordinary.is_real(mu) and ordinary.is_real(sigma):
            return _finite(math.exp(float(mu) + _normal(self) * float(sigma)))
        return Random.lognormvariate(_as_random(self), mu, sigma)

    def gammavariate(self, alpha: float, beta: float) -> float:
        """Gamma, with shape alpha and scale beta."""
        if _is_shape(alpha) and ordinary.is_real(beta) and float(beta) > 0:
            return _gamma(self, float(alpha)) * float(beta)
        return Random.gammavariate(_as_random(self), alpha, beta)

    def betavariate(self, alpha: float, beta: float) -> float:
        """Beta, from 0 to 1, with mean alpha / (alpha + beta)."""
        if _is_shape(alpha) and _is_shape(beta):
            return _beta(self, float(alpha), float(beta))
        return Random.betavariate(_as_random(self), alpha, beta)

    def paretovariate(self, alpha: float) -> float:
        """Pareto, from 1 up, with shape alpha."""
        if _is_shape(alpha):
            return _finite(math.pow(1.0 - self._random(), -1.0 / float(alpha)))
        return Random.paretovariate(_as_random(self), alpha)

    def weibullvariate(self, alpha: float, beta: float) -> float:
        """Weibull, with scale alpha and shape beta."""
        if ordinary.is_real(alpha) and _is_shape(beta):
            return float(alpha) * _finite(math.pow(-math.log(1.0 - self._random()), 1.0 / float(beta)))
        return Random.weibullvariate(_as_random(self), alpha, beta)

    def vonmisesvariate(self, mu: float, kappa: float) -> float:
        """An angle from 0 to 2 pi, gathered round mu with the concentration kappa."""
        if ordinary.is_real(mu) and ordinary.is_real(kappa):
            return _von_mises(self, float(mu), float(kappa))
        return Random.vonmisesvariate(_as_random(self), mu, kappa)

    def poisson(self, mean: float) -> int:
        """The number of arrivals in a span in which `mean` are expected."""
        return variates.poisson(self, mean)

    def binomial(self, n: int, p: float) -> int:
        """The number of successes in n trials, each with the chance p. It draws what `binomialvariate` does."""
        chance = variates.real(p, "the p of rng.binomial")
        if not 0.0 <= chance <= 1.0:
            raise ValueError(f"the p of rng.binomial is the chance of success, from 0 to 1, and cannot be {p}")
        return _binomial(self, variates.whole(n, "the n of rng.binomial", 0), chance)

    def geometric(self, p: float) -> int:
        """The number of trials up to and including the first success, each with the chance p: 1 or more."""
        return variates.geometric(self, p)

    def erlang(self, k: int, *, mean: float | None = None, rate: float | None = None) -> float:
        """The sum of k exponential phases. Give either the `mean` of the sum or the `rate` of each phase."""
        phases = float(variates.whole(k, "the k of rng.erlang", 1))
        return variates.phase_mean(phases, mean, rate) * _gamma(self, phases)

    def empirical(
        self, data: Iterable[Any] | Empirical, weights: Iterable[float] | None = None, *, interpolate: bool = False
    ) -> Any:
        """One of the observations in `data`, or with `interpolate` a number between two. See `Empirical`.

        Weights and interpolation go through all the data at each draw, unless `data` is an `Empirical`.
        """
        return pick(data, weights, interpolate, self._random())

    def named(self, name: str) -> Rng:
        """A separate stream for one purpose, such as `"arrivals"`. Each call with that name goes on with the same one.

        Its numbers depend on the seed, on this stream's number and on the name, and on no draw from any other stream.
        """
        if not isinstance(name, str):
            raise TypeError(f'a stream\'s name is a string, as in rng.named("arrivals"), not {name!r}')
        stream: Rng | None = None if _find_named is None else _find_named(self, name)
        if stream is not None:
            return stream
        if self.closed:
            self.kernel_admit()
        if self._named is None:
            self._named = {}
        if name not in self._named:
            self._named[name] = Rng(self.seed, number_of(self, name))
        return self._named[name]

    @property
    def numpy(self) -> Generator:
        """A `numpy.random.Generator` that draws from this stream, and so is rolled back, moved and saved with it."""
        try:
            generator = self._numpy
        except AttributeError:  # an object of a subclass that is still being unpickled
            generator = None
        if generator is None:
            generator = self._numpy = _numpy_generator(self)
        return generator

    def __reduce__(self) -> tuple[object, ...]:
        if self.lent:
            raise TypeError("a process's rng cannot be copied or given to another; each process has its own")
        if type(self) is Rng:
            return Rng, (self.seed, self.stream, self.draws)
        state = self.seed, self.stream, self.draws, getattr(self, "__dict__", {})
        return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]

    def __setstate__(self, state: tuple[int, int, int, dict[str, object]]) -> None:
        Rng.__init__(self, *state[:3])
        getattr(self, "__dict__", {}).update(state[3])


def number_of(parent: Rng, name: str) -> int:
    """That of a named stream. Its top bit is set, as that of no process's id is."""
    from hashlib import sha256

    digest = sha256(f"{parent.stream} ".encode() + name.encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:8], "little") | 2**63


def find_names_by(find: Callable[[Rng, str], Rng | None]) -> None:
    """Say how to get the named streams of a process. Those who keep them import this module."""
    global _find_named
    _find_named = find


def _as_random(rng: Rng) -> Random:
    """The distributions of `Random` need only `random` and `_randbelow` of their `self`."""
    return cast(Random, rng)


def _numpy_generator(rng: Rng) -> Generator:
    try:
        from musik.services.numpy_generator import RngGenerator
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("rng.numpy needs NumPy; install it with `pip install numpy`", name="numpy") from error
    return RngGenerator(rng)


# Whole numbers and bytes


def _top_bits(rng: Rng, count: int) -> int:
    return rng._bits() >> (64 - count)


def _below(rng: Rng, n: int) -> int:
    if n <= 0:
        raise ValueError(_EMPTY)
    if (n - 1) >> 32 == 0:
        drawn = int(rng._random() * n)
        return drawn
    width = 33  # scaling one double would favour some of so many numbers, so draw bits until they are few enough
    while n >> width:
        width += 1
    while True:
        drawn = _top_bits(rng, width)
        if drawn < n:
            return drawn


def _between(rng: Rng, least: int, most: int) -> int:
    return least + _below(rng, most + 1 - least)


def _in_range(rng: Rng, start: int, stop: int, step: int) -> int:
    return start + step * _below(rng, stop - start if step == 1 else -((start - stop) // step))


def _whole_words(rng: Rng, least: int) -> bytearray:
    """At least that many bytes: eight from each draw, the lowest first."""
    size = least + -least % 8
    octets, word = bytearray(size), 0
    for place in range(size):
        word = word >> 8 if place & 7 else rng._bits()
        octets[place] = word & 0xFF
    return octets


def _bytes(rng: Rng, count: int) -> bytes:
    return bytes(_whole_words(rng, count))[-count % 8 :]


def _binomial(rng: Rng, trials: int, chance: float) -> int:
    successes = 0
    while trials > 32:  # the median of the trials' uniforms has a beta distribution, and settles half of them
        half = (trials + 1) // 2
        median = _beta(rng, float(half), float(trials + 1 - half))
        if median < chance:
            successes, trials, chance = successes + half, trials - half, (chance - median) / (1 - median)
        else:
            trials, chance = half - 1, chance / median
    for _ in range(trials):
        successes += rng._random() < chance
    return successes


# Sequences


def _is_row(items: object) -> bool:
    return type(items) is list or type(items) is tuple


def _is_sequence(items: object) -> bool:
    return _is_row(items) or type(items) is str or type(items) is range


def _running_totals(weights: Any) -> Any:
    """A list of them, or None if the weights are not a list or a tuple."""
    if not _is_row(weights):
        return None
    totals = list(weights)
    for place in range(1, len(totals)):
        totals[place] = totals[place - 1] + totals[place]
    return totals


def _fits(totals: Any, population: Sequence[object]) -> bool:
    """Whether there is a running total for each item, and the last is an ordinary number above zero."""
    if not (_is_row(totals) and 0 < len(totals) == len(population)):
        return False
    total = totals[len(totals) - 1]
    return ordinary.is_real(total) and float(total) > 0


def _place(totals: Sequence[float], point: float) -> int:
    """The first place whose running total is above `point`, or else the last, by bisection."""
    first, last = 0, len(totals) - 1
    while first < last:
        middle = (first + last) >> 1
        total = totals[middle]
        if point < float(total) if ordinary.is_real(total) else bool(point < total):
            last = middle
        else:
            first = middle + 1
    return first


def _even_choices(rng: Rng, population: Sequence[T], count: int) -> list[T]:
    chosen, size = [], float(len(population))
    for _ in range(count):
        place = int(rng._random() * size)
        chosen.append(population[place])
    return chosen


def _weighted_choices(rng: Rng, population: Sequence[T], totals: Any, count: int) -> list[T]:
    total = float(totals[len(totals) - 1])
    return [population[_place(totals, rng._random() * total)] for _ in range(count)]


def _sample(rng: Rng, population: Sequence[T], count: int) -> list[T]:
    """Deal from a copy of a small population. From a large one, draw places until they are new."""
    chosen, size, table = [], len(population), int(count > 5)
    while 0 < table < 3 * count:
        table *= 4
    if size <= 21 + table:  # where `random.Random` changes its method, and so its draws
        deck = list(population)
        for left in range(size, size - count, -1):
            place = _below(rng, left)
            chosen.append(deck[place])
            deck[place] = deck[left - 1]
        return chosen
    taken = set()
    while len(chosen) < count:
        place = _below(rng, size)
        if place not in taken:
            taken.add(place)
            chosen.append(population[place])
    return chosen


def _shuffle(rng: Rng, items: list[T]) -> None:
    """Fisher and Yates's, in Durstenfeld's form."""
    for last in range(len(items) - 1, 0, -1):
        place = _below(rng, last + 1)
        items[last], items[place] = items[place], items[last]


# Continuous distributions


def _is_shape(value: float) -> bool:
    """Whether it is a shape for which no logarithm or power below can leave its domain."""
    return ordinary.is_real(value) and float(value) > 1e-9


def _finite(value: float) -> float:
    """C's `exp` and `pow` return infinity where Python's raise."""
    if math.isinf(value):
        raise OverflowError("math range error")
    return value


def _triangular(rng: Rng, low: float, high: float, rising: float) -> float:
    """By inversion. `rising` is the share of the interval that lies before the mode."""
    share = rng._random()
    if share > rising:
        return high + (low - high) * math.sqrt((1.0 - share) * (1.0 - rising))
    return low + (high - low) * math.sqrt(share * rising)


def _normal(rng: Rng) -> float:
    """The ratio of uniforms (Kinderman and Monahan, 1977)."""
    while True:
        across = _NORMAL_WIDTH * (rng._random() - 0.5)
        up = 1.0 - rng._random()
        ratio = across / up
        if ratio * ratio / 4.0 <= -math.log(up):
            return ratio


def _scaled_normal(rng: Rng, mu: float, sigma: float) -> float:
    if ordinary.is_real(mu) and ordinary.is_real(sigma):
        return float(mu) + _normal(rng) * float(sigma)
    return mu + _normal(rng) * sigma


def _gamma(rng: Rng, shape: float) -> float:
    if shape == 1.0:
        return -math.log(1.0 - rng._random())
    return _humped_gamma(rng, shape) if shape > 1.0 else _falling_gamma(rng, shape)


def _humped_gamma(rng: Rng, shape: float) -> float:
    """Rejection from a log-logistic distribution: algorithm GB (Cheng, 1977)."""
    sharpness = math.sqrt(2.0 * shape - 1.0)
    while True:
        share = rng._random()
        if 1e-7 < share < 0.9999999:
            logistic = math.log(share / (1.0 - share)) / sharpness
            candidate = shape * math.exp(logistic)
            height = share * share * (1.0 - rng._random())
            log_limit = (shape - _LOG_4) + (shape + sharpness) * logistic - candidate
            if log_limit + _CHENG_SQUEEZE - 4.5 * height >= 0.0 or log_limit >= math.log(height):
                return candidate


def _falling_gamma(rng: Rng, shape: float) -> float:
    """Rejection from a power up to 1 and an exponential beyond: algorithm GS (Ahrens and Dieter, 1974)."""
    area = (math.e + shape) / math.e
    while True:
        point = area * rng._random()
        if point <= 1.0:
            candidate = math.pow(point, 1.0 / shape)
            chance = math.exp(-candidate)
        else:
            candidate = -math.log((area - point) / shape)
            chance = math.pow(candidate, shape - 1.0)
        if rng._random() <= chance:
            return candidate


def _beta(rng: Rng, first: float, second: float) -> float:
    """One gamma's share of the sum of two."""
    part = _gamma(rng, first)
    return part / (part + _gamma(rng, second)) if part != 0.0 else 0.0


def _von_mises(rng: Rng, mean: float, concentration: float) -> float:
    """Rejection from a wrapped Cauchy distribution (Best and Fisher, 1979)."""
    if concentration <= 1e-6:
        return _TURN * rng._random()
    spread = 0.5 / concentration
    radius = spread + math.sqrt(1.0 + spread * spread)
    while True:
        cosine = math.cos(math.pi * rng._random())
        lean = cosine / (radius + cosine)
        height = rng._random()
        if height < 1.0 - lean * lean or height <= (1.0 - lean) * math.exp(lean):
            break
    inverse = 1.0 / radius
    cosine = (inverse + cosine) / (1.0 + inverse * cosine)
    ahead = rng._random() > 0.5
    if not -1.0 <= cosine <= 1.0:  # by rounding; C's `acos` would return NaN
        raise ValueError("math domain error")
    return (mean + math.acos(cosine) if ahead else mean - math.acos(cosine)) % _TURN
