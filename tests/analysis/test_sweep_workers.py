"""Sweeps on real workers: the pool, executors, runs that die, and scripts."""

import os
import pty
import shlex
import signal
import sys
import types
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import pytest
import sweep_models as models
from commands import MPIEXEC, family, finish, script, started, succeed, survivors
from sweep_models import build, drawn, expected

import musik
from musik.analysis.sweep import entry, station
from musik.analysis.sweep.cores import allowed_cores

TESTS = {"PYTHONPATH": str(Path(__file__).parent.parent)}


def test_the_pool_has_the_scripts_settings_and_fills_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "BONUS", 7.0)
    monkeypatch.setattr(entry, "allowed_cores", lambda: 2)
    study = musik.sweep(models.meeting, fixed={"folder": str(tmp_path), "count": 2}, seeds=range(40), measure=drawn)
    assert study.runs == [{"seed": seed, "drawn": 7 + expected(seed, 2)} for seed in range(40)]
    assert not any(Path("/proc", pid).exists() for pid in os.listdir(tmp_path))


def test_the_cores_are_those_of_the_affinity_and_the_quota(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return allowed_cores(tmp_path)

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)), raising=False)
    assert write({}) == 16
    assert write({"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/cpu.max": "max 100000\n"}) == 16
    assert write({"sys/fs/cgroup/a/cpu.max": "450000 100000\n"}) == 5
    old = {f"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_{name}_us": "100000\n" for name in ("quota", "period")}
    assert write({"proc/self/cgroup": "3:memory:/x\n2:cpu,cpuacct:/docker/x\n", **old}) == 1
    assert write({"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}) == 16


@pytest.mark.mpi
def test_runs_on_two_ranks_share_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(entry, "allowed_cores", lambda: 3)
    study = musik.sweep(build, fixed={"log": str(tmp_path / "log")}, seeds=[1, 2], measure=models.ranks_of, ranks=2)
    assert study.runs == [{"seed": seed, "drawn": expected(seed), "ranks": 2} for seed in (1, 2)]
    assert len({line.split()[2] for line in (tmp_path / "log").read_text().splitlines()}) == 1


def test_a_run_that_dies_loses_no_other_and_is_tried_again(tmp_path, capfd):
    def sweep(fates):
        fixed = {"unlucky": 2, "log": str(tmp_path / "log")}
        options = {"seeds": [1, 2, 3], "measure": drawn, "fixed": fixed, "out": tmp_path / "a study", "workers": 2}
        return musik.sweep(build, 10, {"fate": fates}, **options)

    study = sweep(fates := ["exit", "SIGSEGV", "raise"])
    assert study.runs == [{"fate": fate, "seed": seed, "drawn": expected(seed)} for fate in fates for seed in (1, 3)]
    for failure, words in zip(study.failures, ["status 3", "SIGSEGV", "no such luck"], strict=True):
        assert words in failure["error"]
    out, err = capfd.readouterr()
    assert not out and all(failure["command"] in err for failure in study.failures)
    assert musik.Study.load(tmp_path / "a study").failures == study.failures
    assert finish(["sh", "-c", study.failures[0]["command"]], tmp_path).returncode == 3
    (tmp_path / "log").write_text("")
    assert len(sweep(["raise"]).failures) == 1
    assert (tmp_path / "log").read_text().split()[:-1] == ["1.0", "2"]


class Forgetful(Executor):
    """Makes each batch at once, as if on a host that has not met the sweep."""

    def __init__(self, before=lambda: None):
        self.batches, self.before = [], before

    def submit(self, function, batch):
        if not self.batches:
            station._stations[batch.token].close()
            self.before()
        self.batches.append(batch)
        future = Future()
        try:
            future.set_result(function(batch))
        except Exception as error:
            future.set_exception(error)
        return future

    def shutdown(self, wait):
        station._close_all()


def test_runs_go_in_batches_and_a_large_job_does_not(monkeypatch):
    monkeypatch.setattr("musik.analysis.sweep.dispatch.SLICE", 1e6)
    with Forgetful() as executor, pytest.warns(UserWarning, match="mind the gap"):
        table = bytes(100_000)
        options = {"measure": drawn, "executor": executor, "workers": 1}
        study = musik.sweep(lambda table: models.noisy(), seeds=range(100), fixed={"table": table}, **options)
    assert [row["drawn"] for row in study.runs] == list(map(expected, range(100)))
    assert [batch.parcel is not None for batch in executor.batches[:3]] == [True, False, False]
    assert max(len(batch.runs) for batch in executor.batches) > 10 and len(executor.batches[-1].runs) == 1


def test_a_worker_that_finds_other_code_is_refused(tmp_path, monkeypatch):
    text = "import sweep_models\nSCALE = 1\ndef build():\n    return sweep_models.build(SCALE)\n"
    script(tmp_path, text, "sweep_edited.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    module = __import__("sweep_edited")
    executor = Forgetful(lambda: script(tmp_path, text.replace("1", "22"), "sweep_edited.py"))
    with executor, pytest.raises(musik.RunError, match=r"from the one that the sweep began with, in sweep_edited\.SC"):
        musik.sweep(module.build, seeds=[1], measure=drawn, executor=executor)
    del sys.modules["sweep_edited"]


def test_what_cannot_reach_a_worker_is_an_error():
    with open(os.devnull, "w") as file, pytest.raises(musik.RunError, match=r"cannot be sent .* workers=0"):
        musik.sweep(lambda file: build(), fixed={"file": file}, measure=drawn, workers=1)
    (executor := ThreadPoolExecutor()).shutdown()
    with pytest.raises(musik.RunError, match="the executor takes no more runs"):
        musik.sweep(build, measure=drawn, executor=executor)


SCRIPT = """
import itertools, os, musik, sweep_models

sweep_models.BONUS = 5.0
os.environ["SWEEP_TEST"] = "2"
tickets = itertools.count(1)

class Node(sweep_models.Draw):
    def result(self):
        return self.drawn + int(os.environ["SWEEP_TEST"])

def builder(factor):
    def build(scale, seed):
        model = musik.Model()
        model.add(Node(factor * scale * next(tickets), "SIGKILL" * (scale == seed == 2)))
        return model
    return build

def check(**options):
    measure = lambda result: {"x": result.values[0], "order": list({"a", "b", "c", "d", "e"}).index("a")}
    study = musik.sweep(builder(3), 10, {"scale": [1, 2]}, seeds=range(5), measure=measure, **options)
    pairs = [(scale, seed) for scale in (1, 2) for seed in range(5) if (scale, seed) != (2, 2)]
    assert [row["x"] for row in study.runs] == [5 + sweep_models.expected(b, 3 * a) + 2 for a, b in pairs], study.runs
    assert len({row["order"] for row in study.runs}) == 1
    (failure,) = study.failures
    assert "SIGKILL" in failure["error"]
    print(failure["command"])
"""
THREADS = "ThreadPoolExecutor(2)"
PROCESSES = "ProcessPoolExecutor(2, multiprocessing.get_context('fork'))"


def scratch(folder):
    return TESTS | {"TMPDIR": str(folder)}


def test_a_program_with_no_file_and_no_guard(tmp_path):
    command = succeed([sys.executable, "-W", "error", "-c", SCRIPT + "check(workers=2)"], tmp_path, scratch(tmp_path))
    assert finish(shlex.split(command), "/").returncode == -signal.SIGKILL


@pytest.mark.parametrize("executor", [THREADS, PROCESSES], ids=["threads", "processes"])
def test_the_standard_executors(executor, tmp_path):
    start = "import multiprocessing\nfrom concurrent.futures import *\n"
    script(tmp_path, f"{start}{SCRIPT}\nwith {executor} as pool:\n    check(executor=pool)")
    succeed([sys.executable, "-W", "error::ResourceWarning", "model.py"], tmp_path, scratch(tmp_path))


def test_dask(tmp_path):
    main = """
if __name__ == "__main__":
    from distributed import Client, LocalCluster

    # Even with no dashboard the scheduler serves HTTP, by default on every interface.
    places = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **places) as cluster, Client(cluster) as client:
        client.run(lambda: os.environ.pop("SWEEP_TEST"))  # as on another host
        check(executor=client.get_executor())
"""
    script(tmp_path, SCRIPT + main)
    succeed([sys.executable, "model.py"], tmp_path, scratch(tmp_path))


@pytest.mark.mpi
def test_mpi4py_futures(tmp_path):
    main = """
if __name__ == "__main__":
    from mpi4py.futures import MPIPoolExecutor

    with MPIPoolExecutor() as pool:
        check(executor=pool)
        study = musik.sweep(sweep_models.build, seeds=[1], measure=sweep_models.ranks_of, executor=pool, ranks=2)
    assert study.runs == [{"seed": 1, "drawn": 5 + sweep_models.expected(1), "ranks": 2}]
"""
    script(tmp_path, SCRIPT + main)
    assert succeed([MPIEXEC, "-n", 3, sys.executable, "-m", "mpi4py.futures", "model.py"], tmp_path, scratch(tmp_path))


def test_a_launchers_tasks_do_not_each_make_the_sweep_by_mistake(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setattr("musik.transport.environment._only_inherits", lambda launcher: False)
    with pytest.raises(ValueError, match="each of the launcher's 4 tasks would make the whole sweep"):
        musik.sweep(build, measure=drawn)
    assert musik.sweep(build, seeds=[1], measure=models.ranks_of, workers=0).runs[0]["ranks"] == 1


def test_a_module_that_sweeps_as_it_is_imported_is_told_to_have_a_guard(tmp_path):
    text = "import musik\ndef build():\n    return musik.Model()\nmusik.sweep(build, measure=id, workers=1)"
    script(tmp_path, text)
    done = finish([sys.executable, "-c", "import model"], tmp_path)
    assert done.returncode == 1 and 'under `if __name__ == "__main__":`' in done.stderr


STUCK = """
import sys, musik, sweep_models

def build(seed):
    if seed > 2:
        print("stuck", file=sys.stderr, flush=True)
        sum(range(10**15))  # which lets no other thread run
    return sweep_models.build()

musik.sweep(build, seeds=range(1, 7), measure=sweep_models.drawn, out="study", workers=2)
"""


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_its_sweep(blow, tmp_path):
    script(tmp_path, STUCK)
    with started([sys.executable, "model.py"], tmp_path, TESTS) as program:
        said = ""
        while said.count("stuck") < 2:
            said += program.stderr.readline() or pytest.fail(said)
        while len(musik.Study.load(tmp_path / "study").runs) < 2:
            pass
        processes = family(program)
        program.send_signal(blow)
        assert len(processes) == 3 and not survivors(processes)
        assert ("the 2 runs that finished are in" in program.stderr.read()) == (blow == signal.SIGINT)


def sweep_here(**options):
    musik.sweep(build, seeds=[1, 2], measure=drawn, workers=0, **options)


def test_a_bar_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as screen, open(terminal, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        sweep_here(progress=False)
        print("then", file=terminal, flush=True)
        sweep_here()
        print("end", file=terminal, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += screen.read(10_000)
    assert shown.startswith(b"then") and b"0/2 runs" in shown


def test_a_bar_in_a_notebook(monkeypatch):
    shown = []
    handle = types.SimpleNamespace(update=lambda data, raw: shown.append(data))
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=lambda *_, **__: handle))
    sweep_here()
    assert shown[0]["text/html"] == '<progress value="0.0"></progress> 0/2 runs' and shown[-1] == {"text/plain": ""}


def test_numpys_global_generator_is_seeded_however_a_script_holds_it(tmp_path):
    text = """
        import numpy, musik
        from numpy.random import exponential

        class Held:  # as a distribution of SciPy's holds it
            generator = numpy.random.rand.__self__

        def build(draw):
            model = musik.Model()
            model.schedule(model.add(Sink()), exponential() + Held.generator.exponential() + draw())
            return model

        class Sink(musik.SimProcess):
            def execute(self, event):
                pass

        fixed = {"draw": numpy.random.exponential}
        study = musik.sweep(build, seeds=[1, 2, 3], fixed=fixed, measure=lambda result: result.time, workers=1)
        for row in study.runs:
            first, second, third = numpy.random.RandomState(row["seed"]).exponential(size=3)
            assert row["value"] == first + second + third, row
        print(len(study.runs))
    """
    assert succeed([sys.executable, script(tmp_path, text)], tmp_path) == "3\n"
