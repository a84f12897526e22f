"""The distributions that `random.Random` lacks, against SciPy's."""

import copy
import math
import pickle
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tiny import Script, many, overtaken, simulated, source_of

import musik
from musik.services import empirical, variates

DRAWS = 50_000 if musik.COMPILED else 4_000


def drawn(draw, count=DRAWS):
    rng = musik.Rng(2024, 5)
    return np.array([draw(rng) for _ in range(count)], dtype=float)


def fit(sample, law):
    """The p-value of a chi-squared test, over bins of about equal chance and finer ones in the tails."""
    tail = 20 / len(sample)
    edges = np.unique(law.ppf([tail, 5 * tail, *np.linspace(0.05, 0.95, 19), 1 - 5 * tail, 1 - tail]))
    edges = edges[law.sf(edges) > tail / 4]
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return stats.chisquare(seen, np.diff([0, *law.cdf(edges), 1]) * len(sample)).pvalue


# A draw, its law, and a law whose mean is off by `shift` standard deviations.
def poisson(mean):
    return lambda rng: rng.poisson(mean), lambda shift: stats.poisson(mean + shift * mean**0.5)


def vast_poisson(mean):
    """SciPy's quantiles fail here, and the skewness is below 1e-5."""
    return lambda rng: rng.poisson(mean) - int(mean), lambda shift: stats.norm(shift * mean**0.5, mean**0.5)


def binomial(n, p):
    return lambda rng: rng.binomial(n, p), lambda shift: stats.binom(n, p + shift * (p * (1 - p) / n) ** 0.5)


def geometric(p):
    return lambda rng: rng.geometric(p), lambda shift: stats.geom(p / (1 + shift * (1 - p) ** 0.5))


def erlang(k, scale, **given):
    return lambda rng: rng.erlang(k, **given), lambda shift: stats.erlang(k, scale=scale * (1 + shift / k**0.5))


def histogram(edges, counts, draw):
    law = stats.rv_histogram((counts, edges), density=False)
    return draw, lambda shift: law(loc=shift * law.std())


BINS, GAPS = musik.Empirical([0, 1, 5, 6, 10], [3, 0, 2, 5], True), musik.Empirical([9, 1, 4, 2], interpolate=True)
LAWS = {
    **{f"poisson {mean}": poisson(mean) for mean in (0.05, 1, 9.99, 10, 14.5, 87.3, 1e6)},
    **{f"poisson {mean}": vast_poisson(mean) for mean in (1e12, 1e40)},
    **{f"binomial {n} {p}": binomial(n, p) for n, p in ((7, 0.4), (100, 0.97), (10**9, 2e-9))},
    **{f"geometric {p}": geometric(p) for p in (0.9, 0.2, 1e-12)},
    "erlang 1": erlang(1, 4, mean=4),
    "erlang by mean": erlang(3, 4, mean=12),
    "erlang by rate": erlang(5, 0.25, rate=4),
    "erlang 10**12": erlang(10**12, 1, rate=1),
    "histogram": histogram([0, 1, 5, 6, 10], [3, 0, 2, 5], lambda rng: rng.empirical(BINS)),
    "interpolated": histogram([1, 2, 4, 9], [1, 1, 1], lambda rng: rng.empirical(GAPS)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_distribution_fits_its_law_and_not_a_near_one(name):
    draw, law = LAWS[name]
    sample = drawn(draw, DRAWS // 4 if "binomial" in name else DRAWS)
    assert fit(sample, law(0)) > 1e-3
    assert fit(sample, law(10 / len(sample) ** 0.5)) < 1e-4


@pytest.mark.parametrize("mean", [10.0, 15.5, 40.25, 1000.5])
def test_the_chances_that_poisson_accepts_by_are_right_to_rounding(mean):
    """No sample could show an error in the later terms of the series."""
    log_chance = source_of(variates)._log_poisson
    with localcontext(prec=50):
        for count in {0, 1, 15, 16, 17, *(int(mean * ratio) for ratio in (0.5, 0.82, 0.9, 1, 1.1, 1.22, 1.3, 3))}:
            exact = count * Decimal(mean).ln() - Decimal(mean) - Decimal(math.factorial(count)).ln()
            assert log_chance(float(count), mean, count - mean) == pytest.approx(float(exact), rel=1e-13)


def test_a_poisson_count_beyond_the_precision_of_floats_is_not_rounded():
    rng = musik.Rng(1, 1)
    assert {rng.poisson(1e20) % 4 for _ in range(60)} == {0, 1, 2, 3}


class Fixed(musik.Rng):
    def random(self):
        return self.share


@pytest.mark.parametrize("share", [0.0, 1e-4, 0.37, 1 - 1e-10, 1 - 2**-53])
def test_inversion_holds_out_to_the_extreme_uniform_numbers(share):
    rng = Fixed(0, 0)
    rng.share = share
    for mean in (1e-9, 0.3, 9.9):
        assert rng.poisson(mean) == pytest.approx(max(0, stats.poisson.ppf(share, mean)), abs=3 * (share > 1 - 1e-15))
    assert rng.geometric(0.3) == next(k for k in range(1, 200) if Fraction(7, 10) ** k < 1 - Fraction(share))
    assert rng.empirical([1, 2, 3, 4], [0, 1, 1, 0]) == 2 + (share > 0.5)
    data = [0.3, -7.0, 12.5, 0.3, 4.0]
    assert rng.empirical(data, interpolate=True) == pytest.approx(np.quantile(data, share))
    assert rng.empirical(sorted(data)) == np.quantile(data, share, method="inverted_cdf")


@pytest.mark.parametrize("mean", [1e-9, 9.9, 10, 1e12, 1e300])
def test_poisson_takes_few_draws_for_any_mean(mean):
    rng = musik.Rng(3, 3)
    for _ in range(300):
        rng.poisson(mean)
    assert rng.draws < 900


def test_edge_values():
    rng = musik.Rng(1, 1)
    for _ in range(20):
        assert [rng.poisson(0), rng.geometric(1), rng.erlang(4, mean=0)] == [0, 1, 0]
        assert [rng.binomial(0, 0.5), rng.binomial(10**6, 0), rng.binomial(10**6, 1)] == [0, 0, 10**6]
        assert rng.empirical([7]) == rng.empirical([7], interpolate=True) == 7
        assert rng.geometric(1e-300) > 10**290


def test_binomial_draws_what_binomialvariate_does():
    first, second = musik.Rng(4, 4), musik.Rng(4, 4)
    for n in (0, 1, 32, 33, 1000, 2**52):
        assert (first.binomial(n, 0.3), first.draws) == (second.binomialvariate(n, 0.3), second.draws)


def one_of_each(rng, real=float, whole=int):
    return [
        *(rng.poisson(real(mean)) for mean in (2.5, 64.0, 2.0**40)),
        rng.binomial(whole(1000), real(0.25)),
        rng.geometric(real(0.015625)),
        rng.erlang(whole(3), mean=real(12.0)),
        rng.empirical([real(1.5), real(8.0), real(2.0)]),
        rng.empirical([whole(1), whole(5), whole(9)], [real(0.5), real(2.0), real(1.0)]),
        rng.empirical([real(1.5), real(8.0), real(2.0)], interpolate=True),
    ]


def test_these_values_never_change():
    released = [3, 43, 1099509377864, 264, 3, 37.68687211820124, 2.0, 9, 1.9709441067355482]
    assert one_of_each(musik.Rng(1, 2)) == pytest.approx(released, rel=1e-14)


@pytest.mark.parametrize(("real", "whole"), [(np.float64, np.int64), (np.float32, np.uint16)])
def test_numpy_scalars_give_the_same_python_numbers(real, whole):
    assert repr(one_of_each(musik.Rng(1, 2), real, whole)) == repr(one_of_each(musik.Rng(1, 2)))


def test_other_kinds_of_number_are_taken():
    first, second = musik.Rng(1, 2), musik.Rng(1, 2)
    assert first.binomial(50.0, Fraction(1, 4)) == second.binomial(50, 0.25)
    assert first.poisson(Decimal("30.5")) == second.poisson(np.array(30.5))


@pytest.mark.skipif(not musik.COMPILED, reason="there is only one form")
def test_both_forms_give_the_same_bits():
    source, table, rng, twin = source_of(variates), source_of(empirical), musik.Rng(8, 1), musik.Rng(8, 1)
    uniform = type("Uniform", (), {"_share": twin.random})()
    for size in np.geomspace(1e-3, 1e30, 2000).tolist():
        data, weights = [0.1, size + 1, 3 * size + 2], [size, 0.7]
        assert rng.poisson(size) == source.poisson(uniform, size)
        assert rng.geometric(1 / (1 + size)) == source.geometric(uniform, 1 / (1 + size))
        assert rng.empirical(data, weights, interpolate=True) == table.pick(data, weights, True, twin.random())


MISTAKES = [
    *((lambda rng, bad=bad: rng.poisson(bad), ValueError, "mean of rng.poisson") for bad in (-1, math.nan, math.inf)),
    *((lambda rng, bad=bad: rng.poisson(bad), TypeError, "one number") for bad in ("3", None, np.ones(2), [1], 1j)),
    *((lambda rng, bad=bad: rng.geometric(bad), ValueError, "chance of success") for bad in (0, 1.1, math.nan)),
    *((lambda rng, bad=bad: rng.binomial(5, bad), ValueError, "from 0 to 1") for bad in (-0.1, 30, math.nan)),
    *((lambda rng, bad=bad: rng.binomial(bad, 0.5), ValueError, "whole") for bad in (2.5, math.inf, math.nan)),
    *((lambda rng, bad=bad: rng.erlang(2, rate=bad), ValueError, "above 0") for bad in (0, -1, math.nan)),
    (lambda rng: rng.poisson(10**400), ValueError, "too large"),
    (lambda rng: rng.binomial(-1, 0.5), ValueError, "at least 0"),
    (lambda rng: rng.binomial(2**60, 0.5), ValueError, "at most"),
    (lambda rng: rng.erlang(0, mean=1), ValueError, "at least 1"),
    (lambda rng: rng.erlang(2, mean=-1), ValueError, "mean of rng.erlang"),
    (lambda rng: rng.erlang(2), TypeError, "either mean="),
    (lambda rng: rng.erlang(2, mean=1, rate=1), TypeError, "either mean="),
    (lambda rng: rng.empirical([]), ValueError, "at least one"),
    (lambda rng: rng.empirical({}), ValueError, "at least one"),
    (lambda rng: rng.empirical({1, 2}), TypeError, "not a set"),
    (lambda rng: rng.empirical(3.5), TypeError, "not a float"),
    (lambda rng: rng.empirical(iter([1, 2])), TypeError, "use up an iterator"),
    (lambda rng: rng.empirical(pd.DataFrame({"a": [1]})), TypeError, "one column"),
    (lambda rng: rng.empirical([[1], [2]]), TypeError, "immutable"),
    (lambda rng: rng.empirical(np.array([math.nan])), ValueError, "drop the missing"),
    (lambda rng: musik.Empirical(pd.Series([1, None], dtype="Int64")), ValueError, "drop the missing"),
    (lambda rng: rng.empirical([1, 2], [1]), ValueError, "needs 2, one for each value"),
    (lambda rng: rng.empirical([1, 2], [1, 1], interpolate=True), ValueError, "needs 1, one for each gap"),
    (lambda rng: rng.empirical([2, 1], [1], interpolate=True), ValueError, "rising order"),
    (lambda rng: rng.empirical(["a", "b"], interpolate=True), ValueError, "finite numbers"),
    (lambda rng: rng.empirical([1, 2], [1, math.nan]), ValueError, "finite numbers"),
    (lambda rng: rng.empirical([1, 2], [2, -1]), ValueError, "negative"),
    (lambda rng: rng.empirical([1, 2], [0, 0]), ValueError, "above 0"),
    (lambda rng: rng.empirical({1: 2}, [1]), ValueError, "give a list"),
    (lambda rng: rng.empirical(GAPS, interpolate=True), ValueError, "prepared already"),
]


@pytest.mark.parametrize(("call", "kind", "words"), MISTAKES)
def test_a_bad_parameter_is_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call(musik.Rng(1, 1))


def test_observations_come_as_often_as_their_weights():
    table = musik.Empirical({0: 1, 1: 0, 2: 6, 3: 3})
    seen = np.bincount(drawn(lambda rng: rng.empirical(table)).astype(int))
    assert seen[1] == 0
    assert stats.chisquare(seen[[0, 2, 3]], np.array([0.1, 0.6, 0.3]) * DRAWS).pvalue > 1e-3


def test_every_container_of_data_gives_the_same_numbers():
    data = [5, 3, 8, 13]
    table = musik.Empirical(iter(data))
    forms = [data, tuple(data), np.array(data), pd.Series(data, index=[3, 2, 1, 0]), dict.fromkeys(data, 2), table]
    forms += [pickle.loads(pickle.dumps(table)), copy.deepcopy(table)]
    oracle = musik.Rng(6, 6)
    expected = [data[int(4 * oracle.random())] for _ in range(30)]
    for form in forms:
        rng = musik.Rng(6, 6)
        assert repr([rng.empirical(form) for _ in range(30)]) == repr(expected)


def test_resampling_reads_one_observation():
    class Counted(list):
        reads = 0

        def __getitem__(self, place):
            self.reads += 1
            return place

        __iter__ = None

    musik.Rng(1, 1).empirical(data := Counted(range(1000)))
    assert data.reads == 1


class Sampler(musik.SimProcess):
    def init(self):
        self.table, self.log = BINS, []

    def execute(self, event):
        self.log.append((one_of_each(self.rng), self.rng.empirical(self.table)))

    def result(self):
        return self.log, self.table == BINS


def test_the_draws_are_rolled_back():
    result = musik.run(overtaken(Sampler), **simulated(2))
    assert result.stats.rolled_back
    assert result.values == musik.run(overtaken(Sampler)).values


def test_prepared_data_are_shared_sent_and_saved(tmp_path):
    def start(self):
        self.table = BINS
        self.send((self.id + 1) % 3, 1.0, GAPS)

    def react(self, event):
        self.record("draw", value=self.rng.empirical(self.table) + self.rng.empirical(event.data))
        self.send((self.id + 1) % 3, 1.0, event.data)

    model = many(3, Script, start, react)
    with musik.Simulation(model, **simulated(2)) as simulation:
        simulation.run(3)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert simulation.run(6).records("draw") == musik.run(model, 6).records("draw")
    assert not any(b"musik.services" in path.read_bytes() for path in tmp_path.rglob("part-*"))
    assert not musik.verify(model, 3, seeds=1, skip=("interpreters", "resume", "ranks", "compiled")).faults


@pytest.mark.parametrize("normalize", [False, True])
def test_counts_of_labels_are_not_taken_for_observations(normalize):
    counts, rng = pd.Series(["card"] * 7 + ["cash"] * 3).value_counts(normalize), musik.Rng(1, 0)
    for draw in rng.empirical, musik.Empirical:
        with pytest.raises(ValueError, match=r"give its `to_dict\(\)`"):
            draw(counts)
    assert {rng.empirical(counts.to_dict()) for _ in range(50)} == {"card", "cash"}
    assert rng.empirical(pd.Series([4], name="count")) == 4
