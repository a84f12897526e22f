"""When events cross to another rank, and in what company: lazy and non-aggressive sends, bundles, flow control."""

import math

import pytest
from strategy_models import (
    CHAOS,
    WATCH,
    Plodder,
    Runner,
    Sink,
    Source,
    cast,
    checked,
    crawler,
    greatest_backlog,
    hoppers,
)

from musik.transport import simulated
from musik.transport.base import MOST_BYTES_IN_FLIGHT, MOST_MESSAGES_IN_FLIGHT


class Worrier:
    """Forty times, sets process 1 an alarm for 10 later, and after its `patience` retracts it; but for every tenth."""

    lookahead = 1.0

    def __init__(self, patience):
        self.patience = patience

    def init(self):
        for number in range(40):
            self.send(self.id, number + 1.0, number)

    def execute(self, event):
        if not isinstance(event.data, int):
            assert self.retract(event.data)
            return
        alarm = self.send(1, 10.0, event.data)
        if event.data % 10:
            self.send(self.id, self.patience, alarm)


@pytest.mark.parametrize("chaos", CHAOS)
def test_an_event_retracted_while_a_lazy_send_holds_it_never_crosses(chaos):
    roles = [cast(Worrier, 2.0), cast(Sink)]
    eager, lazy = (checked(roles, sync="conservative", chaos=chaos, sends=sends) for sends in ("eager", "lazy"))
    assert eager.remote_sent == 40 + 36
    assert lazy.remote_sent == 4
    assert lazy.retracted == eager.retracted == 36


def test_a_lazy_send_is_held_for_half_of_its_delay():
    def crossed(after):
        return checked([cast(Worrier, after), cast(Sink)], sync="conservative", sends="lazy").remote_sent

    assert crossed(after=3.5) == 4
    assert crossed(after=6.5) == 40 + 36


@pytest.mark.parametrize("chaos", CHAOS)
def test_an_event_that_is_retracted_speculatively_never_crosses_either(chaos):
    stats = checked([cast(Worrier, 2.0), cast(Sink)], chaos=chaos, sends="lazy")
    assert stats.states_saved > 0
    assert stats.remote_sent == 4


@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
@pytest.mark.parametrize("chaos", CHAOS)
def test_with_non_aggressive_sends_no_anti_message_crosses(chaos, cancellation):
    eager, held = (
        checked(hoppers(6), 10, ranks=3, chaos=chaos, cancellation=cancellation, sends=sends)
        for sends in ("eager", "non_aggressive")
    )
    assert eager.anti_sent > 0
    assert held.rolled_back > 0
    assert held.anti_sent == 0
    assert held.remote_sent == checked(hoppers(6), 10, ranks=3, sync="conservative").remote_sent


@pytest.mark.parametrize(("bundle", "bundles"), [(1, 100), (7, 15), (100, 1), (None, 1)])
def test_a_bundle_goes_when_it_has_its_count(bundle, bundles):
    stats = checked([cast(Source, 1, range(100)), cast(Sink)], bundle=bundle)
    assert (stats.remote_sent, stats.bundles) == (100, bundles)


@pytest.mark.parametrize(
    "wrap",
    [bytes, bytes.decode, lambda data: [data], lambda data: ("label", data)],
    ids=["bytes", "str", "list", "tuple"],
)
def test_a_bundle_goes_when_it_has_64_kib_of_payloads(wrap):
    payloads = [wrap(bytes([number]) * 20_000) for number in range(20)]
    stats = checked([cast(Source, 1, payloads), cast(Sink)])
    assert stats.bundles == 20 // math.ceil(2**16 / 20_000)
    assert 20 * 20_000 < stats.bytes_sent < 20 * 20_200


class Busy:
    """Sends process 1 one event, and then has 2,000 of its own that are all safe."""

    lookahead = 1e6

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        WATCH.append("busy")
        if self.now == 1:
            self.send(1, self.lookahead)
        if self.now < 2000:
            self.send(self.id, 1.0)


class Listener(Sink):
    def execute(self, event):
        WATCH.append("heard")
        super().execute(event)


@pytest.mark.parametrize("chaos", CHAOS)
def test_a_bundle_that_is_not_full_goes_when_the_batch_ends(chaos):
    assert checked([cast(Busy), cast(Listener)], bundle=1000, chaos=chaos).bundles == 1
    assert WATCH.index("heard") < 1000


def test_the_anti_messages_of_one_rollback_travel_as_one_message():
    stats = checked([cast(Runner, 20, 2), crawler(0.5), cast(Sink)], bundle=1)
    assert stats.anti_sent == 20
    assert stats.remote_sent == 20 + 1 + 20
    assert stats.remote_sent <= stats.bundles <= stats.remote_sent + 1  # they may go with the next event


@pytest.mark.parametrize(
    ("payload", "measure", "most"),
    [(None, "messages_out", MOST_MESSAGES_IN_FLIGHT), (bytes(100_000), "bytes_out", MOST_BYTES_IN_FLIGHT)],
    ids=["messages", "bytes"],
)
def test_ranks_that_flood_each_other_over_a_slow_network_wait_and_do_not_deadlock(payload, measure, most, monkeypatch):
    in_flight, send = [], simulated.SimulatedTransport.send

    def watched(transport, rank, data):
        send(transport, rank, data)
        in_flight.append(getattr(transport, measure))

    monkeypatch.setattr(simulated.SimulatedTransport, "send", watched)
    monkeypatch.setattr(simulated.SimulatedWorld, "delay", lambda world: 300.0)
    monkeypatch.setattr(simulated.SimulatedTransport, "batch", lambda transport, steps, seconds: 8)
    ticks = 200 if payload else 1000
    roles = [cast(Source, to, [payload], ticks, lookahead=1e6) for to in (1, 0)]
    assert checked(roles, sync="conservative", bundle=1).remote_sent == 2 * ticks
    assert most < max(in_flight) < 1.25 * most


@pytest.mark.parametrize("sync", ["conservative", "optimistic"])
def test_a_fast_source_does_not_pile_up_events_on_a_slow_rank(sync):
    checked([cast(Source, 1, [None], 300), cast(Plodder, 20)], sync=sync, window=None, history_limit=20)
    assert greatest_backlog() < 50


def test_a_source_waits_for_a_rank_that_needs_many_rounds_for_one_lookahead(monkeypatch):
    monkeypatch.setattr(simulated.SimulatedTransport, "batch", lambda transport, steps, seconds: 1)
    checked([cast(Source, 1, [None] * 20, 12), cast(Plodder, 50)], sync="conservative")
    assert greatest_backlog() <= 4 * 20
