"""Timer and PeriodicProcess."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik


class Alarms(musik.SimProcess):
    """Starts the timers it is given, and obeys events of the form (method, timer's index)."""

    def __init__(self, *timers, delay=None):
        self.timers, self.delay, self.log = timers, delay, []

    def init(self):
        for timer in self.timers:
            timer.start(self, self.delay)

    def execute(self, event):
        fired = [index for index, timer in enumerate(self.timers) if timer.fired(self, event)]
        self.log += [(self.now, index) for index in fired]
        if not fired:
            method, index = event.data
            getattr(self.timers[index], method)(self)

    def result(self):
        return self.log


class Clock(musik.PeriodicProcess):
    """Logs its ticks, and takes an event's data as its new period."""

    def setup(self):
        self.ticks = []

    def tick(self):
        self.ticks.append(self.now)

    def handle(self, event):
        self.period = event.data

    def result(self):
        return self.ticks


def run_alone(process, until, inputs=(), priority=0):
    model = musik.Model()
    model.add(process)
    for time, data in inputs:
        model.schedule(0, time, data, priority=priority)
    return musik.run(model, until)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(period=st.floats(1e-3, 1e3), first=st.floats(0, 1e4))
def test_expiries_do_not_drift(period, first):
    log = run_alone(Alarms(musik.Timer(period), delay=first), first + 199.5 * period).values[0]
    assert log == [(first + k * period, 0) for k in range(200)]


def test_twin_timers_are_told_apart():
    twins = Alarms(musik.Timer(1.0), musik.Timer(1.0))
    assert run_alone(twins, 3.5, [(1.5, ("stop", 0))]).values[0] == [(1, 0), (1, 1), (2, 1), (3, 1)]


def test_priority_orders_timers_within_an_instant():
    alarms = Alarms(musik.Timer(1.0), musik.Timer(1.0, priority=-1))
    assert run_alone(alarms, 1.5).values[0] == [(1, 1), (1, 0)]


def test_stop_at_the_instant_of_an_expiry_leaves_nothing_pending():
    result = run_alone(Alarms(musik.Timer(1.0)), 10, [(2.0, ("stop", 0)), (2.5, ("stop", 0))], priority=-1)
    assert (result.values[0], result.reason) == ([(1, 0)], "drained")


def test_start_begins_a_running_timer_anew():
    assert run_alone(Alarms(musik.Timer(2.0)), 8, [(3.0, ("start", 0))]).values[0] == [(2, 0), (5, 0), (7, 0)]


def test_asking_twice_arranges_one_expiry():
    class Twice(Alarms):
        def execute(self, event):
            timer = self.timers[0]
            self.log.append((timer.fired(self, event), timer.fired(self, event), timer.running))
            if self.now == 3:
                timer.stop(self)
                self.log.append(timer.running)

    assert run_alone(Twice(musik.Timer(1.0)), 10).values[0] == [(True, True, True)] * 3 + [False]


@pytest.mark.parametrize("period", [0, -1.0, math.inf, math.nan])
def test_bad_period(period):
    with pytest.raises(ValueError, match="period must be above 0 and finite"):
        musik.Timer(period)
    with pytest.raises(musik.ModelError, match="period must be above 0 and finite"):
        run_alone(Clock(), 5, [(1.5, period)])


@pytest.mark.parametrize(("phase", "ticks"), [(None, [2, 4]), (0.0, [0, 2, 4]), (0.5, [0.5, 2.5, 4.5])])
def test_phase(phase, ticks):
    clock = Clock()
    clock.period, clock.phase = 2.0, phase
    assert run_alone(clock, 5).values[0] == ticks


def test_period_can_change_pause_and_resume():
    inputs = [(2.5, 3.0), (6.0, 3.0), (9.0, None), (20.0, 0.5)]
    assert run_alone(Clock(), 21.25, inputs).values[0] == [1, 2, 5.5, 8.5, 20.5, 21]


def test_tick_can_change_the_period():
    class Backoff(Clock):
        def tick(self):
            super().tick()
            self.period = 2 * self.period if self.now < 10 else None

    result = run_alone(Backoff(), math.inf)
    assert (result.values[0], result.reason) == ([1, 3, 7, 15], "drained")


def test_tick_comes_after_the_events_of_its_instant():
    assert run_alone(Clock(), 5, [(2.0, None)], priority=1000).values[0] == [1]


@pytest.mark.parametrize(
    ("bases", "body", "message"),
    [
        ((), {"init": lambda self: None}, "rename it to setup"),
        ((), {"execute": lambda self, event: None}, "rename it to handle"),
        ((musik.BagProcess,), {}, "cannot be both"),
        ((musik.ReversibleProcess,), {}, "cannot be both"),
    ],
)
def test_subclass_that_would_not_tick_is_refused(bases, body, message):
    with pytest.raises(TypeError, match=message):
        type("Broken", (musik.PeriodicProcess, *bases), body)


@pytest.mark.parametrize(("inputs", "message"), [([], "must define tick"), ([(0.5, None)], "define handle")])
def test_missing_hook(inputs, message):
    with pytest.raises(musik.ModelError, match=message):
        run_alone(musik.PeriodicProcess(), 2, inputs)


RING, END = 6, 60.0


class Nudger(Clock):
    """On every third tick, gives the next clock in the ring another period."""

    lookahead = 0.125

    def tick(self):
        super().tick()
        if len(self.ticks) % 3 == 0:
            self.send((self.id + 1) % RING, 0.125, 0.5 + (len(self.ticks) + self.id) % 4 / 4)


def nudgers():
    model = musik.Model()
    model.add_many(RING, lambda _: Nudger())
    return model


def nudgers_by_fixed_steps():
    period, due, ticks, mail = [1.0] * RING, [1.0] * RING, {i: [] for i in range(RING)}, {}
    for now in (step / 8 for step in range(int(END * 8))):
        for i in range(RING):
            if mail.get((now, i), period[i]) != period[i]:
                period[i] = mail[now, i]
                due[i] = now + period[i]
            if due[i] == now:
                due[i] += period[i]
                ticks[i].append(now)
                if len(ticks[i]) % 3 == 0:
                    mail[now + 0.125, (i + 1) % RING] = 0.5 + (len(ticks[i]) + i) % 4 / 4
    return ticks


@pytest.mark.parametrize("options", [{}, {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "conservative"}])
def test_ring_without_speculation(options):
    assert musik.run(nudgers(), END, **options).values == nudgers_by_fixed_steps()


@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
@pytest.mark.parametrize("saving", ["copy", "periodic", "incremental"])
def test_timers_roll_back(saving, cancellation):
    options = {"ranks": 3, "transport": "simulated", "chaos": 2, "sync": "optimistic"}
    result = musik.run(nudgers(), END, saving=saving, cancellation=cancellation, **options)
    assert result.stats.rolled_back > 0
    assert result.values == nudgers_by_fixed_steps()


def test_timers_survive_a_checkpoint(tmp_path):
    with musik.Simulation(nudgers()) as simulation:
        simulation.run(END / 2)
        simulation.save(tmp_path / "half")
    with musik.Simulation.load(tmp_path / "half") as simulation:
        assert simulation.run(END).values == nudgers_by_fixed_steps()


def test_a_periodic_process_cannot_save_itself_for_it_would_miss_its_timer():
    with pytest.raises(TypeError, match="overrides save_state"):
        type("Saver", (musik.PeriodicProcess,), {"save_state": lambda self: 0})
