"""Times that are not whole, where sums and differences are rounded."""

import math
from fractions import Fraction

import numpy as np
import pytest

import musik
from musik import devs
from musik.devs import cdpp

AWKWARD = [0.1, 0.3, 1 / 3, 0.7, 1e6 + 0.1]


class Countdown(devs.Atomic):
    """Starts on its first input, and goes on waiting through the others, as the manual's server does."""

    inputs, outputs = ("in",), ("out",)

    def __init__(self, wait):
        self.wait, self.left, self.ties = wait, math.inf, 0

    def time_advance(self):
        return self.left

    def external(self, elapsed, bag):
        self.left = self.wait if self.left == math.inf else self.left - elapsed

    def output(self):
        return {"out": [self.wait]}

    def internal(self):
        self.left = math.inf

    def confluent(self, bag):
        self.internal()
        self.ties += 1

    def result(self):
        return self.ties


class Deadline(Countdown):
    due = math.inf

    def time_advance(self):
        return self.due - self.now

    def external(self, elapsed, bag):
        self.due = min(self.due, self.now + self.wait)

    def internal(self):
        self.due = math.inf


def run_alone(atomic, times, until=math.inf, **options):
    top = devs.Coupled(inputs=["in"], outputs=["out"])
    top.add("it", atomic)
    top.connect("in", f"it.{atomic.inputs[0]}")
    top.connect(f"it.{atomic.outputs[0]}", "out")
    result = musik.run(devs.build(top, inputs=[(time, "in", 1.0) for time in times]), until, **options)
    return [row["time"] for row in result.records("output")], devs.results(result).get("it")


@pytest.mark.parametrize("kind", [Countdown, Deadline])
def test_interruptions_do_not_move_an_output(kind, speculative):
    for start in AWKWARD:
        for wait in (0.9, 1 / 3, 1000.1):
            times = [start + wait * (step / 31) ** 3 for step in range(31)]
            assert run_alone(kind(wait), [*times, start + wait]) == ([start + wait], 1)
    assert run_alone(kind(wait), [*times, start + wait], **speculative) == ([start + wait], 1)


def test_a_bundled_model_keeps_its_times():
    for first in (0.1, 0.3, 1 / 3):
        assert run_alone(cdpp.Queue(0.9), [first, 0.4, 0.55, 0.7])[0] == [first + 0.9]
        assert run_alone(cdpp.Transducer(frecuence=0.9), [first], 2)[0] == [0.9, 1.8]


def test_a_time_advance_may_fall_below_zero_by_rounding_alone():
    assert run_alone(Countdown(0.3 - (0.1 + 0.2)), [0.3])[0] == [0.3]
    with pytest.raises(musik.ModelError, match="time_advance gave -1e-12"):
        run_alone(Countdown(-1e-12), [0.3])


def times_of_changes(rule, until, **settings):
    space = devs.CellSpace([4], devs.moore(1), rule, block=1, **settings)
    return [time for time, _ in devs.history(musik.run(devs.build(space, trace=True), until))]


@pytest.mark.parametrize("step", [0.1, 0.3, 1 / 3])
def test_a_cell_may_fall_short_of_the_least_delay_by_rounding_alone(step):
    times = times_of_changes(lambda cell: (cell.value + 1, (cell.now + step) - cell.now), 20.5 * step, least_delay=step)
    assert times == pytest.approx([count * step for count in range(21)], rel=1e-14)
    with pytest.raises(musik.ModelError, match="the least_delay is"):
        times_of_changes(lambda cell: (1, step - 1e-12), 1, least_delay=step)


@pytest.mark.parametrize("delay", ["transport", "inertial"])
def test_a_cell_may_fall_below_zero_by_rounding_alone(delay):
    def rule(cell):
        return [(1, 0.1), (2, 0.2), (3, 0.3 - cell.now), (4, 1), None][cell.value]

    assert times_of_changes(rule, 9, delay=delay) == [0, 0.1, 0.1 + 0.2, 0.1 + 0.2 + 1]


@pytest.mark.parametrize("wait", [Fraction(1, 3), np.float32(0.1)])
def test_a_delay_of_another_type_is_added_in_64_bits(wait):
    assert run_alone(Countdown(wait), [1e8])[0] == [1e8 + float(wait)]
    times = times_of_changes(lambda cell: [(1, 1e8), (2, wait), None][cell.value], math.inf, delay="inertial")
    assert times == [0, 1e8, 1e8 + float(wait)]
