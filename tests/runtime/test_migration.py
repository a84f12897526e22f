"""Moving processes between ranks, by hand and by the balancer."""

import threading

import oracle
import pytest
from tiny import Script, at, many, model_of, simulated

import musik
from musik.runtime import engine


def per_rank(result):
    return [stats.committed for stats in result.rank_stats]


def ticking(to):
    """Sends `to` an event at each whole time."""

    def tick(self, event=None):
        self.send(to, 1.0)
        self.send(self.id, 1.0)

    return Script(tick, tick, lookahead=1.0)


def test_a_process_takes_along_its_state_events_and_stream():
    def draw(self, event):
        self.log[-1] = self.rng.random()

    model, stream = model_of(Script(react=draw)), oracle.Stream(0, 0)
    for time in range(6):
        model.schedule(0, time, [time])
    with musik.Simulation(model, **simulated()) as simulation:
        for until, rank in [(1, 2), (3, 1), (3, 1)]:
            simulation.run(until)
            simulation.migrate(0, rank)
        result = simulation.run()
    assert result.values[0] == [stream.random() for _ in range(6)]
    assert (per_rank(result), result.stats.migrations) == ([1, 3, 2], 2)


@pytest.mark.parametrize("sync", ["conservative", "optimistic"])
def test_messages_are_forwarded_until_their_sender_has_been_told(sync):
    with musik.Simulation(model_of(Script(), Script(), ticking(0)), **simulated(sync=sync)) as simulation:
        simulation.migrate(0, 1)
        early, late = simulation.run(5), simulation.run(30)
    assert early.stats.forwarded > 0
    assert late.stats.forwarded == early.stats.forwarded
    assert late.values[0] == [(time, 2, None) for time in range(1, 30)]


def test_a_sender_learns_within_a_long_run_too(monkeypatch):
    monkeypatch.setattr(engine, "_LEG", 0.005)
    with musik.Simulation(model_of(Script(), Script(), ticking(0)), **simulated(sync="conservative")) as simulation:
        simulation.migrate(0, 1)
        assert 0 < simulation.run(300).stats.forwarded < 50


@pytest.mark.parametrize("lbts", ["reduction", "null_messages"])
def test_a_location_that_is_out_of_date_still_leads_to_the_process(lbts):
    model = model_of(Script(), *[ticking(0) for _ in range(4)])
    with musik.Simulation(model, **simulated(5, lbts=lbts)) as simulation:
        for until, rank in enumerate([1, 2, 3, 4, 2, 0, 3, 1]):
            simulation.migrate(0, rank)
            simulation.run(3 * until)
        forwarded = [simulation.run(until).stats.forwarded for until in (25, 30, 35, 40)]
        log = simulation.run(40).values[0]
    assert log == [(time, source, None) for time in range(1, 40) for source in range(1, 5)]
    assert forwarded[-1] == forwarded[-2]


def test_groups_follow_and_so_do_changes_that_are_pending():
    def switch(self):
        self.unsubscribe("old")
        self.subscribe("new")

    def start(self):
        self.subscribe("old")
        self.send(0, 1.0)

    member = Script(start, lambda self, event: event.source == 0 and switch(self), lookahead=3.0)
    press = Script(lambda self: [self.publish(group, time, group) for time in (3.0, 5.0) for group in ("old", "new")])
    with musik.Simulation(model_of(member, press), **simulated()) as simulation:
        simulation.run(2.0)
        simulation.migrate(0, 2)
        assert simulation.run().values[0][1:] == [(3.0, 1, "old"), (5.0, 1, "new")]


@pytest.mark.parametrize("mover", [0, 1], ids=["receiver", "sender"])
def test_a_handle_outlasts_a_move(mover):
    def start(self):
        self.handles = [self.send(0, 9.0, name) for name in ("before", "after", "kept")]
        self.send(1, 1.0, 0)
        self.send(1, 3.0, 1)

    model = model_of(Script(), Script(start, lambda self, event: self.retract(self.handles[event.data])))
    with musik.Simulation(model, **simulated()) as simulation:
        simulation.run(2.0)
        simulation.migrate(mover, 2)
        assert simulation.run().values[0] == [(9.0, 1, "kept")]


def test_a_spawned_process_moves_and_one_that_has_terminated_does_not():
    def breed(self):
        self.log.append(self.spawn(Script(), 0.5))
        self.send(self.log[0], 5.0)
        self.terminate()

    with musik.Simulation(model_of(at(1.0, breed)), **simulated()) as simulation:
        (child,) = simulation.run(2.0).values[0]
        simulation.migrate(0, 1)
        simulation.migrate(child, (child + 1) % 3)
        result = simulation.run()
    assert result.values == {0: [child], child: [(6.0, 0, None)]}
    assert result.stats.migrations == 1


def test_a_move_that_is_refused_leaves_the_simulation_as_it_was():
    model = musik.Model()
    model.add(Script(lambda self: setattr(self, "lock", threading.Lock())), name="locked")
    model.schedule(0, 1.0)
    with musik.Simulation(model, **simulated(sync="conservative")) as simulation:
        for process, rank, words in [
            ("locked", 1, "process 0 cannot move"),
            (1, 1, "there is no process 1"),
            ("other", 1, "there is no process 'other'"),
            (0.5, 1, "there is no process 0.5"),
            (0, 3, "there is no rank 3; give one from 0 to 2"),
            (0, -1, "there is no rank -1"),
        ]:
            with pytest.raises(ValueError, match=words):
                simulation.migrate(process, rank)
        assert per_rank(simulation.run()) == [1, 0, 0]


class Worker(musik.SimProcess):
    lookahead = 1.0
    total = 0.0

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.total += self.rng.random()
        self.send(self.id, 1.0)

    def result(self):
        return self.total


@pytest.fixture(autouse=True)
def short_legs(monkeypatch):
    monkeypatch.setattr(musik.runtime.engine, "_BALANCING_LEG", 0.003)


def balanced(model, until=300, **options):
    return musik.run(model, until, **simulated(**{"balance": True, "placement": lambda pid, ranks: 0, **options}))


@pytest.mark.parametrize("sync", ["conservative", "optimistic"])
def test_the_balancer_spreads_a_lopsided_load_and_changes_no_result(sync):
    result = balanced(many(60, Worker), sync=sync)
    assert result.values == musik.run(many(60, Worker), 300).values
    assert min(per_rank(result)) > result.stats.committed / 8
    assert 30 <= result.stats.migrations <= 80


def test_it_leaves_an_even_load_alone():
    assert balanced(many(60, Worker), placement="block", sync="conservative").stats.migrations == 0


def test_it_does_not_pass_a_single_busy_process_back_and_forth():
    assert balanced(many(1, Worker), sync="conservative").stats.migrations == 0


def test_it_leaves_a_process_that_cannot_move_where_it_is():
    class Rooted(Worker):
        def __init__(self):
            self.lock = threading.Lock()

    result = balanced(many(60, Rooted), sync="conservative")
    assert (per_rank(result), result.stats.migrations) == ([60 * 299, 0, 0], 0)


def test_it_spreads_processes_that_are_too_many_to_time_singly():
    class Rare(Worker):
        def init(self):
            self.send(self.id, 100 * self.rng.random())

        def execute(self, event):
            self.send(self.id, 100.0)

    with musik.Simulation(many(3000, Rare), **simulated(2, balance=True, placement=lambda pid, ranks: 0)) as simulation:
        before = per_rank(simulation.run(600))
        result = simulation.run(700)
    shares = [after - earlier for after, earlier in zip(per_rank(result), before, strict=True)]
    assert sum(shares) == 3000 and min(shares) > 1200
    assert result.stats.migrations < 2000
