"""A bag: all the events of one instant, in one call."""

import pytest
from tiny import Laggard, Script, at, everywhere, model_of, simulated

import musik
from musik.services import flags, phases


class Collector(musik.BagProcess):
    no_rollback = ("committed",)

    def init(self):
        self.bags, self.committed = [], []

    def execute_bag(self, events):
        self.bags.append((self.now, [event.data for event in events]))

    def commit(self, event):
        self.committed.append(event.data)

    def result(self):
        assert self.committed == [data for _, bag in self.bags for data in bag]
        return self.bags


@everywhere
def test_a_bag_has_the_events_of_its_instant_in_order(layout):
    def send(self):
        self.send(0, 2.0 - self.now, f"plain {self.id}")
        self.send(0, 2.0 - self.now, f"urgent {self.id}", priority=-1)

    model = model_of(Collector(), at(1.5, send), at(0.5, send))
    model.schedule(0, 2.0, "input")
    model.schedule(0, 3.0, "alone")
    result = musik.run(model, **layout)
    assert result.values[0] == [(2.0, ["urgent 1", "urgent 2", "input", "plain 1", "plain 2"]), (3.0, ["alone"])]
    assert result.stats.committed == 8


@everywhere
def test_a_zero_delay_goes_in_the_next_bag(layout):
    model = model_of(Collector(), at(1.0, lambda self: self.send(0, 0.0, "effect")))
    model.schedule(0, 1.0, "input")
    assert musik.run(model, **layout).values[0] == [(1.0, ["input"]), (1.0, ["effect"])]


@everywhere
def test_retracted_events_are_left_out_and_no_bag_is_empty(layout):
    def start(self):
        self.send(0, 1.0, "kept")
        self.retract(self.send(0, 1.0, "gone"))
        self.retract(self.send(0, 2.0, "gone"))

    assert musik.run(model_of(Collector(), Script(start)), **layout).values[0] == [(1.0, ["kept"])]


@everywhere
def test_it_is_too_late_to_retract_a_member_of_the_bag(layout):
    class Regretter(musik.BagProcess):
        def init(self):
            self.handles = [self.send(0, 1.0), self.send(0, 1.0, priority=5), self.send(0, 2.0)]

        def execute_bag(self, events):
            self.record("bag", size=len(events), in_time=[self.retract(handle) for handle in self.handles])

    (row,) = musik.run(model_of(Regretter()), **layout).records("bag")
    assert (row["size"], row["in_time"]) == (2, [False, False, True])


@everywhere
def test_a_handler_may_empty_the_list_that_it_is_given(layout):
    class Greedy(Collector):
        def execute_bag(self, events):
            super().execute_bag(events)
            events.clear()

    model = model_of(Greedy())
    for data in "ab":
        model.schedule(0, 1.0, data)
    assert musik.run(model, **layout).values[0] == [(1.0, ["a", "b"])]


class Undoing(Collector, musik.ReversibleProcess):
    def undo(self, event):
        assert self.bags[-1][1].pop() == event.data
        if not self.bags[-1][1]:
            self.bags.pop()


@pytest.mark.parametrize(
    "kind",
    [Undoing, *(type("Bags", (Collector, base), {}) for base in (musik.OptimisticProcess, musik.MixedProcess))],
    ids=["reversible", "optimistic", "mixed"],
)
def test_a_latecomer_reopens_a_bag_although_it_is_ordered_last(kind):
    class Latecomer(Laggard):
        def execute(self, event):
            self.send(self.id, 0.0, event.data - 1) if event.data else self.send(0, 1.0, "late", priority=9)

    model = model_of(kind(), Latecomer(1.0))
    for time, data in [(2.0, "a"), (2.0, "b"), (3.0, "c")]:
        model.schedule(0, time, data)
    result = musik.run(model, **simulated(2, sync=None))
    assert result.stats.rolled_back == 3
    assert result.values[0] == [(2.0, ["a", "b", "late"]), (3.0, ["c"])]


@pytest.mark.parametrize("priority", [-1, 1], ids=["first", "last"])
def test_an_anti_message_with_no_twin_is_noticed_anywhere_in_a_bag(priority):
    class Sink(musik.BagProcess):
        def execute_bag(self, events):
            pass

    class Forger(musik.core.Process):
        def start(self):
            self.kernel.route(musik.core.Message(0, (1.0, phases.DELIVERY), self.id, 0, None, priority, flags.ANTI))

    model = musik.Model()
    model.schedule(model.add(Sink()), 1.0)
    model.add(Forger())
    with pytest.raises(musik.ModelError, match="found nothing to cancel"):
        musik.run(model)
