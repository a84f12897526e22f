"""The figures of monitors, against `statistics`, exact fractions and NumPy."""

import copy
import math
import pickle
import random
import statistics
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import Script, failure, model_of, source_of

import musik
from musik.services.monitors import buckets

ERROR = 2**-7


class Feeder(musik.SimProcess):
    """Gives a monitor each value at its time."""

    def __init__(self, kind, timed_values):
        self.monitor, self.timed_values = kind("x"), timed_values

    def init(self):
        for time, value in self.timed_values:
            self.send_at(self.id, time, value)

    def execute(self, event):
        (self.monitor.set if isinstance(self.monitor, musik.Level) else self.monitor.add)(event.data)

    def result(self):
        return self.monitor


def tallied(*lists, warm_up=0.0):
    model = model_of(*[Feeder(musik.Tally, list(enumerate(values))) for values in lists])
    model.warm_up = warm_up
    return musik.run(model).monitors["x"]


def levelled(*lists, until, warm_up=0.0):
    model = model_of(*[Feeder(musik.Level, steps) for steps in lists])
    model.warm_up = warm_up
    return musik.run(model, until).monitors["x"]


def numbers(figures):
    return [figures.count, figures.total, figures.mean, figures.stdev, figures.min, figures.max, figures.quantile(0.4)]


sizeable = st.floats(-1e30, 1e30).filter(lambda value: value == 0 or abs(value) > 1e-30)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(sizeable, min_size=2, max_size=20), min_size=1, max_size=4), st.floats(0, 1))
def test_pooled_tallies_agree_with_the_list_of_all(lists, q):
    pooled, values = tallied(*lists), [value for values in lists for value in values]
    scale = max(map(abs, values))
    assert (pooled.count, pooled.weight, pooled.min, pooled.max) == (len(values), len(values), min(values), max(values))
    assert pooled.mean == pytest.approx(statistics.fmean(values), rel=1e-14, abs=1e-28 * scale)
    assert pooled.stdev == pytest.approx(statistics.stdev(values), rel=1e-12, abs=0)
    assert pooled.quantile(q) == pytest.approx(np.quantile(values, q, method="inverted_cdf"), rel=ERROR, abs=0)
    assert numbers(tallied(*reversed(lists))) == numbers(pooled)
    assert [pooled[pid].count for pid in pooled.processes] == list(map(len, lists))


def test_a_large_mean_does_not_hide_a_small_spread():
    draw = random.Random(1)
    lists = [[1e12 + draw.gauss(pid * 1e-3, 1e-3) for _ in range(1000)] for pid in range(3)]
    values = [value for values in lists for value in values]
    assert tallied(*lists).stdev == pytest.approx(statistics.stdev(values), rel=1e-12)
    assert tallied(*lists).mean == pytest.approx(float(sum(map(Fraction, values)) / 3000), rel=3e-16)
    level = levelled(*[list(enumerate(values)) for values in lists], until=1000)
    assert level.stdev == pytest.approx(statistics.pstdev(values), rel=1e-12)


def test_whole_numbers_and_constants_come_out_exactly():
    assert tallied([True] * 3 + [False] * 7).mean == 0.3
    assert [tallied(range(1, 101)).quantile(q) for q in (0, 0.07, 0.5, 0.95, 1)] == [1, 7, 50, 95, 100]
    constant = levelled([(step / 7, 0.1) for step in range(50)], until=9.9)
    assert (constant.mean, constant.stdev, constant.quantile(0.3)) == (0.1, 0, 0.1)


def test_a_level_weighs_each_value_by_how_long_it_lasts():
    level = levelled([(2, 4), (5, 9), (5, 1), (12, 50)], until=10)  # 0 for 2, 4 for 3 and 1 for 5
    assert (level.count, level.weight, level.total, level.mean, level.min, level.max) == (3, 10, 17, 1.7, 0, 4)
    assert level.stdev == pytest.approx(statistics.pstdev([0] * 2 + [4] * 3 + [1] * 5))
    assert [level.quantile(q) for q in (0.2, 0.21, 0.7, 0.71)] == [0, 1, 1, 4]
    assert level.histogram() == [(0, 1, 2), (1, 2, 5), (2, 3, 0), (3, 4, 0), (4, 5, 3)]


def test_a_level_that_is_never_set_counts_as_zero():
    busy = levelled([(0, 1)], [], until=8)
    assert (busy.mean, busy.weight, busy[1].mean, busy[1].count, busy[0].min) == (0.5, 16, 0, 0, 1)


def test_with_no_end_time_a_level_lasts_until_the_last_event():
    assert levelled([(1, 2)], [(5, 7)], until=math.inf)[0].mean == 8 / 5


def test_the_warm_up_is_left_out():
    assert numbers(tallied([100, 200, 3, 5], warm_up=2)) == numbers(tallied([3, 5]))
    level = levelled([(1, 100), (2, 6), (5, 2)], until=8, warm_up=4)  # 6 for 1, and 2 for 3
    assert (level.count, level.weight, level.mean, level.min, level.max) == (1, 4, 3, 2, 6)


@pytest.mark.parametrize("warm_up", [-1, math.inf, math.nan, "5", None])
def test_a_warm_up_is_a_time(warm_up):
    with pytest.raises(ValueError, match="warm_up is a time"):
        musik.Model(warm_up=warm_up)


def test_nothing_seen():
    for empty, words in (tallied([]), "no observations"), (levelled([(1, 5)], until=3, warm_up=9), "no time covered"):
        assert (empty.count, empty.total, empty.weight, empty.histogram()) == (0, 0, 0, [])
        assert all(map(math.isnan, [*numbers(empty)[2:], empty.quantile(0), empty.quantile(1)]))
        assert repr(empty) == f"<'x': {words}>"
    assert math.isnan(tallied([4]).stdev)
    assert tallied([], [4, 6]).mean == 5


@pytest.mark.parametrize("kind", [musik.Tally, musik.Level])
@pytest.mark.parametrize(
    ("value", "says"),
    [
        (math.nan, "was given nan; leave it out"),
        (-math.inf, "1e100 is the limit"),
        (1e101, "1e100 is the limit"),
        pytest.param(10**400, "1e100 is the limit", id="huge"),
        ("3", "takes numbers, not '3'"),
        (None, "takes numbers, not None"),
        (np.str_("3"), "takes numbers"),
        (np.arange(3), "takes numbers, not array"),
    ],
)
def test_what_is_no_number_is_refused(kind, value, says):
    error = failure(model_of(Feeder(kind, [(1, 5), (2, value)])))
    assert "Feeder 0 at time 2" in str(error) and "the monitor 'x'" in str(error) and says in str(error)


def test_any_kind_of_number_is_taken():
    assert tallied([np.float32(0.5), np.int8(2), np.True_, Fraction(1, 2), 4]).total == 8
    assert math.copysign(1, tallied([-0.0], [0.0]).min) == 1


@pytest.mark.parametrize("spread", [1e-3, 1.0, 1e6])
def test_a_histogram_has_what_numpy_puts_in_the_same_bins(spread):
    values = np.random.default_rng(1).normal(spread, spread, 4000)
    lows, highs, weights = zip(*tallied(values.tolist()).histogram(24), strict=True)
    assert 12 <= len(lows) <= 24 and lows[1:] == highs[:-1] and sum(weights) == 4000
    expected = np.histogram(values, [*lows, highs[-1]])[0]
    assert np.cumsum(weights) == pytest.approx(np.cumsum(expected), abs=4000 * ERROR)


def test_the_summary_and_a_table_that_shows_a_small_spread():
    result = musik.run(model_of(Feeder(musik.Tally, [(1, 1_000_007), (2, 1_000_027)])))
    (row,) = result.monitors.summary()
    assert (row["monitor"], row["count"], row["mean"], row["max"]) == ("x", 2, 1_000_017, 1_000_027)
    assert ">1000017<" in result._repr_html_()


def test_bad_questions():
    figures = tallied([1, 2])
    with pytest.raises(ValueError, match=r"the median is quantile\(0.5\)"):
        figures.quantile(95)
    with pytest.raises(ValueError, match="at one share"):
        figures.quantile([0.5, 0.9])
    with pytest.raises(TypeError, match="not iterable"):
        sum(figures)
    with pytest.raises(ValueError, match="from 2 to 10,000 bins"):
        figures.histogram(0)
    with pytest.raises(KeyError, match="process 3 has no monitor 'x'"):
        figures[3]
    with pytest.raises(KeyError, match="no monitor 'y'; the run has 'x'"):
        musik.run(model_of(Feeder(musik.Tally, []))).monitors["y"]
    with pytest.raises(KeyError, match=r"no process made a musik\.Tally"):
        musik.run(model_of(Script())).monitors["y"]
    with pytest.raises(TypeError, match="takes the name"):
        musik.Tally(3)
    with pytest.raises(TypeError, match="let it hold one"):
        type("Mine", (musik.Level,), {})("x")
    with pytest.raises(AttributeError):
        musik.Level.__new__(musik.Level).set(1)


def test_a_tally_and_a_level_of_one_name_are_not_pooled():
    result = musik.run(model_of(Feeder(musik.Tally, [(1, 3)]), Feeder(musik.Level, [(1, 3)])), 3)
    for figure in "count", "mean", "max":
        with pytest.raises(ValueError, match="a Tally in process 0 and a Level in process 1"):
            getattr(result.monitors["x"], figure)
    assert (result.monitors["x"][0].mean, result.monitors["x"][1].mean) == (3, 2)
    assert "both a Tally and a Level" in result._repr_html_()


def test_a_monitor_gives_its_own_figures_as_the_result_does():
    steps = [(time, (7 * time) % 5 + 0.3) for time in range(20)]
    for kind in musik.Tally, musik.Level:
        result = musik.run(model_of(Feeder(kind, steps)), 25)
        for monitor in result.values[0], pickle.loads(pickle.dumps(result)).values[0]:
            assert numbers(monitor) == numbers(result.monitors["x"]) and monitor.name == "x"
        assert pickle.loads(pickle.dumps(result)).monitors == result.monitors


def test_a_tally_works_outside_a_run_and_a_copy_is_separate():
    tally = musik.Tally("x")
    tally.add(1)
    twin = copy.copy(tally)
    twin.add(5)
    assert (tally.mean, twin.mean, repr(twin)) == (1, 3, "<Tally 'x': mean 3 of 2, from 1 to 5>")


def test_size_is_bounded():
    draw, tally, sizes = random.Random(1), musik.Tally("x"), []
    for _ in range(2):
        for _ in range(20_000):
            tally.add(draw.uniform(1, 16))
        sizes.append(len(pickle.dumps(tally)))
    assert sizes[0] == sizes[1] < 12 * 64 * 4 + 500  # four doublings


def test_both_forms_of_the_buckets_give_the_same_bytes():
    draw, twin, tally = random.Random(2), source_of(buckets), musik.Tally("x")
    expected = twin.Buckets()
    for value in [0.0, 5e-324, -1e100, *(draw.choice((1, -1)) * 10 ** draw.uniform(-99, 99) for _ in range(2000))]:
        tally.add(value)
        expected.add(twin.key_of(value), 1.0)
    assert expected.packed() in pickle.dumps(tally)
