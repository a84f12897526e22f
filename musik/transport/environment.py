"""How this interpreter was started: its script, and what mpiexec, mpirun or srun says, read without touching MPI."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Launcher(NamedTuple):
    """The names of the variables that one kind of launcher sets."""

    rank: str
    size: str = ""
    size_on_host: str = ""


_OPEN_MPI = Launcher("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
_SLURM = Launcher("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
_LAUNCHERS = (  # one that may run within another comes before it
    _OPEN_MPI,
    Launcher("PMI_RANK", "PMI_SIZE"),
    Launcher("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    Launcher("JSM_NAMESPACE_RANK", "JSM_NAMESPACE_SIZE"),  # jsrun
    Launcher("PMI_ID", size_on_host="MPI_LOCALNRANKS"),  # mpiexec -pmi-port
    _SLURM,
    Launcher("PALS_RANKID", size_on_host="PALS_LOCAL_SIZE"),
    Launcher("ALPS_APP_PE"),  # aprun
    Launcher("PMIX_RANK"),
    Launcher("PMI_RANK"),
)
_alone = ContextVar("alone", default=False)


class Task(NamedTuple):
    """One of the copies of a program that a launcher started.

    Attributes:
        size: How many there are. Unless it is `exact`, there may be more, and only MPI can tell.
    """

    rank: int
    size: int
    exact: bool


def launched_task() -> Task | None:
    """None if there was no launcher, or if the other tasks cannot be expected to make the calls that this one makes."""
    launcher = any_launcher()
    if launcher is None or _alone.get() or _in_a_pool() or _only_inherits(launcher):
        return None
    rank = _number(launcher.rank)
    return Task(rank, _number(launcher.size) or max(rank + 1, _number(launcher.size_on_host)), bool(launcher.size))


def launched_size() -> int:
    """How many copies of this program a launcher is known to have started: 1 if there was none."""
    return task.size if (task := launched_task()) else 1


def launched_rank() -> int:
    """Which of those copies this is."""
    return task.rank if (task := launched_task()) and task.rank < task.size else 0


def launched_by_open_mpi() -> bool:
    return any_launcher() is _OPEN_MPI


def launched_by_srun() -> bool:
    """Whether srun started this task itself, and not the helper of an mpiexec that did."""
    return _SLURM.size in os.environ and not launched_by_open_mpi() and "MPI_LOCALNRANKS" not in os.environ


@contextlib.contextmanager
def alone(wanted: bool) -> Iterator[None]:
    """If that is wanted, overlook the launcher for a while."""
    token = _alone.set(wanted)
    try:
        yield
    finally:
        _alone.reset(token)


def any_launcher() -> Launcher | None:
    """The innermost launcher whose variables are set, whichever process they were meant for."""
    return next((each for each in _LAUNCHERS if os.environ.get(each.size or each.rank, "").isdecimal()), None)


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _in_a_pool() -> bool:
    """Whether this is a worker of multiprocessing, or a worker or the master of mpi4py.futures."""
    if (multiprocessing := sys.modules.get("multiprocessing")) and multiprocessing.parent_process():
        return True
    if "mpi4py.futures" not in sys.modules:
        return False
    if {"mpi4py.futures", "mpi4py.futures.server"} & {word.removeprefix("-m") for word in sys.orig_argv}:
        return True
    # `get_comm_workers` answers only in the thread that serves, and a task may have started this one.
    for frame, _ in itertools.chain.from_iterable(map(traceback.walk_stack, sys._current_frames().values())):
        if frame.f_code.co_name.startswith("server") and frame.f_globals.get("__package__") == "mpi4py.futures":
            return True
    # The root of an MPICommExecutor, whose workers are the other ranks, shows only by the thread that feeds them.
    return any(thread.name.endswith("(_manager)") for thread in threading.enumerate())


def _only_inherits(launcher: Launcher) -> bool:
    """Whether the variables were meant for another process, which started this one."""
    from musik.transport.ancestry import lineage

    if os.environ.get("OMPI_MCA_ess") == "singleton" and launcher == Launcher("PMIX_RANK"):  # noqa: SIM112
        return True  # Open MPI sets these in a program that has no launcher
    line = lineage({name: os.environ[name] for name in launcher if name in os.environ})
    if any(not outer.wraps(inner) for inner, outer in itertools.pairwise(line)):
        return True
    if any(process.is_batch_script() for process in line):  # sbatch passes on the variables of a step that calls it
        return True
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    # After `srun --pty bash` only the first task has a terminal, and the others have ended.
    detached = launcher is _SLURM and _number("SLURM_TASK_PID") not in [process.pid for process in line]
    typed = any(process.at_prompt for process in line) or (hasattr(sys, "ps1") and launched_by_srun())
    return _number(launcher.rank) == 0 and (typed or detached)


def this_script() -> str | None:
    """The file that is running as `__main__`, if there is one."""
    file = getattr(sys.modules["__main__"], "__file__", None)
    return os.path.realpath(file) if file else None
