"""Times that are not whole, and whole ones that are too large."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import Script, at, everywhere, failure, model_of, overtaken, simulated

import musik

pytestmark = pytest.mark.filterwarnings("error")

TIMES = st.floats(1e-3, 1e12)
EPOCH = 1_700_000_000_000_000_000


def arrivals(deed, now, lookahead, **layout):
    return [time for time, _, _ in musik.run(model_of(Script(), at(now, deed, lookahead)), **layout).values[0]]


@settings(max_examples=40)
@given(TIMES, st.floats(1e-3, 1e3))
def test_a_lookahead_survives_being_added_to_now_and_taken_from_it(now, lookahead):
    assert arrivals(lambda p: p.send(0, (p.now + lookahead) - p.now), now, lookahead) == [now + lookahead]


@everywhere
@pytest.mark.parametrize(
    "deed",
    [
        lambda p, delay: p.send(0, delay),
        lambda p, delay: p.send_at(0, p.now + delay),
        lambda p, delay: p.spawn(Script(lambda child: child.send(0, 0.0)), delay),
    ],
    ids=["send", "send_at", "spawn"],
)
def test_a_delay_that_rounding_made_short_is_the_least_allowed(deed, layout):
    short = (0.3 + 2.0) - 0.3
    assert short < 2.0
    assert arrivals(lambda p: deed(p, short), 0.3, 2.0, **layout) == [0.3 + 2.0]
    assert "lookahead of 2.0" in str(failure(model_of(Script(), at(0.3, lambda p: deed(p, 2 - 1e-9), 2.0)), **layout))


def test_a_delay_that_rounding_made_negative_is_zero():
    now = 0.1 + 0.2
    assert arrivals(lambda p: p.send(0, 0.3 - p.now), now, 0.0) == [now]
    assert arrivals(lambda p: p.send_at(0, 0.3), now, 0.0) == [now]


def test_so_is_the_timeout_of_a_coroutine():
    class Late(musik.CoroutineProcess):
        def run(self):
            yield self.wait(0.1 + 0.2)
            self.record("woke", event=(yield self.receive(timeout=0.3 - self.now)))

    assert musik.run(model_of(Late())).records("woke") == [{"time": 0.1 + 0.2, "process": 0, "event": None}]


@everywhere
def test_send_at_arrives_at_a_time_that_no_delay_reaches(layout):
    now, time = 0.2, 0.9
    assert now + (time - now) != time
    assert arrivals(lambda p: p.send_at(0, time), now, 0.5, **layout) == [time]


@pytest.mark.parametrize("step", [0.1, 1 / 3])
def test_send_at_follows_a_grid_of_whole_lookaheads(step):
    class Player(musik.SimProcess):
        lookahead = step

        def execute(self, event):
            self.send_at(1 - self.id, (event.data + 1) * step, event.data + 1)

    model = model_of(Player(), Player())
    model.schedule(0, 0, 0)
    assert musik.run(model, 4999.5 * step).time == pytest.approx(4999 * step, rel=1e-12)


def test_send_at_takes_what_send_does():
    def deed(self):
        self.send_at(0, Fraction(5, 2), "last")
        self.send_at(0, np.float32(2.5), "first", priority=-1)
        assert self.retract(self.send_at(0, 2, "retracted"))
        self.send_at(self.id, self.now, "at once")

    values = musik.run(model_of(Script(), at(1.0, deed, 1.0))).values
    assert values == {0: [(2.5, 1, "first"), (2.5, 1, "last")], 1: [(1.0, 1, "at once")]}


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (2.0, "at time 2.0, which is past"),
        (3.0, "at time 3.0, within its lookahead of 1.0"),
        (math.inf, "must be a finite number"),
        (math.nan, "must be a finite number"),
        ("4", "must be a finite number"),
    ],
)
def test_send_at_refuses_a_bad_time(time, words):
    assert words in str(failure(model_of(Script(), at(2.5, lambda p: p.send_at(0, time), 1.0))))


def test_send_at_is_rolled_back():
    class Relay(musik.SimProcess):
        def init(self):
            self.due = []

        def execute(self, event):
            if event.data == "due":
                self.due.append(self.now)
            else:
                self.send_at(self.id, math.floor(self.now) + 1.1, "due")

        def result(self):
            return self.due

    result = musik.run(overtaken(Relay, 3, (0.5,)), **simulated(2))
    assert result.stats.rolled_back
    assert result.values[0] == [1.1, 2.1, 3.1, 4.1]


def test_a_timer_keeps_to_its_times_in_a_model_with_a_send_at_of_its_own():
    class Clock(musik.PeriodicProcess):
        period, phase, send_at = 0.7, 0.2, None

        def tick(self):
            self.record("tick")

    ticks = [row["time"] for row in musik.run(model_of(Clock()), 4).records("tick")]
    assert ticks == [0.2 + k * 0.7 for k in range(6)]


@pytest.mark.parametrize("deed", [lambda p: p.stop(), lambda p: p.subscribe("all"), lambda p: p.send(0, 1.0)])
def test_a_process_that_said_it_never_acts_on_others_is_told_so(deed):
    assert "a lookahead of inf says" in str(failure(model_of(Script(), at(2.0, deed, math.inf))))


@pytest.mark.parametrize("time", [EPOCH + 20, np.int64(EPOCH + 20), 2**53 + 1])
def test_a_whole_time_that_a_float_cannot_hold_is_objected_to(time):
    with pytest.warns(musik.ModelWarning, match="schedule was given a whole time"):
        model_of(Script()).schedule(0, time)
    with pytest.warns(musik.ModelWarning, match="send_at was given a whole time"):
        musik.run(model_of(at(1.0, lambda p: p.send_at(0, time))), 2)


def test_a_clock_that_passes_the_whole_floats_is_objected_to():
    with pytest.warns(musik.ModelWarning, match=r"passed 2\*\*53"):
        musik.run(model_of(at(EPOCH + 20, lambda _: None)))


@pytest.mark.parametrize("time", [2**53, 1e300])
def test_a_large_time_that_loses_nothing_is_not(time):
    model = model_of(Script(lambda p: p.send(0, 1e18)))
    model.schedule(0, time)
    assert musik.run(model, 1e17 if time < 1e17 else math.inf).time == time
