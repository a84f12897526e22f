"""Processes that are born and die in mid-run."""

import itertools

import oracle
import pytest
from tiny import Laggard, Script, alive, at, everywhere, failure, model_of, simulated

import musik


def children_of(parent, count=1):
    return [2**62 + word // 4 for word in itertools.islice(oracle.long_words(2**64 - 1, parent), count)]


def born(self):
    self.log.append(("born", self.now))


@everywhere
def test_a_childs_id_follows_from_its_parents_and_it_has_a_stream_of_its_own(layout):
    child = Script(lambda self: self.log.extend([self.id, self.now, self.rng.random()]))
    parent = at(1.0, lambda self: self.log.extend([self.spawn(child), self.spawn(child, 3.0)]), lookahead=2.0)
    first, second = children_of(1, 2)
    assert musik.run(model_of(Script(), parent, seed=5), **layout).values == {
        0: [],
        1: [first, second],
        first: [first, 3.0, oracle.Stream(5, first).random()],
        second: [second, 4.0, oracle.Stream(5, second).random()],
    }


@everywhere
def test_the_child_is_a_copy_taken_at_the_call(layout):
    def breed(self):
        child = Script()
        self.spawn(child, 1.0)
        child.log.append("too late")

    assert musik.run(model_of(Script(breed)), **layout).values[children_of(0)[0]] == []


@everywhere
def test_an_event_before_the_birth_is_dropped_and_one_at_the_birth_follows_init(layout):
    def breed(self):
        child = self.spawn(Script(born), 2.0)
        for delay in (1.0, 2.0):
            self.send(child, delay, priority=-(2**31))

    result = musik.run(model_of(Script(breed)), **layout)
    assert result.values[children_of(0)[0]] == [("born", 2.0), (2.0, 0, None)]
    assert (result.stats.committed, result.stats.dropped) == (1, 1)


@everywhere
def test_an_event_that_reaches_a_rank_before_the_spawn_waits_for_it(layout):
    (child,) = children_of(1)
    model = model_of(Script(lambda self: self.send(child, 9.0)), at(5.0, lambda self: self.spawn(Script(born))))
    assert musik.run(model, **layout).values[child] == [("born", 5.0), (9.0, 0, None)]


@everywhere
def test_a_childs_lookahead_counts_in_its_init(layout):
    child = Script(lambda self: self.send(0, 0.5), lookahead=1.0)
    error = failure(model_of(Script(lambda self: self.spawn(child))), **layout)
    assert (error.process, error.time) == (children_of(0)[0], 0.0)
    assert "below its lookahead" in str(error)


@pytest.mark.parametrize("lbts", ["reduction", "null_messages"])
@pytest.mark.parametrize("chaos", range(3))
def test_a_child_may_have_less_lookahead_than_anybody_had(lbts, chaos):
    child = Script(lambda self: [self.send(pid, 0.25, "child") for pid in range(3)], lookahead=0.25)
    model = model_of(at(1.0, lambda self: self.spawn(child), 10.0), Script(lookahead=10.0), Script(lookahead=10.0))
    for pid in range(3):
        model.schedule(pid, 12.0, "input")
    values = musik.run(model, **simulated(sync="conservative", chaos=chaos, lbts=lbts)).values
    assert [values[pid] for pid in range(3)] == [[(11.25, children_of(0)[0], "child"), (12.0, -1, "input")]] * 3


@everywhere
def test_a_birth_is_pending_but_an_event_for_the_dead_or_the_never_born_is_not(layout):
    def send_and_die(self):
        self.send(0, 5.0)
        self.send(2**62 + 1, 5.0)
        self.terminate()

    assert musik.run(model_of(Script(lambda self: self.spawn(Script(), 5.0))), 2.0, **layout).reason == "until"
    assert musik.run(model_of(Script(send_and_die)), 2.0, **layout).reason == "drained"
    assert musik.run(model_of(Script(send_and_die)), **layout).stats.dropped == 2


@everywhere
def test_termination_finishes_the_event_keeps_the_result_and_drops_the_rest(layout):
    class Mortal(Script):
        def execute(self, event):
            self.terminate()
            self.send(1, 1.0, "last words")

        def result(self):
            return self.now

    model = model_of(Mortal(), Script())
    for time in (1.0, 1.0, 3.0):
        model.schedule(0, time)
    result = musik.run(model, 10.0, **layout)
    assert result.values == {0: 1.0, 1: [(2.0, 0, "last words")]}
    assert (result.time, result.stats.committed, result.stats.dropped) == (2.0, 2, 2)


def test_a_spawn_that_is_rolled_back_gives_up_its_id():
    def react(self, event):
        if event.data == "cue":
            count = len(self.log)
            self.send(self.spawn(Script(lambda child: child.log.append(count)), count), 5.0)

    model = model_of(Script(react=react), Laggard(1.0))
    model.schedule(0, 2.0, "cue")
    result = musik.run(model, **simulated())
    assert result.stats.rolled_back > 0
    assert list(result.values.items())[1:] == [(children_of(0)[0], [2, (7.0, 0, None)])]


@pytest.mark.parametrize("ranks", [2, 3], ids=["same rank", "another rank"])
@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
def test_a_straggler_that_ends_a_process_cancels_all_that_it_sent_later(cancellation, ranks):
    def react(self, event):
        if event.data == "straggler":
            self.optimistic = False
            self.terminate()
        else:
            self.send(2, 1.0, "from beyond the grave")

    mortal = Script(lambda self: setattr(self, "optimistic", True), react)
    model = model_of(mortal, Laggard(1.0, 3.0), Script())
    model.schedule(0, 5.0)
    result = musik.run(model, **simulated(ranks, sync=None, cancellation=cancellation))
    assert result.stats.rolled_back > 0
    assert result.values[2] == []


class Mayfly(musik.SimProcess):
    """Joins a group, leaves an heir and a letter to itself, and dies."""

    lookahead = 1.0

    def init(self):
        self.subscribe("swarm")
        self.send(self.id, 1.5)
        self.send(self.id, 3.0)

    def execute(self, event):
        self.spawn(Mayfly())
        self.terminate()


@everywhere
def test_memory_stays_flat_while_processes_come_and_go(layout):
    def census():
        ranks = simulation._engine.ranks
        slots = sum(len(rank.kernel.processes) + len(rank.kernel.names.indices) for rank in ranks)
        members = sum(len(getattr(kept, "groups", ())) for rank in ranks for kept in rank.kernel.processes)
        return alive(Mayfly), slots, members

    with musik.Simulation(model_of(*[Mayfly() for _ in range(5)]), **layout) as simulation:
        assert simulation.run(502).stats.committed == 5 * 201
        living, slots, members = census()
    assert living <= 10  # the model keeps the five that it was given
    assert slots < 100
    assert members <= 5


@pytest.mark.parametrize("count", range(20, 32, 3))
def test_events_that_a_process_retracted_before_it_ended_are_not_dropped(count):
    def start(self):
        self.send(self.id, 1.0)
        self.handles = [self.send(self.id, 2.0 + number) for number in range(5 * count)]

    def leave(self, event):
        for handle in self.handles:
            self.retract(handle)
        self.terminate()

    assert musik.run(model_of(Script(start, leave))).stats.dropped == 0
