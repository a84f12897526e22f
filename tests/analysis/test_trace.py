"""The trace, and the bound that its critical path puts on speed-up, on models where that is known by hand."""

import collections
import gc
import io
import itertools
import json
import time

import pytest

import musik
from musik.analysis.report import perfetto
from musik.analysis.report.critical_path import critical_paths
from musik.analysis.report.recording import Recording
from musik.analysis.report.trace import Trace
from musik.examples import phold
from musik.runtime import telemetry

SPECULATIVE = {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "optimistic"}
LAYOUTS = [{}, SPECULATIVE | {"placement": "round_robin"}]


class Relay(musik.SimProcess):
    """Passes each event on to all its targets, after `cost` seconds of work."""

    def __init__(self, targets, delay=1.0, cost=0.0):
        self.targets, self.delay, self.cost = targets, delay, cost

    def execute(self, event):
        done = time.thread_time() + self.cost
        while time.thread_time() < done:
            pass
        for target in self.targets:
            self.send(target, self.delay)


class Join(musik.BagProcess):
    def execute_bag(self, events):
        pass


class Announcer(musik.SimProcess):
    def execute(self, event):
        if event.data:
            self.send(self.id, 1.0, event.data - 1)
        else:
            self.publish("all", 1.0)


class Member(Relay):
    def init(self):
        self.subscribe("all")


class Ancestor(musik.SimProcess):
    def __init__(self, first=False):
        self.first = first

    def init(self):
        self.send(self.id, 0.0 if self.first else 0.5)

    def execute(self, event):
        self.spawn(Ancestor(), 0.5)


def model_of(processes, *inputs):
    model = musik.Model()
    for process in processes:
        model.add(process)
    for to, at, *data in inputs:
        model.schedule(to, at, *data)
    return model


def ring(size, tokens, delay=1.0):
    return model_of([Relay([(i + 1) % size], delay) for i in range(size)], *((i, 0.0) for i in range(tokens)))


def traced(folder, model, until, **options):
    result = musik.run(model, until, out=folder, trace=True, **options)
    return result, Trace(Recording(folder))


BY_HAND = {  # the model, its end time, all its events, and those on the path
    "one token in a ring": (ring(6, 1), 30, 30, 30),
    "four tokens in a ring": (ring(6, 4), 30, 120, 30),
    "five that never meet": (model_of([Relay([i]) for i in range(5)], *((i, 0.0) for i in range(5))), 20, 100, 20),
    "a chain of zero delays": (model_of([*(Relay([i + 1], 0.0) for i in range(9)), Relay([])], (0, 0.0)), 1, 10, 10),
    # The last of 7 inputs leaves the first stage after 7 events, and has 3 stages to go.
    "a pipeline": (model_of([Relay([1]), Relay([2]), Relay([3]), Relay([])], *((0, t) for t in range(7))), 99, 28, 10),
    # The fork, one worker, and the five events of the sink one after another.
    "fork and join": (model_of([Relay(range(1, 6)), *[Relay([6])] * 5, Relay([])], (0, 0.0)), 9, 11, 7),
    # The bag of two waits for the longer branch, 1 -> 2 -> 3, whose event is its second.
    "a bag": (model_of([Relay([4], 3.0), Relay([2]), Relay([3]), Relay([4]), Join()], (0, 0.0), (1, 0.0)), 9, 6, 5),
    # Three events lead to the publication, and each of four members then has one.
    "a publication": (model_of([Announcer(), *[Member([])] * 4], (0, 1.0, 2)), 9, 7, 4),
    "a line of descent": (model_of([Ancestor(first=True)]), 12, 12, 12),
}


@pytest.mark.parametrize("layout", LAYOUTS, ids=["sequential", "speculative"])
@pytest.mark.parametrize("name", BY_HAND)
def test_the_bound_is_the_one_known_by_hand(tmp_path, name, layout):
    model, until, events, on_path = BY_HAND[name]
    path = critical_paths(traced(tmp_path, model, until, **layout)[1]).counted
    assert (path.work, path.length, path.bound) == (events, on_path, events / on_path)


def test_the_timed_path_follows_the_costly_process_and_the_counted_one_the_busy(tmp_path):
    model = model_of([Relay([0], 0.1), Relay([1], 5.0, 0.02), Relay([2], 5.0, 0.01)], (0, 0.0), (1, 0.0), (2, 0.0))
    _, trace = traced(tmp_path, model, 9.95)
    by_count, by_time = critical_paths(trace)
    assert [trace.process[event] for event in by_count.events] == [0] * 100
    assert [trace.process[event] for event in by_time.events] == [1, 1]
    assert by_time.bound == pytest.approx(1.5, rel=0.2)


class Collector(musik.SimProcess):
    def execute(self, event):
        began = time.thread_time()
        gc.collect()
        self.seconds = time.thread_time() - began

    def result(self):
        return self.seconds


def test_a_handler_is_not_charged_for_the_garbage_collector(tmp_path):
    callbacks = list(gc.callbacks)
    model = model_of([Collector()], (0, 0.0))
    gc.freeze()  # or the run would, and leave the collector nothing to do
    try:
        ballast = [[] for _ in range(100_000)]
        result, trace = traced(tmp_path, model, 1)
    finally:
        gc.unfreeze()
    assert trace.seconds[0] < result.values[0] / 2
    assert ballast and gc.callbacks == callbacks


class Witness(musik.SimProcess):
    """Works out the length of the critical path for itself, as a Lamport clock does."""

    def __init__(self):
        self.depth = 0

    def init(self):
        self.send(self.id, self.rng.random(), 0)

    def execute(self, event):
        self.depth = max(self.depth, event.data) + 1
        self.record("seen", depth=self.depth)
        self.print(self.depth)
        self.send(self.rng.randrange(12), self.rng.choice((0.0, 0.3, 1.0, 2.0)), self.depth)

    def result(self):
        return self.depth


@pytest.mark.parametrize(
    "options",
    [
        SPECULATIVE,
        SPECULATIVE | {"cancellation": "lazy", "saving": "periodic", "chaos": 2},
        SPECULATIVE | {"sync": "mixed", "balance": True, "chaos": 3},
        pytest.param({"ranks": 2, "sync": "optimistic"}, marks=pytest.mark.mpi),
    ],
    ids=["aggressive", "lazy", "balanced", "mpi"],
)
def test_rollbacks_change_neither_the_path_nor_the_output(tmp_path, capfd, options):
    model = model_of([Witness()] * 12)
    plain, printed = musik.run(model, 80), capfd.readouterr().out
    result, trace = traced(tmp_path, model, 80, **options)
    assert result.stats.rolled_back > 0
    assert (result.kinds, result.records("seen"), capfd.readouterr().out) == (("seen",), plain.records("seen"), printed)
    path = critical_paths(trace).counted
    assert (path.work, path.length) == (plain.stats.committed, max(plain.values.values()))
    assert list(zip(trace.time, trace.process, strict=True)) == [
        (r["time"], r["process"]) for r in plain.records("seen")
    ]
    assert len(trace.rollbacks) == result.stats.primary_rollbacks + result.stats.secondary_rollbacks
    for back in trace.rollbacks:
        assert len(back.undone) == back.cause.count
        assert all(record.time >= back.cause.time and record.process == back.cause.process for record in back.undone)


def test_a_migration_between_runs_leaves_the_path_whole(tmp_path):
    with musik.Simulation(ring(6, 1), out=tmp_path, trace=True, **SPECULATIVE) as simulation:
        simulation.run(10)
        simulation.migrate(0, 2)
        simulation.run(30)
    trace = Trace(Recording(tmp_path))
    assert {trace.rank[event] for event in range(30) if trace.process[event] == 0} == {0, 2}
    assert critical_paths(trace).counted.length == 30


def test_a_full_trace_stops_whole_and_the_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(telemetry, "MOST_TRACED", 30)
    with musik.Simulation(ring(6, 4), out=tmp_path, trace=True, **SPECULATIVE) as simulation:
        simulation.run(20)
        assert simulation.run(50).stats.committed == 200
    trace = Trace(Recording(tmp_path))
    assert not trace.whole
    assert 0 < trace.end <= 20
    assert len(trace) == 4 * trace.end


def exported(trace, span=None):
    file = io.StringIO()
    stop = perfetto.export(trace, critical_paths(trace).counted.events, span, file)
    return json.loads(file.getvalue())["traceEvents"], stop


def test_the_export_has_every_execution_in_slices_that_never_overlap(tmp_path):
    model = phold.build(processes=12, population=2, lookahead=0.01, remote=0.7)
    result, trace = traced(tmp_path, model, 30, **SPECULATIVE)
    items, stop = exported(trace)
    counts = collections.Counter((item["ph"], item.get("cat")) for item in items)
    assert stop is None
    assert counts["X", "committed"] == result.stats.committed
    assert 0 < counts["X", "undone"] <= result.stats.rolled_back  # a pause undoes some with no rollback
    assert counts["i", "rollback"] == result.stats.primary_rollbacks + result.stats.secondary_rollbacks
    assert counts["s", "message"] == counts["f", "message"] > 0
    for rank in range(3):
        slices = sorted((item["ts"], item["dur"]) for item in items if item["ph"] == "X" and item["pid"] == rank + 1)
        assert all(start + length <= after for (start, length), (after, _) in itertools.pairwise(slices))


def test_the_export_keeps_to_its_span_and_its_limit(tmp_path, monkeypatch):
    _, trace = traced(tmp_path, ring(6, 1), 30)
    items, stop = exported(trace, (10, 14))
    assert ([item["args"]["time"] for item in items if item["ph"] == "X"], stop) == ([10, 11, 12, 13, 14], None)
    monkeypatch.setattr(perfetto, "MOST_EXPORTED", 3)
    items, stop = exported(trace, (10, 14))
    assert ([item["args"]["time"] for item in items if item["ph"] == "X"], stop) == ([10, 11, 12], 12)
