"""Model, Simulation, Result and the options."""

import gc
import math
import threading

import numpy as np
import pytest
from tiny import Script, alive, at, everywhere, failure, many, model_of, simulated

import musik


def test_ids_count_from_zero_in_the_order_added():
    model = musik.Model()
    added = [model.add(Script()), model.add_many(3, Script), model.add_many(0, Script), model.add(Script())]
    assert added == [0, range(1, 4), range(4, 4), 4]
    assert len(model) == 5


@everywhere
def test_a_factory_counts_from_zero_and_is_called_once_for_each_process(layout):
    calls, model = [], model_of(Script())
    model.add_many(4, lambda i: calls.append(i) or Script(lambda self: self.log.append(i)))
    assert not calls
    assert musik.run(model, **layout).values == {0: [], 1: [0], 2: [1], 3: [2], 4: [3]}
    assert sorted(calls) == [0, 1, 2, 3]


def test_a_model_of_a_billion_processes_is_only_a_description():
    assert len(many(10**9, Script)) == 10**9


@everywhere
def test_add_takes_a_copy_and_every_run_starts_afresh(layout):
    process = Script(lambda self: self.send(0, self.rng.random()))
    model = model_of(process)
    process.log.append("too late")
    first, second = musik.run(model, **layout), musik.run(model, **layout)
    assert first.values == second.values == {0: [(first.time, 0, None)]}
    model.seed = 1
    assert musik.run(model, **layout).time != first.time


@everywhere
def test_a_name_stands_for_an_id(layout):
    model = model_of(Script(lambda self: self.send("sink", 2.0)))
    model.schedule("sink", 1.0)
    model.add(Script(), name="sink")
    assert musik.run(model, **layout).values[1] == [(1.0, musik.EXTERNAL, None), (2.0, 0, None)]


def test_a_simulation_does_not_see_later_changes_to_its_model():
    model = model_of(Script())
    with musik.Simulation(model) as simulation:
        model.add(Script())
        model.schedule(0, 1.0)
        assert simulation.run().values == {0: []}


@pytest.mark.parametrize(
    ("misuse", "kind", "words"),
    [
        (lambda m: musik.Model(-1), ValueError, "a seed must be an integer from 0"),
        (lambda m: musik.Model(2**64), ValueError, "a seed must be an integer from 0"),
        (lambda m: musik.Model(1.5), ValueError, "a seed must be an integer from 0"),
        (lambda m: m.add(Script), TypeError, "add takes an instance"),
        (lambda m: m.add(Script(), name=3), TypeError, "name is a string"),
        (lambda m: m.add(Script(), name="taken"), ValueError, "process 0 is already named 'taken'"),
        (lambda m: m.add(Script(threading.Lock())), ValueError, "cannot be copied .* use add_many"),
        (lambda m: m.add_many(-1, Script), ValueError, "a count of processes must be an integer"),
        (lambda m: m.add_many(2, Script()), TypeError, "takes a function"),
        (lambda m: m.schedule(0, -1.0), ValueError, "time must be a finite number"),
        (lambda m: m.schedule(0, math.nan), ValueError, "time must be a finite number"),
        (lambda m: m.schedule(0, math.inf), ValueError, "time must be a finite number"),
        (lambda m: m.schedule(0, "1"), ValueError, "time must be a finite number"),
        (lambda m: m.schedule(-1, 1.0), ValueError, "id must be an integer"),
        (lambda m: m.schedule(0, 1.0, priority=2**31), ValueError, "a priority must be an integer"),
        (lambda m: m.schedule(0, 1.0, threading.Lock()), ValueError, "cannot be pickled"),
        (lambda m: m.declare_links({0: []}), TypeError, "takes a function"),
        (lambda m: musik.run(Script()), TypeError, "needs a musik.Model"),
        (lambda m: musik.run(m, -1), ValueError, "until must be a number, zero or more"),
        (lambda m: musik.run(m, math.nan), ValueError, "until must be a number, zero or more"),
        (lambda m: musik.run(m, "9"), ValueError, "until must be a number, zero or more"),
    ],
)
def test_misuse_is_refused_and_leaves_the_model_whole(misuse, kind, words):
    model = musik.Model()
    model.add(Script(), name="taken")
    with pytest.raises(kind, match=words):
        misuse(model)
    assert musik.run(model).values == {0: []}


@everywhere
@pytest.mark.parametrize("to", [1, "nobody"])
def test_an_input_for_nobody_is_refused(to, layout):
    model = model_of(Script())
    model.schedule(to, 1.0)
    with pytest.raises(ValueError, match=f"there is no process {to!r}"):
        musik.run(model, **layout)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("rank", 2, "there is no option 'rank'; did you mean ranks"),
        ("ranks", 0, "an integer from 1"),
        ("ranks", 2.0, "an integer from 1"),
        ("ranks", True, "an integer from 1"),
        ("transport", "tcp", "'mpi', 'simulated'"),
        ("chaos", "1", "an integer from 0"),
        ("sync", "fast", "'conservative', 'optimistic', 'mixed', 'adaptive', or a function"),
        ("placement", [0], "'block', 'round_robin', or a function"),
        ("saving", None, "'auto', 'copy', 'periodic', 'incremental'"),
        ("cancellation", "eager", "'aggressive', 'lazy', 'adaptive'"),
        ("sends", len, "'eager', 'lazy', 'non_aggressive'"),
        ("bundle", 0, "an integer from 1"),
        ("window", -1, "0 or more"),
        ("window", math.nan, "0 or more"),
        ("history_limit", 0, "an integer from 1"),
        ("lbts", "gvt", "'reduction', 'null_messages'"),
        ("balance", "no", "True or False"),
    ],
)
def test_a_bad_option_lists_the_good_ones(name, value, words):
    with pytest.raises(ValueError, match=words):
        musik.run(musik.Model(), **{name: value})


@pytest.mark.parametrize(
    "options",
    [
        {"ranks": np.int64(2), "chaos": np.uint8(3), "window": np.float32(2), "bundle": np.int32(5)},
        {"bundle": 2**40},
        {"history_limit": 2**62},
        {"chaos": 2**64},
    ],
)
def test_any_value_that_an_option_accepts_works(options):
    model = model_of(Script(), at(1.0, lambda self: self.send(0, 1.0)))
    assert musik.run(model, **simulated(**options)).values[0] == [(2.0, 1, None)]


def hosting(count, own="block", **options):
    """The ids on each of three ranks, read from their counts of events."""
    model = many(count, Script, lambda self: [self.send(self.id, 1.0) for _ in range(2**self.id)])
    model.placement = own
    result = musik.run(model, ranks=3, transport="simulated", **options)
    return [[pid for pid in range(count) if stats.committed >> pid & 1] for stats in result.rank_stats]


def test_placement_comes_from_the_run_or_else_from_the_model():
    assert hosting(6) == hosting(6, "round_robin", placement="block") == [[0, 1], [2, 3], [4, 5]]
    assert hosting(5, "round_robin") == [[0, 3], [1, 4], [2]]
    assert hosting(3, lambda pid, ranks: np.int64(ranks - 1 - pid // 2)) == [[], [2], [0, 1]]


@pytest.mark.parametrize("rank", [3, -1, 0.5, None])
def test_a_placement_must_give_a_rank(rank):
    with pytest.raises(ValueError, match=f"placement gave {rank} for process 0; give a rank from 0 to 2"):
        hosting(2, placement=lambda pid, ranks: rank)


@pytest.mark.parametrize("lbts", ["reduction", "null_messages"])
@pytest.mark.parametrize("placement", ["block", "round_robin"])
@pytest.mark.parametrize("ranks", [1, 7])
@pytest.mark.parametrize("count", [0, 2])
def test_empty_ranks_and_models_without_events_just_end(count, ranks, placement, lbts):
    result = musik.run(many(count, musik.SimProcess), **simulated(ranks, placement=placement, lbts=lbts, balance=True))
    assert (result.values, result.time, result.reason, result.stats.committed) == ({}, 0.0, "drained", 0)
    assert (result.kinds, result.records("any"), len(result.rank_stats)) == ((), [], ranks)


def chatter(self, event=None):
    self.record("chat")
    self.send((self.id + 1) % 3, 1.0)


@everywhere
def test_a_run_can_go_on_and_counts_from_time_zero(layout):
    with musik.Simulation(many(3, Script, chatter, chatter), **layout) as simulation:
        results = [simulation.run(until) for until in (0, 2.5, 2.5, 5)]
        with pytest.raises(ValueError, match="has run to 5"):
            simulation.run(4)
        results.append(simulation.run(6))
    assert [result.stats.committed for result in results] == [0, 6, 6, 12, 15]
    assert [len(result.records("chat")) for result in results] == [3, 9, 9, 15, 18]
    with pytest.raises(musik.RunError, match="has been closed"):
        simulation.run(7)


@everywhere
def test_simulations_may_be_interleaved_or_nested(layout):
    model = many(3, Script, chatter, chatter)
    with musik.Simulation(model, **layout) as one, musik.Simulation(model, **layout) as other:
        assert [each.run(until).stats.committed for until in (2, 4) for each in (one, other)] == [3, 3, 9, 9]
    outer = musik.Model()
    outer.add_many(1, lambda _: at(1.0, lambda self: self.send(0, musik.run(model, 3).time)))
    assert musik.run(outer, **layout).values[0] == [(3.0, 0, None)]


@everywhere
def test_a_run_frees_its_processes_and_leaves_the_collector_as_it_was(layout):
    class Transient(Script):
        pass

    musik.run(many(3, Transient, chatter, chatter), 5, **layout)
    assert gc.isenabled() and gc.get_freeze_count() < 1000  # Python 3.12 keeps some hundreds frozen
    assert alive(Transient) == 0


@pytest.mark.parametrize(("young", "during"), [(500, 20_000), (50_000, 50_000), (0, 0)])  # 0 turns it off
@pytest.mark.parametrize("fails", [False, True])
def test_speculation_raises_the_collectors_threshold_only_while_it_runs(young, during, fails):
    def look(self):
        seen.append(gc.get_threshold())
        assert not fails

    seen, before, model = [], gc.get_threshold(), musik.Model()
    model.add_many(2, lambda _: at(1.0, look))
    gc.set_threshold(young, 7, 9)
    try:
        chosen = gc.get_threshold()
        for layout, expected in [(simulated(2), during), (simulated(2, sync="conservative"), young), ({}, young)]:
            seen.clear()
            (failure if fails else musik.run)(model, **layout)
            assert set(seen) == {(expected, *chosen[1:])}
            assert gc.get_threshold() == chosen
    finally:
        gc.set_threshold(*before)


@everywhere
def test_progress_is_reported_and_the_books_balance(layout):
    reports = []
    with musik.Simulation(many(3, Script, chatter, chatter), **layout) as simulation:
        result = simulation.run(20, progress=reports.append)
    stats = result.stats
    assert (reports[-1].time, reports[-1].committed) == (20, 57)
    assert stats.executed - stats.rolled_back == stats.committed == sum(part.committed for part in result.rank_stats)
    assert (stats.remote_sent >= 60) == bool(layout)
    assert stats.remote_sent + stats.anti_sent == stats.remote_received
