"""Which interpreters are ranks of a launcher, and which only have its variables. tests/slurm has those of Slurm."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import MPIEXEC, MUSIK, finish, script, succeed
from launches import REPORTER, reports, total

import musik
from musik.cli.main import main
from musik.examples import phold
from musik.transport import environment, launcher, lifeline
from musik.transport.ancestry import Process
from musik.transport.environment import Task


@pytest.fixture
def set_variables(monkeypatch):
    def set_variables(text):
        for setting in text.split():
            monkeypatch.setenv(*setting.split("="))

    return set_variables


@pytest.mark.parametrize(
    ("variables", "task"),
    [
        ("SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_JOB_ID=1", None),
        ("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=8 PMIX_RANK=3", Task(3, 8, True)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8 SLURM_PTY_PORT=1 SLURM_TASK_PID=1", None),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8 SLURM_PTY_PORT=1 PMI_RANK=0 PMI_SIZE=2", Task(0, 2, True)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 PMI_ID=1 MPI_LOCALNRANKS=4", Task(1, 4, False)),
        ("JSM_NAMESPACE_RANK=2 JSM_NAMESPACE_SIZE=6 PMIX_RANK=2", Task(2, 6, True)),
        ("PALS_RANKID=5 PALS_LOCAL_SIZE=2 PMI_RANK=5", Task(5, 6, False)),
        ("ALPS_APP_PE=0", Task(0, 1, False)),
        ("PMIX_RANK=1", Task(1, 2, False)),
        ("PMIX_RANK=0 OMPI_MCA_ess=singleton", None),
        ("PMI_SIZE=many PMI_RANK=", None),
    ],
)
def test_what_a_launchers_variables_say(set_variables, variables, task):
    set_variables(variables)
    assert environment.launched_task() == task


@pytest.mark.parametrize(
    ("outer", "has_mpi", "wraps"),
    [
        ("bash job.sh", False, True),
        ("solver input", True, False),
        ("python /opt/conda run -n lab musik run phold", False, True),
        ("python driver.py", False, False),
        ("python /lab/bin/musik run phold", False, False),  # a fork
    ],
)
def test_what_counts_as_a_wrapper(outer, has_mpi, wraps):
    inner = Process(2, "python", ["python", "/lab/bin/musik", "run", "phold"], False, False)
    assert Process(1, outer.split()[0], outer.split(), has_mpi, False).wraps(inner) is wraps


def test_one_rank_under_a_launcher_runs_alone_and_speaks_for_itself(set_variables, capsys, tmp_path):
    set_variables("PMI_RANK=2 PMI_SIZE=3")
    saved = str(tmp_path / "saved")
    assert main(["run", "phold", "-p", "processes=8", "--until", "2", "--ranks", "1", "--checkpoint", saved]) == 0
    assert "Reached time 2 on 1 rank" in capsys.readouterr().out
    assert main(["resume", saved, "--until", "4", "--ranks", "1"]) == 0
    assert "Reached time 4 on 1 rank" in capsys.readouterr().out
    assert main(["run", "absent", "--ranks", "1"]) == 1
    assert "absent" in capsys.readouterr().err
    assert environment.launched_rank() == 2
    with musik.Simulation.load(saved, ranks=1) as simulation:
        assert simulation.run(6).values == musik.run(phold.build(processes=8), 6, ranks=1).values


def test_with_no_mpi_to_ask_only_a_lone_task_runs(set_variables, monkeypatch):
    monkeypatch.delitem(sys.modules, "musik.transport.joining", raising=False)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    set_variables("PALS_RANKID=0 PALS_LOCAL_SIZE=1")
    assert len(musik.run(musik.Model()).rank_stats) == 1
    set_variables("PALS_LOCAL_SIZE=2")
    with pytest.raises(musik.RunError, match="several ranks need MPI"):
        musik.run(musik.Model())


def test_mpiexec_sees_a_scheduler_only_where_that_has_hosts_to_offer(set_variables):
    set_variables("SLURM_NODELIST=a,b SLURM_JOB_NUM_NODES=2 PMIX_MCA_gds=hash")
    assert launcher.environment_for("mpiexec")["SLURM_NODELIST"] == "a,b"
    set_variables("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMI_FD=9")
    given = launcher.environment_for("mpiexec")
    assert [name for name in given if name.startswith(("SLURM", "PMI"))] == ["PMIX_MCA_gds"]
    assert json.loads(given[lifeline.HIDDEN])["SLURM_NODELIST"] == "a,b"
    assert launcher.environment_for("/usr/bin/srun")["SLURM_NODELIST"] == "a,b"


FAMILY = """
    import multiprocessing, os, subprocess, sys
    from model import report

    rank = int(os.environ["PMI_ID"])
    report(1, rank)
    assert "mpi4py" not in sys.modules
    if rank == 1:
        subprocess.run(f"{sys.executable} model.py; true", shell=True, check=True)
    else:
        child = multiprocessing.get_context("fork").Process(target=report)
        child.start()
        child.join()
    import mpi4py
    mpi4py.rc.thread_level = "serialized"
    report()
    from mpi4py import MPI
    assert MPI.Query_thread() == MPI.THREAD_SERIALIZED
"""


@pytest.mark.mpi
def test_tasks_that_are_told_no_size_run_alone_have_children_and_then_join(tmp_path):
    script(tmp_path, REPORTER)
    wrapped = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, script(tmp_path, FAMILY, "family.py")]
    said = succeed([MPIEXEC, "-pmi-port", "-n", "2", *wrapped], tmp_path)
    assert sorted(reports(said)) == sorted([(1, total(1)), *[(1, total(0))] * 3, *[(2, total(0))] * 2])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, "started at least 2 ranks, and each sees 1"),
        ({"PMI_RANK": "0", "PMI_SIZE": "2", "PMI_FD": "99"}, "closed the file PMI_FD"),
    ],
)
def test_a_task_that_cannot_reach_the_others_runs_no_copy(tmp_path, variables, words):
    done = finish([*MUSIK, "run", "phold", "--until", "1"], tmp_path, variables)
    assert done.returncode == 1 and not done.stdout and words in done.stderr


POOL = """
    from concurrent.futures import ThreadPoolExecutor
    from mpi4py import futures
    from model import report

    def report_from_a_thread(ranks):
        with ThreadPoolExecutor(1) as threads:
            threads.submit(report, ranks).result()

    if __name__ == "__main__":
        with futures.{} as pool:
            if pool:
                list(pool.map(report_from_a_thread, {}))
                report()
"""


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("start", "pool", "ranks"),
    [
        (["-n", "1", sys.executable], "MPIPoolExecutor(2)", [None, 1]),
        (["-n", "2", sys.executable, "-m", "mpi4py.futures"], "MPIPoolExecutor()", [None, 1, 2]),
        (["-n", "2", sys.executable], "MPICommExecutor()", [None]),
    ],
    ids=["spawned", "shared", "on a communicator"],
)
def test_the_workers_and_the_master_of_a_pool_make_runs_of_their_own(tmp_path, start, pool, ranks):
    script(tmp_path, REPORTER)
    said = succeed([MPIEXEC, *start, script(tmp_path, POOL.format(pool, ranks), "pool.py")], tmp_path)
    assert reports(said) == [(count or 1, total(0)) for count in [*ranks, None]]


PROBE = """
    import musik

    class Probe(musik.SimProcess):
        def result(self):
            from mpi4py import MPI
            return MPI.Query_thread() == MPI.THREAD_FUNNELED and MPI.Get_library_version()[:5]

    model = musik.Model()
    model.add_many(2, lambda _: Probe())
    print(*musik.run(model, ranks=2).values.values())
"""


@pytest.mark.mpi
def test_ranks_get_the_mpi_of_an_environment_laid_over_this_one_and_the_thread_level(tmp_path):
    if not (Path(sys.prefix, "pyvenv.cfg").exists() and Path(sys.prefix, "bin/mpichversion").exists()):
        pytest.skip("MPICH is not installed in a virtual environment")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (packages,) = tmp_path.glob("bare/lib/python*/site-packages")
    own = Path(sys.prefix, packages.relative_to(tmp_path / "bare"))
    (packages / "overlay.pth").write_text(f"import site; site.addsitedir({str(own)!r})")  # as `uv run --with` does
    variables = {"PATH": os.defpath, "MPI4PY_RC_THREAD_LEVEL": "funneled"}
    assert succeed([tmp_path / "bare/bin/python", script(tmp_path, PROBE)], tmp_path, variables) == "MPICH MPICH\n"


def test_another_python_than_cpython_is_refused(tmp_path):
    done = finish([sys.executable, "-c", "import sys; sys.implementation.name = 'pypy'; import musik"], tmp_path)
    assert done.stderr.endswith("ImportError: musik does not run on pypy; use CPython 3.11 or later\n")
