"""Loading MPI, starting it, and checking that it joins the ranks that the launcher started."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import stat
import subprocess
import sys
import time
from collections.abc import Iterator
from types import TracebackType

from musik.transport.base import INSTALL_MPI, RunError
from musik.transport.environment import Task, launched_by_open_mpi, launched_by_srun, launched_rank, launched_task
from musik.transport.installed import borrowed_mpi

__all__ = ["MPI", "abort_on_uncaught_errors", "pkl5", "world_communicator"]


@contextlib.contextmanager
def _library_found() -> Iterator[None]:
    """mpi4py looks for an MPI in Python's own environment, and would go on to the system's."""
    with contextlib.ExitStack() as stack:
        if "MPI4PY_LIBMPI" not in os.environ and (prefix := borrowed_mpi()):
            os.environ["MPI4PY_LIBMPI"] = str(prefix / "lib")
            stack.callback(os.environ.pop, "MPI4PY_LIBMPI")
        yield


try:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:  # the library is looked at before it starts, which a wrong launcher can abort
        mpi4py.rc(initialize=False, finalize=mpi4py.rc.finalize is None or mpi4py.rc.finalize)
    with _library_found():
        from mpi4py import MPI, run
    from mpi4py.util import pkl5
except (ImportError, RuntimeError) as error:
    raise RunError(f"several ranks need MPI, which did not load ({error}); {INSTALL_MPI}") from error


def world_communicator() -> MPI.Intracomm:
    """COMM_WORLD, if it is the world that the launcher started."""
    if not MPI.Is_initialized():
        _start()
    task, size = launched_task() or Task(0, 1, exact=False), MPI.COMM_WORLD.size
    if size != task.size if task.exact else size < task.size:
        started = task.size if task.exact else f"at least {task.size}"
        raise RunError(_mismatch(f"the launcher started {started} ranks, and each sees {size}"))
    return MPI.COMM_WORLD


def _start() -> None:
    """As importing mpi4py would have. It has by now copied the MPI4PY_RC_ variables to `rc`."""
    if launched_by_open_mpi() and "MPICH" in MPI.Get_library_version():
        raise RunError(_mismatch("the launcher is Open MPI's"))
    if _line_is_cut():
        raise RunError(
            "a program between the launcher and this one closed the file PMI_FD, by which MPI finds the other ranks; "
            "put that program before the launcher, or give ranks=1 (--ranks 1) to run alone"
        )
    level = getattr(MPI, f"THREAD_{mpi4py.rc.thread_level}".upper(), MPI.THREAD_MULTIPLE)
    with contextlib.ExitStack() as stack:
        if launched_by_srun() and launched_rank() == 0:
            stack.enter_context(_last_words(f"musik: {_mismatch('MPI failed to start')}"))
        if mpi4py.rc.threads in (False, "no"):
            MPI.Init()
        else:
            MPI.Init_thread(level)


def _line_is_cut() -> bool:
    line = os.environ.get("PMI_FD", "")
    try:
        return line.isdecimal() and not launched_by_open_mpi() and not stat.S_ISSOCK(os.fstat(int(line)).st_mode)
    except OSError:
        return True


@contextlib.contextmanager
def _last_words(text: str) -> Iterator[None]:
    """Have another process print this if this one dies in the block. An MPI that cannot start ends it on the spot."""
    command = ["/bin/sh", "-c", 'read -r _ || printf "%s\\n" "$0" >&2', text]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as witness:
        try:
            yield
        finally:
            witness.communicate(b"\n")


def _mismatch(sign: str) -> str:
    library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].partition(",")[0].split())
    if launched_by_srun():
        usual = "pmix" if "Open MPI" in library else "pmi2"
        return (
            f"srun did not connect the ranks of {library}: {sign}; give srun the --mpi= that this library needs, which "
            f"is usually --mpi={usual} (`srun --mpi=list` shows the choice), or give ranks=1 (--ranks 1) to run alone"
        )
    return (
        f"the launcher and the MPI library ({library}) come from different MPIs: {sign}; use the mpiexec that belongs "
        "to that library (MUSIK_MPIEXEC names the one that musik starts), or choose the library with MPI4PY_LIBMPI"
    )


@functools.cache
def abort_on_uncaught_errors() -> None:
    """A script that fails on one rank would otherwise wait at its exit for the others, which wait for it."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        atexit.register(time.sleep, 0.2)  # for the other ranks to say the same, if they have failed too
        run.set_abort_status(error)

    sys.excepthook = hook
