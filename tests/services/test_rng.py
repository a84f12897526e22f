"""Random numbers: exact values from the oracle's Philox, and distributions against their formulas."""

import copy
import itertools
import math
import pickle
import random
from collections import Counter, deque
from fractions import Fraction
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


class Library(random.Random):
    """The standard library's distributions, drawing from one of musik's streams."""

    def __init__(self, rng):
        self.random, self._randbelow = rng.random, rng.randrange

    gauss = random.Random.normalvariate


def outcome(rng, source, name, arguments, keywords):
    """The type and the bits of a result, or the type of an error; what became of the arguments; and the draws."""
    arguments = copy.deepcopy(arguments)
    try:
        with np.errstate(all="ignore"):
            value = getattr(source, name)(*arguments, **keywords)
    except Exception as error:
        return type(error), rng.draws
    return type(value), repr(value), repr(arguments), rng.draws


def check_against_library(name, calls):
    ours, theirs = musik.Rng(9, 10), musik.Rng(9, 10)
    library = Library(theirs)
    for arguments, keywords in calls:
        expected = outcome(theirs, library, name, arguments, keywords)
        assert outcome(ours, ours, name, arguments, keywords) == expected, (arguments, keywords)


PARAMETERS = {
    "betavariate": ("alpha", "beta"),
    "gammavariate": ("alpha", "beta"),
    "gauss": ("mu", "sigma"),
    "lognormvariate": ("mu", "sigma"),
    "normalvariate": ("mu", "sigma"),
    "paretovariate": ("alpha",),
    "triangular": ("low", "high", "mode"),
    "vonmisesvariate": ("mu", "kappa"),
    "weibullvariate": ("alpha", "beta"),
}
EDGES = [0, -0.0, 1, -3, 1e-3, 1e-6, 2e-9, 5e-324, 800.0, 1e17, 2**52, -(2**52), 2**53 + 1, 9e149]
ODD = [True, None, "1", 10**400, Fraction(3, 2), np.float32(0.7), np.float64(2.5), np.int64(2), np.array([0.5, 2.0])]
NOT_FINITE = [math.inf, -math.inf, math.nan]


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_distribution_gives_the_bits_of_the_standard_library(name):
    pick, names = random.Random(name), PARAMETERS[name]

    def number():
        return pick.choice([pick.random(), pick.uniform(-2, 9), pick.randint(1, 5), 10 ** pick.uniform(-4, 4)])

    check_against_library(name, [((), {key: number() for key in names}) for _ in range(600)])


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_distribution_takes_extreme_and_odd_numbers_as_the_standard_library_does(name):
    endless = name in ("betavariate", "gammavariate", "vonmisesvariate")  # the library's loops may not end on them
    values = EDGES + ODD + ([] if endless else NOT_FINITE)
    calls = list(itertools.product(values, repeat=len(PARAMETERS[name])))
    calls = random.Random(1).sample(calls, min(len(calls), 1000))
    check_against_library(name, [(arguments, {}) for arguments in [(), *calls]])


@pytest.mark.parametrize(
    ("name", "arguments"), [("lognormvariate", (800, 1)), ("paretovariate", (1e-6,)), ("weibullvariate", (1, 1e-6))]
)
def test_a_draw_too_large_for_a_float_is_an_error(name, arguments):
    rng = musik.Rng(0, 0)
    with pytest.raises(OverflowError):
        for _ in range(20):
            getattr(rng, name)(*arguments)


POPULATIONS = [[], [7], [1, 2, 3], (1, 2, 3), "abc", range(3), deque("abc"), np.arange(3), {0: 1, 1: 2, 2: 3}, {1}, 3]
WEIGHTS = [
    *([], [2], [1, 2], [1, 2, 3], (0.1, 0.2, 0.3), [0, 1, 0], [0, 0, 0], [1, 0.5, True], [5, -4, 2], [-1, -2, -3]),
    *([2**53, 1, 2**53], [1, 10**400, 1], [1, math.inf, 1], [math.nan, 1, 2], [1e308, 1e308, 1], [1, None, 2]),
    *([Fraction(1, 3), Fraction(1, 2), 1], list(np.arange(3.0)), np.arange(3), range(3), "abc", 2, None),
]


@pytest.mark.parametrize(("name", "key"), [("choices", "weights"), ("choices", "cum_weights"), ("sample", "counts")])
def test_any_weights_are_taken_as_the_standard_library_takes_them(name, key):
    calls = itertools.product(POPULATIONS, WEIGHTS, (-1, 0, 2, 7, 2.0, np.int64(1)))
    check_against_library(name, [((population,), {key: weights, "k": k}) for population, weights, k in calls])


def test_choices_are_those_of_the_standard_library():
    pick = random.Random(1)
    calls = [((range(n), [pick.choice([0, 3, pick.random()]) for _ in range(n)]), {"k": 9}) for n in range(1, 70)]
    calls += [((range(2**n + 1),), {"k": 3}) for n in range(65)]
    check_against_library("choices", [*calls, (("ab", [1, 2]), {"cum_weights": [1, 3]}), (("ab",), {})])


def test_a_sample_changes_its_method_where_the_standard_library_does():
    sizes = (5, 21, 22, 37, 38, 85, 86, 277, 278, 1045, 1046, 2**40, 2**62, 2**70)
    check_against_library("sample", [((range(n), k), {}) for n in sizes for k in (1, 5, 6, 21, 22, 85, 86)])


def test_a_shuffle_is_that_of_the_standard_library():
    decks = [*POPULATIONS, bytearray(b"abcdef"), *(list(range(n)) for n in range(40))]
    check_against_library("shuffle", [((deck,), {}) for deck in decks])


def test_bits_and_bytes_are_the_top_of_whole_words():
    rng, words = musik.Rng(1, 2), musik.Rng(1, 2)

    def top(bits):
        whole = sum(words.getrandbits(64) << shift for shift in range(0, bits, 64))
        return whole >> (-bits % 64)

    assert [rng.getrandbits(k) for k in range(200)] == [top(k) for k in range(200)]
    assert [rng.randbytes(n) for n in range(30)] == [top(8 * n).to_bytes(n, "little") for n in range(30)]
    assert rng.draws == words.draws


@pytest.mark.parametrize("count", [1, 6, 2**32, 2**32 + 1, 2**40, 2**52 - 1, 2**52, 2**52 + 1, 2**64, 3**50])
def test_an_integer_is_a_scaled_double_or_the_first_bits_that_are_in_range(count):
    rng, twin = musik.Rng(3, 4), musik.Rng(3, 4)

    def index():
        if count <= 2**32:
            return int(twin.random() * count)
        return next(n for n in iter(lambda: twin.getrandbits(count.bit_length()), None) if n < count)

    for start in (0, -1, -count, 2**52, -(2**52), 2**63):
        assert rng.randrange(count) == index()
        assert rng.randint(start, start + count - 1) == start + index()
        for step in (1, 3, -1, -4):
            assert rng.randrange(start, start + step * (count - 1) + step // abs(step), step) == start + step * index()
    assert rng.draws == twin.draws


def test_a_binomial_is_the_same_for_any_kind_of_number():
    rng, twin = musik.Rng(5, 6), musik.Rng(5, 6)
    for n, p in itertools.product((0, 1, 32, 33, 1000, 2**52), (0, 1e-3, 0.4, 1)):
        drawn = rng.binomialvariate(n=n, p=p)
        assert (type(drawn), drawn, rng.draws) == (int, twin.binomialvariate(n, np.float64(p)), twin.draws)
    for n, p in (-1, 0.5), (3, 1.5), (3, -0.1), (3, math.nan):
        with pytest.raises(ValueError, match="binomialvariate needs"):
            rng.binomialvariate(n, p)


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
