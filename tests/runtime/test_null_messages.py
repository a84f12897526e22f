"""Null messages beside the reduction, and the statistics of a run."""

import dataclasses

import pytest
from strategy_models import CHAOS, Plodder, Runner, Sink, Source, cast, checked, crawler, greatest_backlog, hoppers, run

import musik
from musik.runtime.rank import Rank
from musik.transport.simulated import SimulatedTransport

NULL = {"lbts": "null_messages", "sync": "conservative"}


class Stage:
    """Passes a token round a ring of four, `hops` times, each after `delay`."""

    lookahead = 1.0

    def __init__(self, hops, delay):
        self.hops, self.delay, self.times = hops, delay, ()

    def init(self):
        self.send(self.id, self.delay, self.hops)

    def execute(self, event):
        self.times += (self.now,)
        if event.data:
            self.send((self.id + 1) % 4, self.delay, event.data - 1)

    def result(self):
        return self.times


def ring(hops, delay=1.0, **attributes):
    return [cast(Stage, hops, delay, **attributes)] * 4


def successor(pid):
    return [(pid + 1) % 4]


@pytest.mark.parametrize("chaos", CHAOS)
def test_null_messages_take_the_place_of_most_reductions(chaos):
    reduction = checked(ring(80), links=successor, sync="conservative", chaos=chaos)
    null = checked(ring(80), links=successor, chaos=chaos, **NULL)
    assert reduction.null_messages == 0 < null.null_messages
    assert null.lbts_rounds < reduction.lbts_rounds / 3


@pytest.mark.parametrize("links", [successor, None])
def test_null_messages_follow_the_declared_links(links, monkeypatch):
    pairs, send = set(), SimulatedTransport.send

    def watched(transport, rank, data):
        pairs.add((transport.rank, rank))
        send(transport, rank, data)

    monkeypatch.setattr(SimulatedTransport, "send", watched)
    checked(ring(20), links=links, **NULL)
    assert pairs == {(a, b) for a in range(4) for b in (links(a) if links else range(4)) if a != b}


@pytest.mark.parametrize("delay", [0.0, 1.0])
@pytest.mark.parametrize("chaos", CHAOS)
def test_with_zero_lookahead_the_reduction_takes_over(chaos, delay):
    stats = checked(ring(20, delay, lookahead=0.0), links=successor, chaos=chaos, **NULL)
    assert stats.lbts_rounds > 0
    assert stats.null_messages < 10 * stats.committed


@pytest.mark.parametrize("chaos", CHAOS)
def test_null_messages_do_not_crawl_through_a_billion_idle_lookaheads(chaos):
    stats = checked(ring(3, delay=1e9), links=successor, chaos=chaos, **NULL)
    assert 0 < stats.null_messages < 2000


@pytest.mark.parametrize("chaos", CHAOS)
def test_a_source_that_hears_from_nobody_does_not_flood_its_neighbour(chaos):
    roles = [cast(Source, 1, [None], 300), cast(Plodder, 10)]
    stats = checked(roles, links=lambda pid: [] if pid else [1], chaos=chaos, **NULL)
    assert stats.null_messages > 0
    assert greatest_backlog() < 100


@pytest.mark.parametrize("chaos", CHAOS)
def test_processes_speculate_past_null_messages(chaos):
    stats = checked(hoppers(lookahead=0.2), 20, lbts="null_messages", chaos=chaos)
    assert stats.null_messages > 0
    assert stats.rolled_back > 0


def test_the_statistics_of_a_run_worked_out_on_paper():
    """A straggler undoes 20 events of rank 0, and their anti-messages undo 20 of rank 2."""
    result = run([cast(Runner, 20, 2), crawler(0.5, rounds=30), cast(Sink)], saving="copy")
    names = "committed", "rolled_back", "primary_rollbacks", "secondary_rollbacks", "longest_rollback"
    names += "remote_sent", "anti_sent", "remote_received"
    assert [[getattr(stats, name) for name in names] for stats in (*result.rank_stats, result.stats)] == [
        [21, 20, 1, 0, 20, 40, 20, 1],
        [31, 0, 0, 0, 0, 1, 0, 0],
        [20, 20, 0, 1, 20, 0, 0, 60],
        [72, 40, 1, 1, 20, 41, 20, 61],
    ]
    assert (result.stats.executed, result.stats.mean_rollback) == (112, 20)
    assert result.stats.lbts_rounds == result.rank_stats[0].lbts_rounds >= 30


def test_times_and_memory_are_measured():
    stats = checked(hoppers(), 60, saving="copy")
    assert 0 < stats.rollback_seconds < stats.working_seconds < stats.run_seconds
    assert min(stats.saving_seconds, stats.waiting_seconds, stats.setup_seconds) > 0
    assert stats.peak_memory > 2**20
    safe = checked(hoppers(), 10, sync="conservative")
    assert safe.saving_seconds == safe.rollback_seconds == safe.peak_history == 0


@pytest.mark.parametrize(
    ("count", "complaint"),
    [
        ("executed", "executed is not"),
        ("committed", "executed is not"),
        ("rolled_back", "executed is not"),
        ("remote_sent", "was received"),
        ("anti_sent", "was received"),
        ("remote_received", "was received"),
    ],
)
def test_a_run_whose_books_do_not_balance_fails(count, complaint, monkeypatch):
    honest = Rank.stats

    def one_too_many(rank):
        stats = honest(rank)
        return dataclasses.replace(stats, **{count: getattr(stats, count) + (rank.number == 1)})

    monkeypatch.setattr(Rank, "stats", one_too_many)
    with pytest.raises((AssertionError, musik.RunError), match=f"books do not balance.*{complaint}"):
        run(hoppers(), 3)
