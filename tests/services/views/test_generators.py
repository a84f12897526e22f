"""Processes of generators under rollback, moves and checkpoints. tests/test_oracle.py holds them to the oracle too."""

import contextlib
import gc
import itertools
import json
import pickle
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
from commands import SAMPLES
from tiny import Laggard, many, model_of, overtaken, simulated

import musik
from musik.state.frames import form

WATCH = []


@pytest.fixture(autouse=True)
def watch():
    gc.collect()
    WATCH.clear()


class Adder(musik.CoroutineProcess):
    """Its state is all in frames. It notes each number that it gets, with the sum so far."""

    optimistic = True

    def run(self):
        self.log, total = [], 0
        while True:
            for place, name in enumerate("abc"):
                with self.bracket():
                    total += yield from self.take()
                self.log.append((place, name, total))

    @contextlib.contextmanager
    def bracket(self):
        try:
            yield
        finally:
            self.log.append("out")

    def take(self):
        try:
            return (yield self.receive()).data
        except GeneratorExit:
            WATCH.append("closed")
            raise

    def result(self):
        return [entry for entry in self.log if entry != "out"], self.log.count("out")


class AsyncAdder(Adder):
    async def run(self):
        self.log, total = [], 0
        while True:
            for place, name in enumerate("abc"):
                with self.bracket():
                    total += (await self.receive()).data
                self.log.append((place, name, total))


class SimPyAdder(musik.SimPyProcess):
    optimistic = True
    bracket, result = Adder.bracket, Adder.result

    def setup(self, env):
        self.log = []
        env.process(self.add(self.inport()))

    def add(self, numbers):
        total = 0
        while True:
            for place, name in enumerate("abc"):
                with self.bracket():
                    total += yield self.env.process(self.take(numbers))
                self.log.append((place, name, total))

    def take(self, numbers):
        try:
            return (yield numbers.get())
        except GeneratorExit:
            WATCH.append("closed")
            raise


ADDERS = [Adder, AsyncAdder, SimPyAdder]
NUMBERS = [0, 1, 2, 3, 0, 4, 5, 6, 7, 8]  # with the stragglers of `overtaken`
SUMS = [(at % 3, "abc"[at % 3], sum(NUMBERS[: at + 1])) for at in range(10)], 10
TWO = {"ranks": 2, "transport": "simulated"}


@pytest.mark.parametrize("cancellation", ["aggressive", "lazy", "adaptive"])
@pytest.mark.parametrize("saving", ["auto", "copy", "periodic", "incremental"])
@pytest.mark.parametrize("kind", ADDERS)
def test_a_rollback_restores_the_frames_and_closes_none(kind, saving, cancellation):
    with musik.Simulation(overtaken(kind), **TWO, saving=saving, cancellation=cancellation) as simulation:
        result = simulation.run()
        gc.collect(1)
        assert (result.values[0], WATCH) == (SUMS, [])
    assert result.stats.rolled_back > 0


@pytest.mark.parametrize("kind", ADDERS)
def test_nor_does_a_move_or_a_checkpoint_close_any(kind, tmp_path):
    with musik.Simulation(overtaken(kind), **TWO, sync="conservative") as simulation:
        simulation.run(2.5)
        simulation.migrate(0, 1)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        simulation.run(2.75)
    gc.collect()
    assert WATCH == []
    with musik.Simulation.load(tmp_path / "saved", **TWO) as simulation:
        assert simulation.run().values[0] == SUMS


class Crowd(SimPyAdder):
    """It has so many sleepers that it is dear to save."""

    def setup(self, env):
        super().setup(env)
        for _ in range(300):
            env.process(self.sleep())

    def sleep(self):
        yield self.env.timeout(99)


def test_a_large_part_rests_after_a_rollback_unless_its_interval_is_fixed():
    kinds = Crowd, type("Fixed", (Crowd,), {"save_interval": 50})
    stragglers = [time + 0.5 for time in range(8)]
    resting, fixed = (musik.run(overtaken(kind, 8, stragglers), 20, **TWO) for kind in kinds)
    assert resting.values == fixed.values == musik.run(overtaken(Crowd, 8, stragglers), 20).values
    assert (resting.stats.primary_rollbacks, fixed.stats.primary_rollbacks > 2) == (1, True)


def unflagged(kind):
    return type(kind.__name__, (kind,), {"optimistic": False})


@pytest.mark.parametrize("sync", ["optimistic", "adaptive", lambda pid: True])
@pytest.mark.parametrize("kind", [Adder, SimPyAdder])
def test_without_the_flag_no_sync_makes_it_speculate_and_the_run_says_so_once(kind, sync, capsys):
    with musik.Simulation(overtaken(unflagged(kind)), **TWO, sync=sync) as simulation:
        simulation.run(4)
        result = simulation.run()
    assert (result.values[0], result.stats.peak_history) == (SUMS, 0)
    assert capsys.readouterr().err.count(f"{kind.__name__} stays conservative") == 1


@pytest.mark.parametrize(("flag", "sync"), [(False, None), (False, "mixed"), (True, "conservative"), (True, "mixed")])
def test_otherwise_it_obeys_sync_in_silence(flag, sync, capsys):
    result = musik.run(overtaken(Adder if flag else unflagged(Adder)), **TWO, sync=sync)
    assert (result.values[0], result.stats.peak_history) == (SUMS, 0)
    assert "conservative" not in capsys.readouterr().err


def test_a_flag_that_is_set_in_mid_run_counts_from_then_on():
    class Convert(Adder):
        optimistic = False

        def take(self):
            number = (yield self.receive()).data
            self.optimistic = number == 1
            return number

    always, by_flag = (musik.run(overtaken(Convert), **TWO, sync=sync) for sync in ("optimistic", None))
    assert always.values[0] == by_flag.values[0] == SUMS
    assert always.stats.peak_history > by_flag.stats.peak_history == 1


def test_as_a_conservative_process_it_never_speculates():
    class Wary(Adder, musik.ConservativeProcess):
        pass

    assert musik.run(overtaken(Wary), **TWO, sync="optimistic").stats.peak_history == 0


class Quitter(musik.CoroutineProcess):
    """Leaves a loop over a generator early, so that Python closes that there and then."""

    optimistic = True

    def run(self):
        self.log = []
        while True:
            for _ in self.wrap(self.rounds()):
                self.log.append((yield self.receive()).data)
                if self.log[-1] % 2:
                    break

    def wrap(self, rounds):
        return rounds

    def rounds(self):
        try:
            yield from range(9)
        finally:
            self.log.append("closed")

    def result(self):
        return self.log


QUITS = [0, 1, "closed", 2, 3, "closed", 0, 4, 5, "closed", 6, 7, "closed", 8]


class WrappingQuitter(Quitter):
    def wrap(self, rounds):
        return enumerate(zip(itertools.islice(map(str, (each for each in rounds)), 9), "abcdefghi", strict=True))


@pytest.mark.parametrize("saving", ["copy", "periodic"])
@pytest.mark.parametrize("kind", [Quitter, WrappingQuitter])
def test_a_generator_that_the_model_drops_is_closed_on_time(kind, saving, tmp_path):
    with musik.Simulation(overtaken(kind), **TWO, saving=saving) as simulation:
        simulation.run(2.5)
        simulation.save(tmp_path / "saved")
        simulation.migrate(0, 1)
        simulation.migrate(1, 0)
        result = simulation.run()
    assert (result.values[0], result.stats.rolled_back > 0) == (QUITS, True)
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert simulation.run().values[0] == QUITS


def test_where_it_cannot_be_there_is_a_warning():
    class Counter(Quitter):
        wrap = itertools.chain

    with pytest.warns(musik.ModelWarning, match=r"Counter dropped the generator Quitter.rounds .*line \d+.*close\(\)"):
        musik.run(overtaken(Counter), **TWO, saving="copy")


class Rash(musik.OptimisticProcess):
    """Makes a generator only if it has run ahead of its straggler, and then keeps it or fails."""

    def __init__(self, fails):
        self.fails, self.seen = fails, []

    def execute(self, event):
        self.seen.append(event.data)
        if 0 not in self.seen:
            next(task := self.task())
            if self.fails:
                raise KeyError
            self.seen.append(task)

    def task(self):
        try:
            yield
        finally:
            self.seen.append("closed")

    def result(self):
        return self.seen


@pytest.mark.parametrize("fails", [False, True])
def test_a_generator_that_only_speculation_made_is_never_closed(fails):
    with musik.Simulation(overtaken(lambda: Rash(fails), 2, (0.5,)), **TWO) as simulation:
        assert simulation.run().stats.rolled_back > 0
        gc.collect()
        assert simulation.result().values[0] == [0, 1, 2]


def test_a_process_may_be_added_and_spawned_with_a_generator():
    class Teller(musik.SimProcess):
        def __init__(self, child):
            self.child, self.tickets = child, (number * number for number in range(9))
            next(self.tickets)

        def init(self):
            self.record("ticket", number=next(self.tickets))
            if self.child:
                self.spawn(Teller(False))

    model = model_of(Teller(True))
    assert [[row["number"] for row in musik.run(model).records("ticket")] for _ in "ab"] == [[1, 1], [1, 1]]


class Locker(musik.CoroutineProcess):
    def run(self):
        yield from self.hold()

    def hold(self):
        tools = {"lock": threading.Lock()}
        while tools:
            yield self.wait(1)


class SimPyLocker(musik.SimPyProcess):
    hold = Locker.hold

    def setup(self, env):
        self.wait, _ = env.timeout, self.inport()
        env.process(self.hold())


@pytest.mark.parametrize("kind", [Locker, SimPyLocker])
def test_a_variable_that_cannot_be_saved_is_named_with_its_function_and_line(kind, tmp_path):
    line = Locker.hold.__code__.co_firstlineno + 3
    words = rf"the variable 'tools' in the generator Locker.hold \(.*test_generators.py, line {line}\).*_thread.lock"
    with musik.Simulation(many(2, kind), **TWO) as simulation:
        simulation.run(2)
        with pytest.raises(ValueError, match=words):
            simulation.save(tmp_path / "saved")
        with pytest.raises(ValueError, match=words):
            simulation.migrate(0, 1)
        assert simulation.run(5).time == 4
    with pytest.raises(musik.ModelError, match=words):
        musik.run(model_of(type("Eager", (kind,), {"optimistic": True})(), Laggard(0.5, 3.5)), 5, **TWO, saving="copy")


def test_a_view_is_named_too(tmp_path):
    class Reader(musik.CoroutineProcess):
        def run(self):
            for row in np.ones((3, 2)):
                yield self.wait(row[0])

    with musik.Simulation(many(1, Reader)) as simulation, pytest.raises(ValueError, match=r"'row' in .*NumPy view"):
        simulation.save(tmp_path / "saved")


def test_a_class_that_closes_over_state_cannot_move():
    class Nester(musik.CoroutineProcess):
        def run(self):
            class Counter:
                def add(self):
                    done.append(1)

            done, counter = [], Counter()
            while True:
                counter.add()
                yield self.wait(1)

    with (
        musik.Simulation(many(2, Nester), **TWO) as simulation,
        pytest.raises(ValueError, match=r"Counter use .* 'done'"),
    ):
        simulation.migrate(0, 1)


def test_one_that_is_dropped_outside_its_with_draws_no_warning():
    class Parker(SimPyAdder):
        def setup(self, env):
            super().setup(env)
            env.process(self.park())

        def park(self):
            with contextlib.nullcontext():
                yield self.env.timeout(1)
            yield self.env.timeout(1)
            yield self.env.event()

    result = musik.run(overtaken(Parker), **TWO, saving="copy")
    assert (result.values[0], result.stats.rolled_back > 0) == (SUMS, True)


def test_hooks_that_would_miss_the_generator_are_refused_or_got_round(tmp_path):
    class Saving(Adder):
        def save_state(self):
            return self.log[:]

    class Picky(Adder):
        def __getstate__(self):
            return {"log": self.log, "mailbox": self.mailbox} if vars(self) else {}

        def changes_state(self, event):
            return False

    with pytest.raises(musik.ModelError, match="save_state and restore_state of Saving miss its generators"):
        musik.run(overtaken(Saving), **TWO)
    with musik.Simulation(overtaken(Picky), **TWO) as simulation:
        simulation.run(2.5)
        simulation.migrate(0, 1)
        simulation.migrate(1, 0)
        assert simulation.run().values[0] == SUMS


def test_a_generator_is_no_payload():
    class Sender(musik.SimProcess):
        def init(self):
            self.send(0, 1.0, [(number for number in range(3))])

    with pytest.raises(musik.ModelError, match=r"cannot pickle the generator .*<genexpr> .*send plain data"):
        musik.run(model_of(Sender()))


def test_balancing_moves_them():
    class Busy(musik.CoroutineProcess):
        lookahead = 1.0

        def run(self):
            for self.laps in range(400):
                yield self.wait(1.0)

        def result(self):
            return self.laps

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("musik.runtime.engine._BALANCING_LEG", 0.003)
        result = musik.run(many(12, Busy), **simulated(2, sync=None, placement=lambda pid, ranks: 0), balance=True)
    assert (set(result.values.values()), result.stats.migrations > 0) == ({399}, True)


SCRIPT = """
import contextlib, sys, musik
STEP = 1

@contextlib.contextmanager
def counted(log):
    yield
    log.append(STEP)

class Walker(musik.CoroutineProcess):
    def run(self):
        self.log = []
        while True:
            with counted(self.log):
                self.record("step", woken=(yield self.wait(1.0)))

    def result(self):
        return self.log

if __name__ == "__main__":
    if sys.argv[1] == "save":
        model = musik.Model()
        model.add_many(2, lambda _: Walker())
        with musik.Simulation(model, ranks=int(sys.argv[2])) as simulation:
            simulation.run(1.5)
            simulation.migrate(0, int(sys.argv[2]) - 1)
            simulation.run(2.5)
            simulation.save("saved")
    else:
        with musik.Simulation.load("saved", ranks=int(sys.argv[2])) as simulation:
            STEP = 2
            print(simulation.run(3.5).values[0])
"""


def script(folder, *words):
    return subprocess.run([sys.executable, "walk.py", *words], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("ranks", ["1", pytest.param("2", marks=pytest.mark.mpi)])
def test_a_script_resumes_in_its_own_code_and_in_no_other(ranks, tmp_path):
    (tmp_path / "walk.py").write_text(SCRIPT)
    assert script(tmp_path, "save", ranks).returncode == 0
    (tmp_path / "walk.py").write_text("# A comment moves every line.\n" + SCRIPT)
    assert script(tmp_path, "load", "1").stdout == "[1, 1, 2]\n"
    (tmp_path / "walk.py").write_text(SCRIPT.replace("wait(1.0)", "wait(2.0)"))
    assert "the code of Walker.run has changed" in script(tmp_path, "load", ranks).stderr.splitlines()[-1]


@pytest.fixture
def saved(tmp_path):
    with musik.Simulation(many(2, Adder), **TWO) as simulation:
        simulation.run(1)
        simulation.save(tmp_path / "saved")
    return tmp_path / "saved"


def test_damage_to_any_part_is_refused_before_a_frame_is_built(saved):
    last = saved / json.loads((saved / "checkpoint.json").read_text())["parts"][1]["file"]
    last.write_bytes(last.read_bytes()[:-9] + bytes(9))
    made = form.copies
    with pytest.raises(ValueError, match="does not match its checksum"):
        musik.Simulation.load(saved)
    assert form.copies == made


def test_a_checkpoint_names_nothing_private(tmp_path):
    for kind in ADDERS:
        with musik.Simulation(overtaken(kind)) as simulation:
            simulation.run(2.5)
            simulation.save(tmp_path / kind.__name__)
    assert not [path for path in tmp_path.glob("*/*/*") if b"musik.s" in path.read_bytes()]


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("generators-*")), ids=lambda sample: sample.name)
def test_samples_open_on_their_version_of_python_and_are_refused_on_others(sample, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SAMPLES)
    import ferry

    copy = shutil.copytree(sample, tmp_path / "sample")
    version = pickle.loads(next(copy.glob("*/glossary")).read_bytes())["python"]
    if version == sys.version_info[:2]:
        with musik.Simulation.load(copy) as simulation:
            assert simulation.run(40).values == musik.run(ferry.build(), 40).values
    else:
        with pytest.raises(ValueError, match=r"Python {}.{} suspended in .*Ferry.run".format(*version)):
            musik.Simulation.load(copy)


def test_this_python_has_a_sample():
    assert list(SAMPLES.glob("generators-*-{}.{}".format(*sys.version_info)))
