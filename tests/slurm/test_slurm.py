"""Starting ranks under a real Slurm. `make test-slurm` runs these, which need root."""

import os
import re
import shutil
import sys
from pathlib import Path

import one_node
import pytest
from commands import MUSIK, finish, launcher_of, script, started, succeed
from launches import REPORTER, reports, total

import musik
from musik.examples import phold

PMI = {"mpich": "--mpi=pmi2", "openmpi": "--mpi=pmix"}
both_libraries = pytest.mark.parametrize("library", PMI)


@pytest.fixture(scope="module")
def login(tmp_path_factory):
    if missing := [program for program in one_node.PROGRAMS if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)} (Debian: slurmd, slurmctld, slurm-client, munge, iproute2)")
    folder = tmp_path_factory.mktemp("slurm")
    if os.geteuid() or finish(["unshare", "--net", "--uts", "true"], folder).returncode:
        pytest.skip("Slurm's daemons need root, and a network namespace")
    with one_node.running(folder) as words:
        yield words


@pytest.fixture
def report(tmp_path):
    return [sys.executable, script(tmp_path, REPORTER)]


@both_libraries
@pytest.mark.parametrize("pmi", ["--mpi=none", *PMI.values()])
def test_one_task_starts_two_ranks(login, tmp_path, report, library, pmi):
    said = succeed([*login, "srun", pmi, "-n1", *report, "2"], tmp_path, launcher_of(library)[1])
    assert reports(said) == [(2, total(0))]


@both_libraries
def test_a_batch_script_starts_ranks_in_every_way(login, tmp_path, report, library):
    launcher, environment = launcher_of(library)
    program = " ".join(map(str, report))
    one_task = [f"{way} {program} 2" for way in ("", "srun -n1", f"{launcher} -n 1")]
    lines = [program, *one_task, f"srun {PMI[library]} {program}", f"{launcher} {program}"]
    job = script(tmp_path, "\n".join(["#!/bin/sh -e", *lines, ""]), "job.sh")
    assert batch([*login, "sbatch", "-n2", job], login, tmp_path, environment) == [(1, total(0)), *[(2, total(0))] * 7]


def test_a_batch_script_is_not_a_task_of_the_step_that_submitted_it(login, tmp_path, report):
    job = script(tmp_path, f"#!/bin/sh\n{' '.join(map(str, report))}\n", "job.sh")
    submit = ["srun", "--mpi=pmi2", "-n2", "sh", "-c", f'[ "$SLURM_PROCID" = 1 ] || sbatch {job}']
    assert batch([*login, *submit], login, tmp_path) == [(1, total(0))]


def batch(command, login, folder, environment=None):
    number = succeed(command, folder, environment).split()[-1]
    one_node.drain(login, folder)
    return reports((folder / f"slurm-{number}.out").read_text())


@both_libraries
def test_the_tasks_of_srun_are_the_ranks(login, tmp_path, library):
    run = [*MUSIK, "run", "phold", "--until", "10", "--out", "run"]
    said = succeed([*login, "srun", PMI[library], "-n2", *run], tmp_path, launcher_of(library)[1])
    assert re.findall(r"Reached time 10 on (\d)", said) == ["2"]
    assert musik.load(tmp_path / "run").values == musik.run(phold.build(), 10).values


@both_libraries
@pytest.mark.parametrize("pmi", ["none", "the other"])
def test_srun_without_the_librarys_pmi_names_the_flag(login, tmp_path, library, pmi):
    flags = [] if pmi == "none" else set(PMI.values()) - {PMI[library]}
    done = finish([*login, "srun", *flags, "-n2", *MUSIK, "run", "phold"], tmp_path, launcher_of(library)[1])
    assert done.returncode and not done.stdout and "Traceback" not in done.stderr
    assert done.stderr.count(f"usually {PMI[library]}") == 1


@pytest.mark.parametrize("pmi", ["--mpi=none", "--mpi=pmi2"])
def test_each_task_of_a_farm_runs_alone(login, tmp_path, report, pmi):
    said = succeed([*login, "srun", pmi, "-n2", "sh", "-c", '"$@" 1 $SLURM_PROCID', "sh", *report], tmp_path)
    assert sorted(reports(said)) == sorted([(1, total(0)), (1, total(1))])


def at_a_terminal(command, folder, typed):
    spawn = "import pty, sys; pty.spawn(sys.argv[1:])"
    with started([sys.executable, "-c", spawn, *command], folder, {"HISTFILE": "", "HOME": str(folder)}) as program:
        return program.communicate(typed, timeout=60)[0]


@pytest.mark.parametrize("pmi", ["--mpi=none", "--mpi=pmi2"])
def test_an_interactive_shell_is_not_a_launcher(login, tmp_path, report, pmi):
    program, mpiexec = " ".join(map(str, report)), launcher_of("mpich")[0]
    wrapped = f"sh -c '{program}; true'"
    lines = [
        program,
        f"{program} 2",
        f"srun --overlap --mpi=pmi2 {wrapped}",
        f"{mpiexec} -launcher fork -n 2 {wrapped}",
    ]
    said = at_a_terminal([*login, "srun", pmi, "-n2", "--pty", "bash"], tmp_path, "; ".join([*lines, "exit\n"]))
    assert reports(said) == [(1, total(0)), *[(2, total(0))] * 5], said


def test_a_python_prompt_is_not_a_rank_and_a_script_with_a_terminal_is(login, tmp_path, report):
    srun = [*login, "srun", "--mpi=pmi2", "-n2", "--pty"]
    typed = "import model; model.report(); exit()\n"
    assert reports(at_a_terminal([*srun, sys.executable], tmp_path, typed)) == [(1, total(0))]
    assert reports(at_a_terminal([*srun, *report], tmp_path, "")) == [(2, total(0))]  # only the first task is heard


def test_started_ranks_see_the_jobs_variables(login, tmp_path):
    code = """
        import os, musik

        class Reader(musik.SimProcess):
            def result(self):
                return os.environ["SLURM_JOB_NAME"]

        model = musik.Model()
        model.add_many(2, lambda _: Reader())
        print(*musik.run(model, ranks=2).values.values())
    """
    assert succeed([*login, "srun", "-Jfern", sys.executable, script(tmp_path, code)], tmp_path) == "fern fern\n"


def test_the_manuals_job_resumes_itself(login, tmp_path):
    page = (Path(__file__).parents[2] / "docs/clusters.md").read_text("utf-8")
    (job,) = re.findall(r"(?s)```bash\n(.*?)```", page)
    for large, small in {"ntasks=64": "ntasks=2", "1e6": "10", "13800": "0"}.items():
        job = job.replace(large, small)
    (tmp_path / "env").symlink_to(sys.prefix)
    script(tmp_path, "from musik.examples.phold import build")
    environment = {"SLURM_MPI_TYPE": "pmi2"}
    number = succeed([*login, "sbatch", "--parsable", script(tmp_path, job, "job.sh")], tmp_path, environment).strip()

    def requeued():
        return finish([*login, "squeue", "--noheader", "--Format=RestartCnt"], tmp_path).stdout.strip() == "1"

    one_node.wait_for(requeued, tmp_path / f"slurm-{number}.out")
    assert musik.load(tmp_path / "run").reason == "wall_limit"
    succeed([*login, "scancel", number], tmp_path)
    one_node.drain(login, tmp_path)
    succeed([*login, "srun", "-n2", *MUSIK, "resume", "saved", "--wall-limit", "inf"], tmp_path, environment)
    assert musik.load(tmp_path / "run").values == musik.run(phold.build(), 10).values
