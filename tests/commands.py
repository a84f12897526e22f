"""What the tests that start other interpreters share."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import sysconfig
import textwrap
import time
from pathlib import Path

import psutil
import pytest

SAMPLES = Path(__file__).parent / "samples"
MUSIK = [sys.executable, "-m", "musik"]
MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or "mpiexec"
_OPEN_MPI = "libmpi.so.40"  # MPICH's, which conda's `find_library` would give, has another number
SEGMENT = "/memfd:musik" if hasattr(os, "memfd_create") else "/dev/shm/#"  # how /proc shows the shared memory
ENVIRONMENT = {"PYTHONPATH": str(SAMPLES), "PYTHONDONTWRITEBYTECODE": "1", "OPENBLAS_NUM_THREADS": "1"}


@functools.cache
def open_mpi():
    """The system's Open MPI: its launcher, and the environment that keeps it on loopback and lets it run in CI."""
    launcher = shutil.which("mpiexec.openmpi")
    if launcher is None:
        pytest.skip("Open MPI is not installed (Debian: openmpi-bin and libopenmpi-dev)")
    return launcher, {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
    }


def launcher_of(library):
    """A launcher, and the environment in which musik and mpi4py use it with its own library."""
    if library == "mpich":
        return MPIEXEC, {}
    launcher, environment = open_mpi()
    return launcher, {**environment, "MUSIK_MPIEXEC": launcher, "MPI4PY_LIBMPI": _OPEN_MPI}


def script(folder, text, name="model.py"):
    (folder / name).write_text(textwrap.dedent(text))
    return folder / name


@contextlib.contextmanager
def started(command, folder, environment=None):
    """A program that is killed, with all its descendants, if it outlasts the block."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**os.environ, **ENVIRONMENT, **(environment or {})}
    with subprocess.Popen(list(map(str, command)), cwd=folder, env=environment, **pipes) as program:
        try:
            yield program
        finally:
            kill(family(program) if program.poll() is None else [])


def finish(command, folder, environment=None, typed=None):
    with started(command, folder, environment) as program:
        out, err = program.communicate(typed, timeout=60)
    return subprocess.CompletedProcess(command, program.returncode, out, err)


def succeed(command, folder, environment=None, typed=None):
    done = finish(command, folder, environment, typed)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def family(program):
    with contextlib.suppress(psutil.NoSuchProcess):
        head = psutil.Process(program.pid)
        return [head, *head.children(recursive=True)]
    return []


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def survivors(processes, seconds=10.0):
    """Those that still run after some time. They are then killed."""

    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + seconds
    while (left := list(filter(running, processes))) and time.monotonic() < deadline:
        time.sleep(0.02)
    kill(left)
    return left
