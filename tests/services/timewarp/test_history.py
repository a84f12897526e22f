"""What a history keeps, when it lets go, and the steps that are committed without a turn."""

import math
from unittest import mock

import pytest
from strategy_models import CHAOS, WATCH, Runner, cast, checked, crawler, expected, model_of, run
from tiny import alive, failure, many, simulated
from trials import outcome_of

import musik
from musik.runtime import engine
from musik.transport.simulated import SimulatedWorld


class Quiet:
    """PHOLD with no `commit` and no output, and a list of `cells` as state."""

    def __init__(self, count, cells=4, remote=0.3, lookahead=0.01):
        self.count, self.cells, self.remote, self.lookahead, self.digest = count, [0] * cells, remote, lookahead, 0

    def init(self):
        for _ in range(3):
            self.send(self.id, self.rng.expovariate(1.0), 0)

    def execute(self, event):
        cell = self.rng.randrange(4)
        self.digest = self.cells[cell] = hash((self.digest, self.cells[cell], event.data, self.now)) % 1000
        to = self.rng.randrange(self.count) if self.rng.random() < self.remote else self.id
        self.send(to, self.lookahead + self.rng.expovariate(1.0), self.digest)

    def result(self):
        return self.cells[:4]


def quiet(count, *arguments):
    return [cast(Quiet, count, *arguments)] * count


@pytest.mark.parametrize("chaos", CHAOS)
@pytest.mark.parametrize("cells", [4, 1000])
def test_quiet_steps_are_all_counted_at_every_pause(cells, chaos):
    roles = quiet(6, cells)
    with musik.Simulation(model_of(roles), **simulated(chaos=chaos)) as simulation:
        for until in (0.5, 4.0, 4.1, 12.0):
            result = simulation.run(until)
            assert outcome_of(result) == expected(roles, until)[1]
            assert result.stats.executed == result.stats.committed + result.stats.rolled_back
            simulation.migrate(0, int(until) % 3)
    assert result.stats.rolled_back > 0 and result.stats.coasted > 0


def often_paused(roles, until, folder, **options):
    """The statistics of a run that pauses for a checkpoint after each of its short legs, but writes none."""
    with mock.patch.object(engine, "_LEG", 0.003), mock.patch.object(engine.Engine, "checkpoint"):
        return checked(roles, until, ranks=2, checkpoint=folder, checkpoint_every=1e-9, **options)


class Loud(Quiet):
    def commit(self, event):
        pass


@pytest.mark.parametrize(("behaviour", "chaos"), [(Quiet, 1), (Quiet, 2), (Loud, 23)])
def test_a_pause_in_mid_run_undoes_no_step_whose_sends_were_let_go_as_certain(behaviour, chaos, tmp_path):
    stats = often_paused([cast(behaviour, 40)] * 40, 3.0, tmp_path, sends="non_aggressive", chaos=chaos)
    assert stats.rolled_back > 0
    assert stats.anti_sent == 0


def test_a_pause_in_mid_run_keeps_the_quiet_steps_that_are_certain(tmp_path):
    quiet, loud = (often_paused([cast(kind, 40)] * 40, 3.0, tmp_path, chaos=2) for kind in (Quiet, Loud))
    assert 0 < quiet.rolled_back < 2 / 3 * loud.rolled_back  # loud steps wait for their turns, so more are undone


class Indifferent(Runner):
    def changes_state(self, event):
        return event.source != self.id

    def execute(self, event):
        if self.changes_state(event):
            super().execute(event)


def test_a_process_that_has_never_been_saved_can_be_rolled_back():
    assert checked([cast(Indifferent, 10), crawler(0.5)]).rolled_back == 10


class Laden(Runner):
    def __init__(self, events, cells):
        super().__init__(events)
        self.cells = [0] * cells


def test_a_dear_state_is_not_saved_again_after_each_safe_step():
    """LBTS leaps past the window 40 times, so safe steps and speculative ones take turns."""
    stragglers = [6 * number + 0.5 for number in range(40)]
    light, dear = (
        checked([cast(Laden, 240, cells), crawler(*stragglers, rounds=8)], window=2.0) for cells in (1, 5000)
    )
    assert min(light.rolled_back, dear.rolled_back) >= 40
    assert light.states_saved >= 40
    assert dear.states_saved < 20


class Parcel:
    pass


class Watchman(musik.OptimisticProcess):
    """Has one event that stands, and then only those that are retracted, until the last."""

    no_rollback = ("parcels",)
    save_interval = 8

    def execute(self, event):
        if event.data == "count":
            self.parcels = alive(Parcel)

    def result(self):
        return self.parcels


class Teaser(musik.ConservativeProcess):
    def init(self):
        self.send(0, 0.5)
        self.send(self.id, 0.25, (300, 3))

    def execute(self, event):
        left, rounds = event.data
        if rounds:
            self.send(self.id, 0.0, (left, rounds - 1))
        elif left:
            self.retract(self.send(0, 1.5, Parcel()))
            self.send(self.id, 1.0, (left - 1, 3))
        else:
            self.send(0, 1.0, "count")


def test_retracted_events_do_not_pile_up_behind_a_snapshot():
    model = musik.Model()
    model.add(Watchman())
    model.add(Teaser())
    result = musik.run(model, **simulated(2, sync=None, window=math.inf))
    assert (result.stats.retracted, result.stats.states_saved > 0) == (300, True)
    assert result.values[0] < 30


class Burst(Runner):
    """Runs far ahead once, with a parcel in each event, and then has nothing more to do."""

    def init(self):
        self.send(self.id, 0.001)

    def execute(self, event):
        self.events -= 1
        if self.events:
            self.send(self.id, 0.001, Parcel())


class Census:
    def execute(self, event):
        WATCH.append(alive(Parcel))


def test_a_process_that_falls_idle_does_not_keep_a_long_history():
    roles = [cast(Burst, 401, save_interval=8), crawler(0.0, 2.0, to=(), rounds=60), crawler(3.0, to=(3,))]
    WATCH.clear()
    stats = run([*roles, cast(Census, base=musik.ConservativeProcess)]).stats
    assert stats.peak_history == 401
    assert WATCH[0] < 100


@pytest.mark.parametrize("fails", [False, True])
def test_a_run_frees_the_processes_that_its_snapshots_hold(fails):
    class Transient(Quiet, musik.OptimisticProcess):
        def execute(self, event):
            assert not (fails and self.now > 8)
            super().execute(event)

    model = many(9, Transient, 9)
    if fails:
        assert failure(model, 10, **simulated()).time > 8
    else:
        assert musik.run(model, 10, **simulated()).stats.rolled_back > 0
    assert alive(Transient) == 0


@pytest.mark.parametrize("chaos", [1, 2])
def test_speculation_does_not_delay_the_rounds_that_conservative_processes_wait_for(chaos):
    def turns(sync):
        """How long the run takes, by the clock of the simulated network."""
        with mock.patch.object(SimulatedWorld, "close", autospec=True) as close:
            roles = quiet(24, 4, 0.3, 0.02)
            stats = checked(roles, 5, ranks=2, placement="block", sync=sync, window=None, chaos=chaos)
        assert (stats.rolled_back > 0) == (sync == "mixed")
        return close.call_args.args[0].now

    assert turns("mixed") < 1.1 * turns("conservative")
