"""Random numbers whose only state is a count of draws."""

from __future__ import annotations

import math
import operator
from collections.abc import MutableSequence, Sequence
from random import Random
from typing import Any

from musik.services import philox
from musik.services.errors import ModelError

_LIBRARY: Any = Random  # its distributions need only `random` and `_randbelow` of their `self`


class Rng:
    """One stream of Philox4x32-10, with the methods of `random.Random`.

    `self.rng` is the stream of a process. Make another only for streams of your own, and keep it in state.

    Attributes:
        seed: The key, from 0 to 2**64 - 1.
        stream: Which of the key's streams. A process has the one numbered as its id.
        draws: How many numbers have been drawn. Set it to go back or skip ahead.
    """

    def __init__(self, seed: int, stream: int, draws: int = 0) -> None:
        if not (0 <= seed < 2**64 and 0 <= stream < 2**64):
            raise ValueError(f"an Rng's seed and stream must be from 0 to 2**64 - 1, not {seed} and {stream}")
        self.seed, self.stream, self.draws = seed, stream, draws
        self.closed = False  # the kernel shuts a process's stream outside its events
        self.lent = False  # it stands for whichever process of a rank is running
        self.spare_stream = self.spare_draw = self.spare = 0

    def bits(self) -> int:
        if self.closed:
            raise ModelError("rng can be used in init and execute only; draw there, and keep the number")
        draw = self.draws
        self.draws = draw + 1
        if draw & 1 and draw == self.spare_draw and self.stream == self.spare_stream:
            return self.spare
        words = philox.block(self.seed, self.stream, draw >> 1)
        self.spare_stream, self.spare_draw, self.spare = self.stream, draw | 1, words[1]
        return words[1] if draw & 1 else words[0]

    def random(self) -> float:
        """Uniform on [0, 1)."""
        mantissa = self.bits() >> 11
        return mantissa * 1.1102230246251565e-16  # 2**-53

    def uniform(self, a: float, b: float) -> float:
        """Uniform between a and b."""
        return float(a) + (float(b) - float(a)) * self.random()

    def expovariate(self, lambd: float = 1.0) -> float:
        """Exponential, with mean 1 / lambd."""
        return -math.log(1.0 - self.random()) / float(lambd)

    def randrange(self, start: int, stop: int | None = None, step: int = 1) -> int:
        """One of `range(start, stop, step)`."""
        if stop is None:
            if step != 1:
                raise TypeError("randrange needs a stop to go with its step")
            return self._randbelow(start)
        start, stop, step = operator.index(start), operator.index(stop), operator.index(step)
        if not step:
            raise ValueError("the step of randrange must not be zero")
        return start + step * self._randbelow(-((start - stop) // step))

    def _randbelow(self, n: int) -> int:
        if type(n) is not int:
            n = operator.index(n)
        if 0 < n <= 0x100000000:
            count = n
            count = int(self.random() * count)
            return count
        if n <= 0:
            raise ValueError("cannot draw from an empty range")
        while True:
            candidate = self.getrandbits(n.bit_length())
            if candidate < n:
                return candidate

    def randint(self, a: int, b: int) -> int:
        """From a to b, both included."""
        return self.randrange(a, b + 1)

    def choice(self, seq: Sequence[Any]) -> Any:
        """One item of a sequence."""
        if not len(seq):
            raise IndexError("cannot choose from an empty sequence")
        return seq[self._randbelow(len(seq))]

    def getrandbits(self, k: int) -> int:
        if k < 0:
            raise ValueError("the number of bits must not be negative")
        words = b"".join([self.bits().to_bytes(8, "little") for _ in range(0, k, 64)])
        return int.from_bytes(words, "little") >> (-k % 64)

    def randbytes(self, n: int) -> bytes:
        return self.getrandbits(8 * n).to_bytes(n, "little")

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
        if n < 0 or not 0 <= p <= 1:
            raise ValueError(f"binomialvariate needs n >= 0 and p from 0 to 1, not {n} and {p}")
        successes = 0
        while n > 32:  # the median of n uniforms has a beta distribution, and settles half of the trials
            half = (n + 1) // 2
            median = self.betavariate(half, n + 1 - half)
            if median < p:
                successes, n, p = successes + half, n - half, (p - median) / (1 - median)
            else:
                n, p = half - 1, p / median
        return successes + sum([self.random() < p for _ in range(n)])

    def choices(self, population: Sequence[Any], weights: Any = None, *, cum_weights: Any = None, k: int = 1) -> Any:
        return _LIBRARY.choices(self, population, weights, cum_weights=cum_weights, k=k)

    def sample(self, population: Sequence[Any], k: int, *, counts: Any = None) -> Any:
        return _LIBRARY.sample(self, population, k, counts=counts)

    def shuffle(self, x: MutableSequence[Any]) -> None:
        _LIBRARY.shuffle(self, x)

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> Any:
        return _LIBRARY.triangular(self, low, high, mode)

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> Any:
        return _LIBRARY.normalvariate(self, mu, sigma)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> Any:
        return _LIBRARY.normalvariate(self, mu, sigma)  # the library's `gauss` keeps a second value in reserve

    def lognormvariate(self, mu: float, sigma: float) -> Any:
        return _LIBRARY.lognormvariate(self, mu, sigma)

    def gammavariate(self, alpha: float, beta: float) -> Any:
        return _LIBRARY.gammavariate(self, alpha, beta)

    def betavariate(self, alpha: float, beta: float) -> Any:
        return _LIBRARY.betavariate(self, alpha, beta)

    def paretovariate(self, alpha: float) -> Any:
        return _LIBRARY.paretovariate(self, alpha)

    def weibullvariate(self, alpha: float, beta: float) -> Any:
        return _LIBRARY.weibullvariate(self, alpha, beta)

    def vonmisesvariate(self, mu: float, kappa: float) -> Any:
        return _LIBRARY.vonmisesvariate(self, mu, kappa)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.lent:
            raise TypeError("a process's rng cannot be copied or given to another; each process has its own")
        return Rng, (self.seed, self.stream, self.draws)
