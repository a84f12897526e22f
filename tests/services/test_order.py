"""Time, and the order of events."""

import heapq
import itertools
import math

import pytest
from tiny import LAYOUTS, Script, at, everywhere, many, model_of, simulated

import musik


def data_of(log):
    return [data for _, _, data in log]


@pytest.mark.parametrize("placement", ["block", "round_robin", lambda pid, ranks: (5 - pid) % ranks])
@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_simultaneous_events_go_by_priority_then_source_then_order_of_sending(ranks, placement):
    def shout(self):
        for number, priority in enumerate((1, 0, -1, 0)):
            self.send(0, 5.0 - self.now, (priority, self.id, number), priority=priority)

    model = model_of(Script(), *[at(5.0 - pid, shout) for pid in range(1, 5)])  # the highest id sends first
    model.schedule(0, 5.0, (0, musik.EXTERNAL, 0))
    model.schedule(0, 5.0, (0, musik.EXTERNAL, 1))
    order = data_of(musik.run(model, **simulated(ranks, placement=placement)).values[0])
    assert len(order) == 18
    assert order == sorted(order)


@everywhere
def test_a_zero_delay_follows_its_cause_whatever_its_priority(layout):
    def cause(self):
        self.send(0, 0.0, "effect", priority=-9)

    model = model_of(Script(), at(1.0, cause))
    model.schedule(0, 1.0, "bystander", priority=9)
    assert musik.run(model, **layout).values[0] == [(1.0, -1, "bystander"), (1.0, 1, "effect")]


class Relay(musik.SimProcess):
    def __init__(self, peers):
        self.peers = peers

    def execute(self, event):
        if event.data:
            self.send((self.id + 1) % self.peers, 0.0, event.data - 1)
        else:
            self.record("end")


@pytest.mark.parametrize(("layout", "length"), [("alone", 70_000), ("conservative", 300), ("optimistic", 300)])
def test_a_long_chain_of_zero_delays_meets_no_cap(layout, length):
    model = many(3, Relay, 3)
    model.schedule(0, 2.0, length)
    result = musik.run(model, **LAYOUTS[layout])
    assert result.records("end") == [{"time": 2.0, "process": length % 3}]
    assert result.stats.committed == length + 1


class Gossip(musik.SimProcess):
    """Answers at once or a moment later, so that what it hears depends on the order of nearly every two events."""

    digest = 0

    def execute(self, event):
        self.digest = (31 * self.digest + event.source + 2) % 1_000_003
        self.send(self.digest % 4, self.digest // 4 % 3 // 2)

    def result(self):
        return self.digest


def test_a_lone_rank_keeps_the_order_of_a_long_run_without_lookahead():
    model = many(4, Gossip)
    digests, sent = [0] * 4, itertools.count()
    pending = [(0, 0, musik.EXTERNAL, next(sent), pid % 4) for pid in range(6)]
    for *_, pid in pending:
        model.schedule(pid, 0.0)
    while pending[0][0] < 200:
        time, step, source, _, pid = heapq.heappop(pending)
        digest = digests[pid] = (31 * digests[pid] + source + 2) % 1_000_003
        arrival = (time + 1, 0) if digest // 4 % 3 == 2 else (time, step + 1)
        heapq.heappush(pending, (*arrival, pid, next(sent), digest % 4))
    assert list(musik.run(model, 200).values.values()) == digests


class Stepper(musik.SimProcess):
    def __init__(self, lookahead):
        self.lookahead = lookahead

    def execute(self, event):
        self.record("step")
        if event.data:
            self.send((self.id + 1) % 3, self.lookahead, event.data - 1)


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), simulated(sync="conservative", lbts="null_messages")])
@pytest.mark.parametrize(("start", "lookahead"), [(0.0, 0.1), (0.7, 1 / 3), (2.0**53 - 9, 1.0), (1.0, 1e-17)])
def test_a_delay_of_exactly_the_lookahead_is_legal_however_it_rounds(start, lookahead, layout):
    model = many(3, Stepper, lookahead)
    model.schedule(0, start, 30)
    expected, time = [], start
    for step in range(31):
        expected.append({"time": time, "process": step % 3})
        time += lookahead
    assert musik.run(model, **layout).records("step") == expected


@everywhere
def test_every_init_comes_before_any_event(layout):
    def note(self, event):
        self.record("order", what="event")

    def start(self):
        self.record("order", what="init")
        self.send(2 - self.id, 0.0)

    rows = musik.run(many(3, Script, start, note, 5.0), **layout).records("order")
    assert [(row["what"], row["process"]) for row in rows] == [(w, p) for w in ("init", "event") for p in range(3)]


@everywhere
def test_until_is_exclusive(layout):
    model = model_of(Script())
    model.schedule(0, 2.0)
    early, late = musik.run(model, 2.0, **layout), musik.run(model, math.nextafter(2.0, 3.0), **layout)
    assert (early.values, early.reason, early.time) == ({0: []}, "until", 0.0)
    assert (late.values, late.reason, late.time) == ({0: [(2.0, -1, None)]}, "drained", 2.0)


class Clock(musik.SimProcess):
    ticks = 0

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.ticks += 1
        self.send(self.id, 1.0)

    def result(self):
        return self.now, self.ticks


@everywhere
def test_no_event_runs_at_or_after_a_stop(layout):
    result = musik.run(model_of(Clock(), at(2.5, lambda self: self.stop(1.5)), Clock()), **layout)
    assert (result.reason, result.time) == ("stopped", 3.0)
    assert result.values[0] == result.values[2] == (4.0, 3)


@everywhere
def test_the_earliest_stop_wins_and_none_means_the_lookahead(layout):
    model = model_of(Clock(), at(1.5, lambda self: self.stop(9.0)), at(2.5, lambda self: self.stop(), lookahead=2.0))
    assert musik.run(model, **layout).values[0] == (4.5, 4)


@everywhere
def test_a_stop_with_no_delay_lets_its_instant_finish(layout):
    assert musik.run(model_of(at(2.0, lambda self: self.stop()), Clock()), **layout).values[1] == (2.0, 2)


@everywhere
def test_a_stop_counts_only_once_the_run_gets_past_it(layout):
    with musik.Simulation(model_of(Clock(), at(0.5, lambda self: self.stop(2.5))), **layout) as simulation:
        results = [simulation.run(until) for until in (2.0, 3.0, 3.5, 9.0)]
    assert [result.reason for result in results] == ["until", "until", "stopped", "stopped"]
    assert [result.values[0] for result in results] == [(2.0, 1), (3.0, 2), (3.0, 2), (3.0, 2)]


@everywhere
def test_with_no_end_time_result_sees_the_runs_last_event(layout):
    class Idle(musik.SimProcess):
        def result(self):
            return self.now

    model = model_of(Idle(), Script())
    model.schedule(1, 7.0)
    assert musik.run(model, **layout).values[0] == 7.0
    assert musik.run(model, 20, **layout).values[0] == 20.0
