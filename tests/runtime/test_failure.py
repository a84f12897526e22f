"""Whatever ends a run, it ends on every rank, soon, with a plain message, a non-zero status and no orphan."""

import math
import signal
import sys
import time

import psutil
import pytest
from commands import MPIEXEC, MUSIK, family, finish, kill, script, started, survivors
from tiny import Script, at, many, model_of, simulated

import musik
from musik.runtime import signals, stall
from musik.storage.checkpoint import read_manifest

ENDLESS = """
    import time
    import musik
    from musik.runtime import signals

    class Ticker(musik.SimProcess):
        lookahead = 1.0

        def __init__(self, nap):
            self.nap = nap

        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            if self.now == 1.0 and self.id == 1:
                print("running", flush=True)
                time.sleep(self.nap)
            self.record("tick")
            self.send(1 - self.id, 1.0)

    def build(nap: float = 0.0, patience: float = signals.PATIENCE):
        signals.PATIENCE = patience
        model = musik.Model()
        model.add_many(2, lambda _: Ticker(nap))
        return model
"""
WAYS = {
    "alone": ([], []),
    "started": ([], ["--ranks", "2"]),
    "launched": ([MPIEXEC, "-n", "2"], []),
}


def strike(folder, way, blow, *flags):
    """Deal a running program a blow. Return its status, and what it said."""
    before, after = WAYS[way]
    with started([*before, *MUSIK, "run", script(folder, ENDLESS), *after, *flags], folder) as program:
        assert program.stdout.readline().strip() == "running"
        processes = family(program)
        blow(program, processes)
        assert survivors(processes, 15) == []
        said = program.communicate()[1]
    assert "Traceback" not in said
    return program.returncode, said


def ranks_among(processes):
    return [process for process in processes if "PMI_RANK" in process.environ()]


def mpi(*values):
    return pytest.param(*values, marks=pytest.mark.mpi)


@pytest.mark.parametrize(
    ("way", "number"), [("alone", signal.SIGTERM), mpi("started", signal.SIGINT), mpi("launched", signal.SIGTERM)]
)
def test_a_signal_saves_first(tmp_path, way, number):
    def blow(program, processes):
        (ranks_among(processes)[1] if way == "launched" else program).send_signal(number)

    status, said = strike(tmp_path, way, blow, "--checkpoint", "saved", "--out", "run")
    assert status == 128 + number
    assert said.count("saved at time") == 1
    assert said.count("interrupted" if number == signal.SIGINT else "ended by SIGTERM") == 1
    saved = read_manifest(tmp_path / "saved")
    result = musik.load(tmp_path / "run")
    assert result.reason == "interrupted"
    assert len(result.records("tick")) == saved["stats"]["committed"] == 2 * saved["time"] > 0


@pytest.mark.parametrize("way", ["alone", mpi("started")])
def test_a_signal_ends_a_handler_that_never_returns(tmp_path, way):
    flags = "-p", "nap=600", "-p", "patience=0.1", "--checkpoint", "saved"
    status, said = strike(tmp_path, way, lambda program, _: program.terminate(), *flags)
    assert status == 143 and "ended by SIGTERM" in said
    assert read_manifest(tmp_path / "saved")["at"] == [0.0, 0]


@pytest.mark.mpi
def test_a_rank_that_dies_ends_the_others(tmp_path):
    status, said = strike(tmp_path, "started", lambda _, processes: ranks_among(processes)[1].kill())
    assert status == 1 and "a rank died" in said


@pytest.mark.mpi
def test_ranks_end_when_their_parent_is_killed(tmp_path):
    _, said = strike(tmp_path, "started", lambda program, _: program.kill())
    assert "the program that started these ranks has gone" in said


@pytest.mark.mpi
def test_ranks_end_even_if_their_launcher_does_not_see_to_it(tmp_path):
    with started([*MUSIK, "run", script(tmp_path, ENDLESS), "--ranks", "2", "-p", "nap=600"], tmp_path) as program:
        program.stdout.readline()
        processes = family(program)
        ranks = ranks_among(processes)
        for launcher in set(processes[1:]) - set(ranks):
            launcher.suspend()
        program.kill()
        try:
            assert survivors(ranks) == []
        finally:
            kill(processes)


def test_the_programs_own_handlers_are_kept():
    caught = []
    before = signal.signal(signal.SIGTERM, lambda number, _: caught.append(number))
    try:
        assert musik.run(model_of(at(1.0, lambda _: signal.raise_signal(signal.SIGTERM)))).time == 1.0
    finally:
        signal.signal(signal.SIGTERM, before)
    assert caught == [signal.SIGTERM]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_does_not_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_ECHO", -1.0)
    steps = []

    def press_twice(_):
        for step in range(2):
            signal.raise_signal(signal.SIGINT)
            steps.append(step)

    with pytest.raises(KeyboardInterrupt):
        musik.run(many(1, at, 1.0, press_twice), checkpoint=tmp_path / "saved")
    assert steps == [0]


FRAGILE = """
    import musik
    from mpi4py import MPI

    RANK = MPI.COMM_WORLD.rank

    class Node(musik.SimProcess):
        lookahead = 1.0

        def __init__(self, number, weak):
            self.number, self.weak = number, weak
            self.test("factory")

        def test(self, place):
            if self.number == 1 and self.weak == place:
                raise KeyError(place)

        def init(self):
            self.test("init")
            self.send(1 - self.id, 1.0)

        def execute(self, event):
            self.test("execute")
            self.send(1 - self.id, 1.0)

        def commit(self, event):
            self.test("commit")

        def result(self):
            self.test("result")
            return self.now

    def attempt(weak, until=10, **options):
        def placement(pid, ranks):
            if weak == "placement" and RANK == 1 and running:
                raise ValueError(weak)
            return pid

        def progress(_):
            if weak == "progress" and RANK == 1:
                raise OSError(weak)

        def step():
            raise ValueError(weak)

        model, running = musik.Model(), False
        model.add_many(2, lambda number: Node(number, weak))
        try:
            with musik.Simulation(model, placement=placement, **options) as simulation:
                running = True
                if weak == "kernel" and RANK == 1:
                    simulation._engine.ranks[0].step = step
                return simulation.run(until, progress=progress).values
        except Exception as error:
            return f"{type(error).__name__} {error.__cause__ or error}"

    outcomes = [attempt(weak, sync="optimistic") for weak in ("factory", "init", "execute", "commit", "result")]
    outcomes += [attempt(weak, float("inf")) for weak in ("placement", "progress", "kernel")]
    outcomes.append(attempt(None))
    with open(f"rank-{RANK}", "w") as file:
        print(*outcomes, sep="\\n", file=file)
    MPI.COMM_WORLD.Barrier()
    if RANK == 1:
        raise RuntimeError("in the script, on one rank")
    attempt(None)
"""


@pytest.mark.mpi
def test_an_error_on_one_rank_is_raised_on_all(tmp_path):
    done = finish([MPIEXEC, "-n", "2", sys.executable, script(tmp_path, FRAGILE)], tmp_path)
    for rank in range(2):
        assert (tmp_path / f"rank-{rank}").read_text().splitlines() == [
            *(f"ModelError '{place}'" for place in ("factory", "init", "execute", "commit", "result")),
            "ModelError placement",
            "OSError progress",
            "ValueError kernel",
            "{0: 10.0, 1: 10.0}",
        ]
    assert done.returncode != 0 and "in the script, on one rank" in done.stderr


@pytest.mark.mpi
def test_an_error_on_a_started_rank_comes_back_whole():
    with pytest.raises(musik.ModelError, match=r"(?s)Script 1 at time 2.0 .*Traceback.*tiny.py") as caught:
        musik.run(model_of(Script(), at(2.0, lambda _: 1 / 0)), ranks=2)
    assert (caught.value.process, caught.value.time, type(caught.value.__cause__)) == (1, 2.0, ZeroDivisionError)
    assert [child for child in psutil.Process().children() if "mpiexec" in child.name()] == []


class Enough(Exception):
    pass


@pytest.mark.parametrize("layout", [{}, simulated()], ids=["alone", "simulated"])
def test_a_loop_at_one_time_is_named(monkeypatch, capsys, layout):
    monkeypatch.setattr(stall, "PATIENCE", 0.1)
    monkeypatch.setattr(musik.runtime.engine, "_LEG", 0.003)
    said = []

    def listen(_):
        said.append(capsys.readouterr().err)
        if "time has stood" in said[-1]:
            raise Enough

    class Echo(musik.SimProcess):
        def execute(self, event):
            self.send(3 - self.id, 0.0)

    model = model_of(at(9.0, lambda _: None), Echo(), Echo())
    model.schedule(1, 2.5)
    with pytest.raises(Enough), musik.Simulation(model, **layout) as simulation:
        simulation.run(math.inf, progress=listen)
    assert "time has stood at 2.5" in said[-1] and "by Echo 1, Echo 2;" in said[-1]


def test_a_handler_that_does_not_return_is_named(monkeypatch, capsys):
    monkeypatch.setattr(stall, "PATIENCE", 0.02)
    said = [""]

    def linger(_):
        while "one handler" not in said[-1]:
            time.sleep(0.01)
            said.append(capsys.readouterr().err)

    musik.run(many(1, at, 2.5, linger))
    assert "Script 0 at time 2.5 has been in one handler" in said[-1]
