"""Monitors as state: in every kind of process, through rollback, moves, checkpoints, births and deaths."""

import copy
import functools
import gc
import json
import math
import pickle
import re
import shutil
import statistics
import threading

import pytest
from commands import SAMPLES
from tiny import Script, everywhere, failure, many, model_of, simulated

import musik
from musik import devs
from musik.analysis.outcome import Outcome
from musik.services.monitors import series

COUNT, UNTIL, WARM_UP = 6, 40.0, 5.0


class Node(musik.SimProcess):
    """Records what it observes, and lets what its monitors say steer the run."""

    def init(self):
        self.seen, self.load = musik.Tally("seen"), musik.Level("load")
        self.send(self.id, self.rng.random())
        self.send(self.id, self.rng.random())

    def execute(self, event):
        value = self.rng.expovariate(1.0)
        self.observe(value)
        self.record("value", value=value)
        far = self.seen.count and value > self.seen.mean and self.load.mean > 0.5
        self.send(self.rng.randrange(COUNT), value * (1.5 if far else 1.0))

    def observe(self, value):
        self.seen.add(value)
        self.load.set(value)


class Early(Node):
    def __init__(self):
        self.monitors = {"pair": [musik.Tally("seen"), musik.Level("load")]}

    def init(self):
        self.seen, self.load = self.monitors["pair"]
        self.send(self.id, self.rng.random())
        self.send(self.id, self.rng.random())


class Reversible(Node, musik.ReversibleProcess):
    def undo(self, event):
        pass


class Meddling(Reversible):
    def undo(self, event):
        self.observe(99.0)


class Copying(Node):
    def save_state(self):
        return copy.deepcopy(vars(self))

    def restore_state(self, saved):
        vars(self).update(copy.deepcopy(saved))


class Stashing(Reversible):
    def execute(self, event):
        event.memo = copy.deepcopy(vars(self))
        super().execute(event)

    def undo(self, event):
        vars(self).update(copy.deepcopy(event.memo) if event.source % 2 else event.memo)


class Pickling(Node):
    def save_state(self):
        return pickle.dumps(vars(self))

    def restore_state(self, saved):
        vars(self).update(pickle.loads(saved))


class Cloning(Node):
    """Starts new monitors now and then, as copies, and makes levels that it does not need."""

    def observe(self, value):
        vars(self).setdefault("load", musik.Level("load"))
        if value > 2:
            self.seen, self.earlier = copy.copy(self.seen), self.seen
        if value < 1:
            self.snapshot = copy.deepcopy(self.load)
        super().observe(value)


class Box:
    """Has pickling of its own, so a rollback puts another in its place."""

    def __init__(self, seen, load, count=0):
        self.seen, self.load, self.count = seen, load, count

    def __reduce__(self):
        return Box, (self.seen, self.load, self.count)


class Boxed(Node):
    def init(self):
        super().init()
        self.box = Box(self.seen, self.load)

    def observe(self, value):
        assert self.box.seen is self.seen
        self.box.count += 1
        self.box.seen.add(value)
        self.box.load.set(value)


class Exempt(Node):
    no_rollback = ("seen", "load")


class Filtering(Node):
    def changes_state(self, event):
        return event.source % 2 == 0


class Lazy(Node):
    """Makes a monitor when it first needs it, which may be in a step that is undone."""

    def observe(self, value):
        super().observe(value)
        name = f"band {int(4 * value)}"
        if not hasattr(self, name):
            setattr(self, name, musik.Tally(name))
        getattr(self, name).add(value)


class LazyReversible(Lazy, Reversible):
    pass


class Bagged(Node, musik.BagProcess):
    def execute_bag(self, events):
        for event in events:
            self.execute(event)


class Waiter(musik.CoroutineProcess):
    optimistic = True

    def run(self):
        seen, load = musik.Tally("seen"), musik.Level("load")
        self.send(self.id, self.rng.random())
        self.send(self.id, self.rng.random())
        while True:
            yield self.receive()
            value = self.rng.expovariate(1.0)
            seen.add(value)
            load.set(value)
            self.record("value", value=value)
            self.send(self.rng.randrange(COUNT), value * (1 + seen.count % 2))


def build(kind):
    model = many(COUNT, kind, seed=3)
    model.warm_up = WARM_UP
    return model


def check_against_the_records(result, until=UNTIL):
    rows = result.records("value")
    values = [row["value"] for row in rows if row["time"] >= WARM_UP]
    seen, load = result.monitors["seen"], result.monitors["load"]
    assert (seen.count, seen.min, seen.max, load.count) == (len(values), min(values), max(values), len(values))
    assert (seen.mean, seen.stdev) == pytest.approx((statistics.fmean(values), statistics.stdev(values)), rel=1e-12)
    assert sum(weight for _, _, weight in seen.histogram()) == len(values)
    for pid in range(COUNT):
        own = [(max(row["time"], WARM_UP), row["value"]) for row in rows if row["process"] == pid]
        area = sum(value * (end - time) for (time, value), (end, _) in zip(own, [*own[1:], (until, 0)], strict=True))
        assert load[pid].mean == pytest.approx(area / (until - WARM_UP), rel=1e-12)


@functools.cache
def sequential(kind):
    result = musik.run(build(kind), UNTIL)
    check_against_the_records(result)
    return result


KINDS = [Node, Early, Reversible, Meddling, Copying, Stashing, Pickling, Cloning, Boxed, Exempt, Filtering]
KINDS += [Lazy, LazyReversible, Bagged, Waiter]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{"saving": "copy"}, {"saving": "periodic", "chaos": 2, "cancellation": "lazy"}])
def test_rollback_takes_observations_back(kind, options):
    result = musik.run(build(kind), UNTIL, **simulated(**options))
    assert result.stats.rolled_back > 20
    assert result.stats.coasted > 0 or options["saving"] == "copy" or issubclass(kind, Reversible)
    assert result.monitors == sequential(kind).monitors


@pytest.mark.parametrize("kind", [Early, Stashing, Copying, Cloning, Lazy, Waiter])
def test_moves_pauses_and_a_checkpoint_change_no_bit(kind, tmp_path):
    with musik.Simulation(build(kind), **simulated(), out=tmp_path / "run") as simulation:
        assert simulation.run(3).monitors["seen"].count == 0
        for step in range(1, 5):
            simulation.migrate(step % 2, step % 3)
            paused = simulation.run(5 + 4 * step)
            check_against_the_records(paused, 5 + 4 * step)
        simulation.save(tmp_path / "saved")
        assert musik.load(tmp_path / "run").monitors == paused.monitors
    with musik.Simulation.load(tmp_path / "saved", **simulated(2, chaos=4)) as simulation:
        assert simulation.run(UNTIL).monitors == sequential(kind).monitors
    assert musik.load(tmp_path / "run").monitors == sequential(kind).monitors


@pytest.mark.mpi
def test_real_ranks():
    result = musik.run(build(Early), UNTIL, ranks=2, sync="optimistic")
    assert result.monitors == sequential(Early).monitors


@pytest.mark.parametrize("kind", [Meddling, Stashing, Copying, Pickling, Cloning, Waiter])
def test_verify_finds_no_fault(kind):
    verdict = musik.verify(build(kind), 7, seeds=1, skip=["interpreters", "resume", "ranks"])
    assert not verdict.faults and verdict.events > 20, str(verdict)


def test_verify_and_compare_tell_monitors_apart():
    results = [musik.run(model_of(Script(lambda self, x=x: musik.Tally("x").add(x)))) for x in (1, 1, 2)]
    first, same, other = map(Outcome, results)
    assert first.mismatch(same) is None and "monitors['x']" in first.mismatch(other).what


def test_notes_for_rollback_do_not_pile_up():
    with musik.Simulation(build(Node), **simulated()) as simulation:
        result = simulation.run(600)
        gc.collect()
        notes = sum(type(thing) is series.Change for thing in gc.get_objects())
    assert 0 < notes < result.stats.committed / 5


def test_a_model_can_run_twice_and_in_threads():
    model, results = build(Lazy), {}
    threads = [threading.Thread(target=lambda n=n: results.update({n: musik.run(model, 300)})) for n in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [result.monitors for result in results.values()] == [musik.run(model, 300).monitors] * 3


class Visitor(musik.SimProcess):
    """Is present for 2, at a level of 3, and observes its number."""

    def __init__(self, number, visits):
        self.number, self.visits, self.present = number, visits, musik.Level("present")

    def init(self):
        self.present.add(3)
        self.send(self.id, 2.0)

    def execute(self, event):
        self.visits.add(self.number)
        self.send(0, 0.0, "gone")
        self.terminate()


class Door(musik.SimProcess):
    def init(self):
        self.visits = musik.Tally("visits")
        self.visits.add(100)
        self.send(self.id, 0.5, 1)

    def execute(self, event):
        if event.data != "gone":
            self.spawn(Visitor(event.data, self.visits), 0.5)
            self.send(self.id, 1.0, event.data + 1)


@everywhere
def test_children_count_from_their_birth_to_their_end(layout, tmp_path):
    with musik.Simulation(model_of(Door()), **layout, out=tmp_path / "run") as simulation:
        early = simulation.run(4.25)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **layout) as simulation:
        simulation.run(7)
        result = simulation.run(10.25)  # ten have been born, and eight have gone
    assert (result.stats.rolled_back > 0) == (layout.get("sync") == "optimistic")
    assert (early.monitors["visits"].total, early.monitors["present"].weight) == (103, 2 * 2 + 1.25 + 0.25)
    for monitors in result.monitors, musik.load(tmp_path / "run").monitors:
        visits, present = monitors["visits"], monitors["present"]
        assert (visits.count, visits.total, visits[0].count, len(visits.processes)) == (9, 136, 1, 11)
        assert (present.mean, present.weight, 0 in present) == (3, 8 * 2 + 1.25 + 0.25, False)


def test_a_parent_may_keep_the_level_that_it_gave_a_child():
    def start(self):
        self.level, child = musik.Level("x"), Script()
        child.level = self.level
        self.spawn(child)
        self.level.set(4)

    assert musik.run(model_of(Script(start)), 2).monitors["x"][0].mean == 4


TEMPLATE = musik.Level("lane")


@pytest.mark.parametrize("make", [lambda: musik.Level("lane"), lambda: copy.deepcopy(TEMPLATE)])
def test_a_deep_copy_is_a_monitor_of_its_own(make):
    def start(self):
        self.lanes = [first := make(), copy.deepcopy({"lane": first})["lane"]]
        self.send(self.id, 1.0)

    def react(self, event):
        self.lanes[0].add(2)
        self.lanes[1].add(4)
        self.record("values", values=[lane.value for lane in self.lanes])

    result = musik.run(model_of(Script(start, react)), 2)
    assert (result.records("values")[0]["values"], result.monitors["lane"].mean) == ([2, 4], 1.5)


def test_a_level_that_is_dropped_unused_does_not_dilute_the_others():
    def start(self):
        self.levels = {"idle": musik.Level("x"), "busy": musik.Level("x")}
        self.levels["busy"] = musik.Level("x")
        self.levels["busy"].set(6)
        musik.Level("alone")

    monitors = musik.run(model_of(Script(start)), 2).monitors
    assert (monitors["x"].mean, monitors["x"].weight, monitors["alone"].mean) == (3, 4, 0)


def test_figures_by_a_name():
    model = musik.Model()
    model.add(Script())
    model.add(Script(lambda self: musik.Tally("x").add(2)), name="desk")
    figures = musik.run(model).monitors["x"]
    assert (figures["desk"].mean, figures.processes, "desk" in figures, "door" in figures) == (2, (1,), True, False)


def test_what_init_observed_counts_unless_there_is_a_warm_up():
    process = Script()
    process.tally, process.level = musik.Tally("tally"), musik.Level("level")
    process.tally.add(1)
    process.level.set(2)
    model = model_of(process)
    for model.warm_up, count in (0, 1), (1, 0):
        monitors = musik.run(model, 4).monitors
        assert (monitors["tally"].count, monitors["level"].mean) == (count, 2)


def test_a_monitor_that_a_factory_drops_is_not_counted():
    def factory(_):
        musik.Level("spare")
        return Script()

    model = musik.Model()
    model.add_many(2, factory)
    assert not musik.run(model, 1).monitors


SEEN = musik.Tally("seen")


class Sharing(musik.SimProcess):
    of_class = musik.Tally("of class")

    def __init__(self, given):
        self.given = given

    def init(self):
        self.send(self.id, self.rng.random(), musik.Tally("sent"))

    def execute(self, event):
        for tally in SEEN, self.of_class, self.given, event.data:
            tally.add(self.now)
        self.record("time")
        self.send(self.rng.randrange(COUNT), self.rng.random(), event.data)


@everywhere
def test_a_tally_may_be_shared(layout):
    with musik.Simulation(many(COUNT, Sharing, musik.Tally("given")), **layout) as simulation:
        simulation.run(5)
        simulation.migrate(1, 0)
        result = simulation.run(10)
    assert (result.stats.rolled_back > 0) == (layout.get("sync") == "optimistic")
    assert sorted(result.monitors) == ["given", "of class", "seen", "sent"]
    for figures in result.monitors.values():
        for pid in range(COUNT):
            times = [row["time"] for row in result.records("time") if row["process"] == pid]
            assert (figures[pid].count, figures[pid].total) == (len(times), pytest.approx(math.fsum(times)))


@everywhere
def test_a_shared_monitor_cannot_be_read_or_be_a_level(layout):
    tally, level = musik.Tally("x"), musik.Level("y")
    error = failure(many(2, Script, lambda self: (tally.add(1), tally.count)), **layout)
    assert "Script 0 at time 0.0 failed: ValueError: the Tally 'x' is shared" in str(
        error
    ) and "result.monitors" in str(error)
    error = failure(many(2, Script, lambda self: level.set(1)), **layout)
    assert "Script 0 at time 0.0 set the Level 'y', which is another's or was made outside the run" in str(error)


@everywhere
def test_a_monitor_that_is_sent_is_a_copy_of_that_moment(layout):
    def start(self):
        self.level = musik.Level("x")
        self.level.set(2)
        self.send(self.id, 1.0)

    def report(self, event):
        self.level.set(4)
        self.send(*((self.id, 1.0) if self.now == 1 else (1, 3.0, self.level)))

    def read(self, event):
        self.record("read", mean=event.data.mean)

    result = musik.run(model_of(Script(start, report), Script(None, read)), 10, **layout)
    assert (result.records("read")[0]["mean"], result.monitors["x"].mean) == (3, 3.8)


class Committing(musik.SimProcess):
    no_rollback = ("seen", "load")

    def init(self):
        self.seen, self.load = musik.Tally("seen"), musik.Level("load")
        self.send(self.id, self.rng.random(), 0.5)

    def execute(self, event):
        self.record("value", value=event.data)
        self.send(self.rng.randrange(COUNT), self.rng.random(), self.rng.random())

    def commit(self, event):
        self.seen.add(event.data)
        self.load.set(event.data)


def test_commit_may_observe():
    result = musik.run(build(Committing), UNTIL, **simulated(saving="periodic"))
    assert result.stats.rolled_back > 20 and result.monitors == sequential(Committing).monitors


@pytest.mark.parametrize(
    ("members", "says"),
    [
        ({"commit": lambda self, event: self.seen.add(1)}, "in both execute and commit; choose one"),
        ({"commit": lambda self, event: musik.Tally("late")}, "made the monitor 'late' in commit"),
        ({"result": lambda self: self.seen.add(1)}, "written to outside init, execute and commit"),
    ],
)
def test_where_a_monitor_cannot_be_written(members, says):
    assert says in str(failure(build(type("Wrong", (Node,), members)), 10))


def test_a_generator_that_tidies_up_after_the_run_observes_nothing():
    class Tidy(musik.CoroutineProcess):
        def run(self):
            busy = musik.Level("busy")
            busy.add(1)
            try:
                yield self.wait(9)
            finally:
                busy.add(-1)
                ended.append(busy.value)

    ended = []
    assert musik.run(many(1, Tidy), 3).monitors["busy"].mean == 1
    gc.collect()
    assert ended == [1]


def test_a_monitor_for_each_observation_is_warned_of(monkeypatch):
    monkeypatch.setattr(series, "_MANY", 50)
    with pytest.warns(musik.ModelWarning, match="made 50 monitors.*'x'; make it once"):
        result = musik.run(model_of(Script(lambda self: [musik.Tally("x").add(1) for _ in range(60)])))
    assert result.monitors["x"].count == 60


class Ticker(devs.Atomic):
    inputs, outputs = ("in",), ("out",)

    def __init__(self, period):
        self.period, self.left, self.gaps, self.heard = period, period, musik.Tally("gaps"), musik.Level("heard")

    def time_advance(self):
        return self.left

    def output(self):
        return {"out": [1]}

    def internal(self):
        self.left = self.period
        self.gaps.add(self.period)

    def external(self, elapsed, bag):
        self.left -= elapsed
        self.heard.add(1)

    def result(self):
        return self.gaps.count


@pytest.mark.parametrize(("group", "layout"), [(1, {}), (4, {}), (1, simulated()), (2, simulated())])
def test_devs_models_have_monitors_of_their_own(group, layout):
    top, periods = devs.Coupled(), (1.0, 2.0, 4.0, 0.25)
    for number, period in enumerate(periods):
        top.add(f"t{number}", Ticker(period))
    for number in range(4):
        top.connect(f"t{number}.out", f"t{(number + 1) % 4}.in")
    result = musik.run(devs.build(top, group=group, warm_up=8), 16, **layout)
    assert (result.stats.rolled_back > 0) == bool(layout)
    assert list(devs.results(result).values()) == [8, 4, 2, 32]
    assert (result.monitors["gaps"].total, result.monitors["heard"].weight) == (32, 32)
    means = [statistics.fmean(range(int(8 / period), int(16 / period))) for period in periods]
    assert result.monitors["heard"].mean == statistics.fmean(means)


def test_the_stored_sample_opens_and_names_nothing_private(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SAMPLES)
    from make_monitors import figures

    sample = shutil.copytree(SAMPLES / "monitors-2", tmp_path / "sample")
    expected = json.loads((sample / "expected.json").read_text())
    assert figures(musik.load(sample / "run")) == expected["paused"]
    assert musik.load(sample / "run").monitors["flow"]["b"].count > 0
    with musik.Simulation.load(sample / "saved", **simulated()) as simulation:
        assert figures(simulation.run(12)) == expected["ended"]
        simulation.save(tmp_path / "again")
    assert not [path for path in tmp_path.glob("again/*/part-*") if re.search(rb"musik\.[st]", path.read_bytes())]
