"""Taking events back."""

import copy
import pickle

import pytest
from tiny import Laggard, Script, at, everywhere, failure, model_of, simulated

import musik


@everywhere
@pytest.mark.parametrize(("arrival", "in_time"), [(2.5, False), (3.0, True), (3.5, True)])
def test_a_sender_is_in_time_up_to_one_lookahead_before(arrival, in_time, layout):
    def start(self):
        self.handle = self.send(0, arrival)
        self.send(1, 2.0)

    def regret(self, event):
        self.log = [self.retract(self.handle), self.retract(self.handle)]

    result = musik.run(model_of(Script(), Script(start, regret, lookahead=1.0)), **layout)
    assert result.values == {0: [] if in_time else [(arrival, 1, None)], 1: [in_time, in_time]}
    assert result.stats.retracted == in_time


@everywhere
def test_an_event_to_itself_can_be_retracted_if_it_is_ordered_after_the_current_one(layout):
    def start(self):
        self.handles = [self.send(0, 1.0, name) for name in ("before", "current", "after")]

    def react(self, event):
        if event.data == "current":
            self.record("in time", answers=[self.retract(handle) for handle in self.handles])

    result = musik.run(model_of(Script(start, react, lookahead=9.0)), **layout)
    assert result.records("in time")[0]["answers"] == [False, False, True]
    assert [data for _, _, data in result.values[0]] == ["before", "current"]


def offer(self):
    self.send(0, 1.0, self.send(int(self.id == 2), 5.0, "offer"))


def decline(self, event):
    self.log = [self.retract(event.data)]


@everywhere
def test_a_receiver_can_retract_with_a_handle_that_it_was_sent(layout):
    result = musik.run(model_of(Script(react=decline), Script(offer)), **layout)
    assert (result.values[0], result.time) == ([True], 1.0)


@everywhere
def test_nobody_else_can(layout):
    error = failure(model_of(Script(react=decline), Script(), Script(offer)), **layout)
    assert "only an event's sender or receiver may retract it" in str(error)


@everywhere
def test_a_retracted_event_is_not_pending(layout):
    model = model_of(Script(), at(1.0, lambda self: self.retract(self.send(0, 50.0))))
    assert musik.run(model, 10.0, **layout).reason == "drained"


def test_a_handle_is_an_immutable_value():
    model = model_of(Script(), Script(lambda self: self.log.extend([self.send(0, 2.0), self.send(0, 2.0)])))
    first, second = musik.run(model).values[1]
    assert (first.time, first.source, first.to) == (2.0, 1, 0)
    assert first == pickle.loads(pickle.dumps(first)) == copy.deepcopy(first) != second
    assert len({first, copy.copy(first), second}) == 2
    with pytest.raises(AttributeError):
        first.to = 1


@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
@pytest.mark.parametrize("receiver", [0, 2])
def test_rollback_undoes_a_retraction(receiver, cancellation):
    def start(self):
        self.handle = self.send(receiver, 5.0, "kept")
        self.send(0, 2.0, "decide")

    def react(self, event):
        if event.data == "decide" and len(self.log) == 1:
            self.retract(self.handle)

    result = musik.run(model_of(Script(start, react), Laggard(1.0), Script()), **simulated(cancellation=cancellation))
    assert result.stats.rolled_back > 0
    assert result.values[receiver][-1] == (5.0, 0, "kept")


class Watchdog(musik.SimProcess):
    """Re-arms a timeout in the far future on every tick."""

    lookahead = 20.0

    def __init__(self, to):
        self.to, self.timeout = to, None

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        if self.timeout is not None:
            assert self.retract(self.timeout)
        self.timeout = self.send(self.to, 1e9)
        self.send(self.id, 1.0)


def messages_held(simulation):
    hosts = [host for rank in simulation._engine.ranks for host in rank.hosts()]
    return sum(host.inbox.size + getattr(host, "ahead", 0) for host in hosts)


@pytest.mark.parametrize("to", [0, 1], ids=["own", "remote"])
@pytest.mark.parametrize(
    "layout",
    [{}, simulated(2, sync="conservative"), simulated(2), simulated(2, sends="non_aggressive")],
    ids=["alone", "conservative", "optimistic", "non_aggressive"],
)
def test_a_timeout_that_is_rearmed_again_and_again_leaves_no_dead_events(to, layout):
    model = model_of(Watchdog(to), type("Patient", (musik.ConservativeProcess,), {"lookahead": 20.0})())
    with musik.Simulation(model, **layout) as simulation:
        result = simulation.run(4000)
        assert result.stats.committed == 3999
        assert messages_held(simulation) < 400
        assert result.stats.retracted > 3600


@pytest.mark.parametrize("layout", [{}, simulated(2, placement=lambda pid, ranks: 0)], ids=["alone", "optimistic"])
def test_nor_does_one_that_its_receiver_retracts_on_the_senders_rank(layout):
    def tick(self, event):
        self.log.clear()
        self.send(0, 20.0, self.send(0, 1e9))
        self.send(1, 1.0)

    model = model_of(Script(react=decline, lookahead=20.0), Script(lambda self: self.send(1, 1.0), tick, 20.0))
    with musik.Simulation(model, **layout) as simulation:
        simulation.run(3000)
        assert messages_held(simulation) < 400
