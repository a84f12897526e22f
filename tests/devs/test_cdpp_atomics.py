import math
import statistics

import numpy as np
import pytest

import musik
from musik.devs import cdpp

pytestmark = pytest.mark.filterwarnings("error::musik.ModelWarning")

LINE = """[top] components : gen@Generator line stats@Transducer  out : done rate load
    link : out@gen in@line  link : out@gen arrived@stats  link : out@line solved@stats  link : out@line done
    link : throughput@stats rate  link : cpuUsage@stats load
    [line] components : queue@Queue cpu@CPU  in : in  out : out
    link : in in@queue  link : out@queue in@cpu  link : out@cpu done@queue  link : out@cpu out
    [gen] distribution : constant value : 2 initial : 5 increment : 10
    [queue] preparation : 0:0:0:500  [cpu] distribution : constant value : 2.5
    [stats] frecuence : 00:00:10:000 timeUnit : 0:0:1:0"""


def test_the_bundled_models_make_a_queueing_line(run_text):
    rows = [(row["time"], row["port"], row["value"]) for row in run_text(LINE, 10_000).records("output")]
    waited = 3 + 4 + 5 + 4 + 2  # seconds in the line so far, of the jobs that came at 0, 2, 4, 6 and 8
    jobs = [(3000, "done", 5), (6000, "done", 15), (9000, "done", 25)]
    assert rows == [*jobs, (10_000, "rate", float(np.float32(0.3))), (10_000, "load", float(np.float32(waited / 10)))]


def test_a_generator_draws_seconds_until_it_is_stopped(run_text):
    text = (
        "[top] components : g@generator in : s out : y link : s stop@g out@g y [g] distribution : exponential mean : 3"
    )
    times = [row["time"] for row in run_text(text, math.inf, inputs=[(3e6, "s", 1)]).records("output")]
    assert 2.9e6 < times[-1] <= 3e6
    assert statistics.fmean(map(float.__sub__, times[1:], times)) == pytest.approx(3000, rel=0.12)


@pytest.fixture(scope="module")
def outputs_of(run_text):
    """Runs one bundled model, with the input `x` on its port `in` if it is given any."""

    def run(kind, keys, until, inputs=()):
        link = "link : x in@a" * bool(inputs)
        text = f"[top] components : a@{kind} in : x out : y link : out@a y {link}\n[a]\n{keys}"
        result = run_text(text, until, inputs=[(time, "x", value) for time, value in inputs])
        return [(row["time"], row["value"]) for row in result.records("output")]

    return run


# What C gives for (int) s and (int) ((s - (int) s) * 1000), where s is a float.
@pytest.mark.parametrize(
    ("seconds", "interval"), [(2, 2000), (0.02, 20), (0.7, 700), (2.3, 2299), (1.0015, 1001), (-4, 4000), (90, 90_000)]
)
def test_seconds_become_milliseconds_in_32_bits(outputs_of, seconds, interval):
    keys = f"distribution : constant value : {seconds}"
    assert outputs_of("Generator", keys, 2 * interval) == [(0, 0), (interval, 1), (2 * interval, 2)]
    assert outputs_of("CPU", keys, math.inf, [(5, 8.0)]) == [(5 + interval, 8)]


def test_the_mean_of_every_distribution_is_in_seconds(outputs_of):
    for keys in ("poisson mean : 4", "normal mean : -4 deviation : 0.5", "chi degreesFreedom : 4"):
        times = [time for time, _ in outputs_of("Generator", f"distribution : {keys}", 1e6)]
        assert times[-1] / len(times) == pytest.approx(4000, rel=0.15)
    with pytest.raises(cdpp.ModelFileError, match=r"model\.ma:3: expected `mean` as a number of seconds"):
        outputs_of("Generator", "distribution : poisson mean : 00:00:04:000", 0)


def test_a_cpu_cuts_a_job_to_a_whole_number_and_drops_the_one_in_hand(outputs_of):
    jobs = [(0, 2.9), (2000, -2.9), (4000, 1.0), (4500, 7.5), (6000, math.inf), (8000, "named")]
    done = outputs_of("CPU", "distribution : constant value : 1", math.inf, jobs)
    assert done == [(1000, 2), (3000, -2), (5500, 7), (7000, math.inf), (9000, "named")]


@pytest.mark.parametrize(
    ("keys", "warning", "values"),
    [
        ("initial : -2.7", "`-2.7` is taken as -2", [-2, -1]),
        ("increment : 0.5", "`0.5` is taken as 0", [0, 0]),
        ("increment : 2e3", "`2e3` is taken as 2", [0, 2]),
        ("incremnt : 5", "`incremnt` is ignored", [0, 1]),
    ],
)
def test_a_generator_counts_in_whole_numbers(outputs_of, keys, warning, values):
    with pytest.warns(musik.ModelWarning, match=f"model.ma:4: .*{warning}"):
        made = outputs_of("Generator", f"distribution : constant value : 1\n{keys}", 1000)
    assert made == [(0, values[0]), (1000, values[1])]


def test_a_constant_generator_waits_before_its_first_output(outputs_of):
    assert outputs_of("ConstGenerator", "frecuency : 0:0:2:0", 5000) == [(2000, 0), (4000, 0)]
    with pytest.warns(musik.ModelWarning, match="`2` is taken as milliseconds, but CD.. reads hours"):
        assert outputs_of("ConstGenerator", "frecuency : 2", 5) == [(2, 0), (4, 0)]
