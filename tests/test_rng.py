"""Random numbers: exact values from the oracle's Philox, and distributions against their formulas."""

import copy
import itertools
import math
import pickle
import random
from collections import Counter
from statistics import NormalDist

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiny import Script, everywhere, failure, many, overtaken, simulated

import musik

WORDS = st.integers(0, 2**64 - 1)
DRAWS = 4000


def test_the_first_block_is_the_published_one():
    rng = musik.Rng(0, 0)
    assert [rng.getrandbits(64), rng.getrandbits(64)] == [0xE169C58D_6627E8D5, 0x9B00DBD8_BC57AC4C]


@given(WORDS, WORDS, st.integers(0, 2**64 - 2))
def test_any_draw_of_any_stream_is_philox(seed, stream, draw):
    counter = (draw // 2 % 2**32, draw // 2**33, stream % 2**32, stream // 2**32)
    low, high = oracle.philox(counter, (seed % 2**32, seed // 2**32))[draw % 2 * 2 :][:2]
    assert musik.Rng(seed, stream, draw).getrandbits(64) == high * 2**32 + low


@given(WORDS, WORDS, st.floats(-1e9, 1e9), st.floats(1e-9, 1e9), st.integers(1, 2**32))
def test_the_exact_methods_follow_their_formulas(seed, stream, a, b, n):
    def draws(rng):
        return [rng.random(), rng.uniform(a, b), rng.expovariate(b), rng.randrange(n), rng.choice("abcde")]

    rng = musik.Rng(seed, stream)
    assert draws(rng) == draws(oracle.Stream(seed, stream))
    assert rng.draws == 5


@everywhere
def test_each_process_has_the_stream_of_its_id(layout):
    def draw(self, event=None):
        self.record("draw", value=self.rng.random())
        self.send((self.id + 1) % 4, 1.0)

    streams = [oracle.Stream(2**64 - 1, pid) for pid in range(4)]
    rows = musik.run(many(4, Script, draw, draw, seed=2**64 - 1), 5, **layout).records("draw")
    assert [row["value"] for row in rows] == [stream.random() for _ in range(5) for stream in streams]


STATEFUL = {"seed", "getstate", "setstate"}
SAMPLES = {
    "betavariate": lambda rng: rng.betavariate(2, 3),
    "binomialvariate": lambda rng: rng.binomialvariate(100, 0.3),
    "choice": lambda rng: rng.choice("abcdefgh"),
    "choices": lambda rng: rng.choices("abc", [1, 2, 3], k=5),
    "expovariate": lambda rng: rng.expovariate(),
    "gammavariate": lambda rng: rng.gammavariate(0.5, 2),
    "gauss": lambda rng: rng.gauss(),
    "getrandbits": lambda rng: rng.getrandbits(100),
    "lognormvariate": lambda rng: rng.lognormvariate(0, 1),
    "normalvariate": lambda rng: rng.normalvariate(),
    "paretovariate": lambda rng: rng.paretovariate(2),
    "randbytes": lambda rng: rng.randbytes(11),
    "randint": lambda rng: rng.randint(-5, 2**70),
    "random": lambda rng: rng.random(),
    "randrange": lambda rng: rng.randrange(3, 300, 7),
    "sample": lambda rng: rng.sample(range(1000), 5),
    "shuffle": lambda rng: (rng.shuffle(deck := list(range(9))), deck),
    "triangular": lambda rng: rng.triangular(),
    "uniform": lambda rng: rng.uniform(1, 2),
    "vonmisesvariate": lambda rng: rng.vonmisesvariate(0, 4),
    "weibullvariate": lambda rng: rng.weibullvariate(1, 2),
}


def test_every_way_to_draw_in_the_standard_library_is_covered():
    assert {name for name in dir(random.Random) if name[0].islower()} - STATEFUL <= set(SAMPLES)


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
def test_the_count_of_draws_is_all_the_state_there_is(sample):
    rng = musik.Rng(1, 2)
    sample(rng)
    mark = rng.draws
    first = [sample(rng) for _ in range(5)]
    assert len({repr(value) for value in first}) > 1
    for twin in (musik.Rng(1, 2, mark), rng):
        twin.draws = mark
        assert [sample(twin) for _ in range(5)] == first


def test_rollback_takes_back_every_kind_of_draw():
    class Gambler(musik.OptimisticProcess):
        def execute(self, event):
            self.record("draws", values=[sample(self.rng) for sample in SAMPLES.values()])

    result, rng = musik.run(overtaken(Gambler), **simulated(2)), musik.Rng(0, 0)
    assert result.stats.rolled_back > 0
    assert [row["values"] for row in result.records("draws")] == [[f(rng) for f in SAMPLES.values()] for _ in range(10)]


def von_mises(x):
    angles = np.linspace(0, 2 * math.pi, 2001)
    weights = np.cumsum(np.exp(2 * np.cos(angles - 3)))
    return np.interp(x, angles, weights / weights[-1])


CONTINUOUS = {
    "random": ((), lambda x: x),
    "uniform": ((-1, 3), lambda x: (x + 1) / 4),
    "expovariate": ((2.5,), lambda x: 1 - np.exp(-2.5 * x)),
    "triangular": ((0, 2, 2), lambda x: x * x / 4),
    "gauss": ((1, 2), np.vectorize(NormalDist(1, 2).cdf)),
    "normalvariate": ((1, 2), np.vectorize(NormalDist(1, 2).cdf)),
    "lognormvariate": ((1, 2), lambda x: np.vectorize(NormalDist(1, 2).cdf)(np.log(x))),
    "gammavariate": ((2, 3), lambda x: 1 - np.exp(-x / 3) * (1 + x / 3)),
    "betavariate": ((2, 2), lambda x: 3 * x**2 - 2 * x**3),
    "paretovariate": ((3,), lambda x: 1 - x**-3),
    "weibullvariate": ((2, 1.5), lambda x: 1 - np.exp(-((x / 2) ** 1.5))),
    "vonmisesvariate": ((3, 2), von_mises),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_distribution_passes_kolmogorov_smirnov(name):
    (arguments, cdf), rng = CONTINUOUS[name], musik.Rng(5, 6)
    values = np.sort([getattr(rng, name)(*arguments) for _ in range(DRAWS)])
    assert np.abs(cdf(values) - (np.arange(DRAWS) + 0.5) / DRAWS).max() < 1.95 / math.sqrt(DRAWS)  # the 0.1% point


def equally(values):
    values = list(values)
    return dict.fromkeys(values, 1 / len(values))


def binomial(n, p):
    return {k: math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)}


def shuffled(rng):
    deck = [0, 1, 2]
    rng.shuffle(deck)
    return tuple(deck)


DISCRETE = {
    "randrange": (lambda rng: rng.randrange(2, 13, 3), equally(range(2, 13, 3))),
    "randrange down": (lambda rng: rng.randrange(9, -2, -4), equally(range(9, -2, -4))),
    "randrange wide": (lambda rng: rng.randrange(3 * 2**70) >> 70, equally(range(3))),
    "randrange wide, low bits": (lambda rng: rng.randrange(2**60) % 4, equally(range(4))),
    "randint": (lambda rng: rng.randint(-1, 2), equally(range(-1, 3))),
    "getrandbits": (lambda rng: rng.getrandbits(67) >> 64, equally(range(8))),
    "randbytes": (lambda rng: rng.randbytes(9)[8] % 4, equally(range(4))),
    "choice": (lambda rng: rng.choice(np.arange(3)), equally(range(3))),
    "choices": (lambda rng: rng.choices("ab", [1, 3])[0], {"a": 0.25, "b": 0.75}),
    "sample": (lambda rng: tuple(rng.sample(range(3), 2)), equally(itertools.permutations(range(3), 2))),
    "shuffle": (shuffled, equally(itertools.permutations(range(3)))),
    "binomialvariate": (lambda rng: rng.binomialvariate(5, 0.3), binomial(5, 0.3)),
    "binomialvariate, many": (lambda rng: rng.binomialvariate(70, 0.2), binomial(70, 0.2)),
}


@pytest.mark.parametrize(("sample", "odds"), DISCRETE.values(), ids=DISCRETE)
def test_a_discrete_distribution_has_its_frequencies(sample, odds):
    rng = musik.Rng(7, 8)
    counts = Counter(sample(rng) for _ in range(DRAWS))
    assert set(counts) <= set(odds)
    for value, p in odds.items():
        assert abs(counts[value] - DRAWS * p) <= 1 + 4 * math.sqrt(DRAWS * p * (1 - p))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("randrange", (0,)),
        ("randrange", (5, 5)),
        ("randrange", (0, 5, -1)),
        ("randrange", (0, 5, 0)),
        ("randint", (3, 2)),
        ("choice", ([],)),
        ("sample", ([1], 2)),
        ("getrandbits", (-1,)),
        ("expovariate", (0,)),
        ("gammavariate", (0, 1)),
    ],
)
def test_bad_arguments_raise_what_the_standard_library_raises(name, arguments):
    with pytest.raises((ValueError, IndexError, ZeroDivisionError)) as standard:
        getattr(random.Random(), name)(*arguments)
    with pytest.raises(standard.type):
        getattr(musik.Rng(0, 0), name)(*arguments)


def test_a_step_needs_a_stop():
    with pytest.raises(TypeError):
        musik.Rng(0, 0).randrange(10, step=2)


def test_a_stream_of_ones_own_is_a_value_that_can_be_copied():
    rng = musik.Rng(3, 4)
    rng.random()
    assert pickle.loads(pickle.dumps(rng)).random() == copy.copy(rng).random() == rng.random()
    with pytest.raises(ValueError, match="from 0 to 2"):
        musik.Rng(-1, 0)


def test_a_processs_stream_cannot_be_given_away():
    assert "each process has its own" in str(failure(many(1, Script, lambda self: self.send(0, 1.0, self.rng))))
