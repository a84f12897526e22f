"""Starts mpiexec, and talks to rank 0 over a private socket."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
from multiprocessing.connection import Connection, wait

from musik.transport import lifeline
from musik.transport.base import INSTALL_MPI, RunError
from musik.transport.environment import any_launcher
from musik.transport.installed import borrowed_mpi

FAREWELL = b""
ORDERLY_GRACE = 30.0  # seconds for ranks to end if they were idle, and have only their memory to free
_LAST_OUTPUT = 0.5  # seconds for mpiexec to pass on what a dead rank said
_LONGEST_FOLDER = 80  # bytes, for the path of a socket may have about 100
# The beginnings of the names of variables. Those of a launch would lead the new ranks to its ranks, or to its server.
_OF_A_LAUNCH = (
    *("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL", "MV2_COMM_WORLD_", "PALS_", "ALPS_", "JSM_", "I_MPI_PMI", "ORTE_"),
    *("OMPI_COMM_WORLD_", "OMPI_APP_CTX_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix", "OMPI_MCA_initial_wdir"),
    *("OMPI_UNIVERSE_SIZE", "OMPI_MCA_mpi_oversubscribe", "OMPI_PARENT_PORT", "PRTE_LAUNCHED"),
)
_SETTINGS = ("PMIX_MCA_", "PMIX_INSTALL_PREFIX")  # a site's, though they begin like those
_OF_A_SCHEDULER = (
    *("SLURM_", "PBS_", "LSB_", "LSF_", "PE_HOSTFILE", "COBALT_", "LOADL_"),
    *("HYDRA_BOOTSTRAP", "HYDRA_LAUNCHER", "HYDRA_RMK", "I_MPI_HYDRA_BOOTSTRAP", "OMPI_MCA_plm", "PRTE_MCA_plm"),
)
_SCHEDULERS_OWN = ("srun", "jsrun", "aprun")  # which MUSIK_MPIEXEC may name


def find_mpiexec() -> str:
    """MUSIK_MPIEXEC, else the one installed beside this Python, whose library mpi4py prefers, else the PATH's."""
    if importlib.util.find_spec("mpi4py") is None:
        raise RunError(f"several ranks need mpi4py, which is not installed; {INSTALL_MPI}")
    named = os.environ.get("MUSIK_MPIEXEC")
    if named:
        found = shutil.which(named)
        if found is None:
            raise RunError(f"MUSIK_MPIEXEC names {named!r}, which is not a program; correct it or unset it")
        return found
    beside = prefix / "bin" if (prefix := borrowed_mpi()) else sysconfig.get_path("scripts")
    found = shutil.which("mpiexec", path=beside) or shutil.which("mpiexec")
    if found is None:
        raise RunError(f"several ranks need mpiexec, which was not found; {INSTALL_MPI}")
    return found


def environment_for(mpiexec: str) -> dict[str, str]:
    """This one's, less what belongs to a launcher that started this program.

    An mpiexec that sees a scheduler asks it to start the ranks, and waits for ever if this very task holds the cores.
    So it is shown the scheduler only where that has other hosts to offer. The ranks get back what was hidden from it.
    """
    settings = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    if mpi4py := sys.modules.get("mpi4py"):
        settings |= {f"MPI4PY_RC_{name.upper()}": str(getattr(mpi4py.rc, name)) for name in ("threads", "thread_level")}
    kept = dict(os.environ)
    if launcher := any_launcher():
        kept = {name: kept[name] for name in kept if name.startswith(_SETTINGS) or not name.startswith(_OF_A_LAUNCH)}
    if (launcher or kept.get("SLURM_JOB_NUM_NODES") == "1") and os.path.basename(mpiexec) not in _SCHEDULERS_OWN:
        hidden = {name: kept.pop(name) for name in list(kept) if name.startswith(_OF_A_SCHEDULER)}
        kept[lifeline.HIDDEN] = json.dumps(hidden)
        # Open MPI would bind the ranks of every task on a host to the same first cores.
        settings |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
    return settings | kept


class Launch:
    """`ranks` copies of a Python module under mpiexec. Each calls its `main` with the socket's path."""

    def __init__(self, module: str, ranks: int) -> None:
        if not hasattr(socket, "AF_UNIX"):
            raise RunError("musik cannot start ranks by itself on this system; start the program with mpiexec")
        command = [find_mpiexec(), "-n", str(ranks), sys.executable, "-P", lifeline.__file__, module]
        self.lifelines = [socket.socket(socket.AF_UNIX)]  # the first listens for the others
        place = None if len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER else "/tmp"
        with (
            tempfile.TemporaryDirectory(prefix="musik", dir=place) as folder,
            socket.socket(socket.AF_UNIX) as listener,
        ):
            path = os.path.join(folder, "s")
            self.lifelines[0].bind(path + lifeline.SUFFIX)
            self.lifelines[0].listen(ranks)
            listener.bind(path)
            listener.listen()
            self.process = subprocess.Popen(
                [*command, path], stdin=subprocess.DEVNULL, env=environment_for(command[0]), start_new_session=True
            )
            try:
                self.connection = self.meet(listener, command[0])
            except BaseException:
                self.end(0.0)
                raise

    def meet(self, listener: socket.socket, launcher: str) -> Connection:
        """Wait for rank 0, which calls once MPI has started on all the ranks."""
        while listener not in (ready := wait([listener, *self.lifelines], 0.05)):
            if self.lifelines[0] in ready:
                self.lifelines.append(self.lifelines[0].accept()[0])
            elif ready:  # nothing is ever sent on a lifeline, so one has broken
                self.end(_LAST_OUTPUT)
                raise RunError("a rank died before the ranks started; see its output above")
            elif self.process.poll() is not None:
                raise RunError(f"{launcher} ended with status {self.process.returncode} before the ranks started")
        return Connection(listener.accept()[0].detach())

    def send(self, data: bytes) -> None:
        try:
            self.connection.send_bytes(data)
        except OSError as error:
            raise self.lost() from error

    def receive(self, seconds: float) -> bytes | None:
        """The next message, if one begins to come in that time."""
        try:
            ended = self.process.poll() is not None
            if self.connection.poll(0 if ended else seconds):
                return self.connection.recv_bytes()
            if ended:
                raise EOFError
            return None
        except (EOFError, OSError) as error:
            raise self.lost() from error

    def lost(self) -> RunError:
        self.close()
        return RunError(f"a rank died, and mpiexec ended with status {self.process.returncode}; see its output above")

    def close(self, idle: bool = False) -> None:
        """Tell rank 0 to end them all. It does so too if the connection breaks."""
        with contextlib.suppress(OSError):
            self.connection.send_bytes(FAREWELL)
        self.connection.close()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(ORDERLY_GRACE if idle else 0.0)
        finally:
            self.end(lifeline.GRACE)

    def end(self, grace: float) -> None:
        for line in self.lifelines:
            line.close()
        for seconds, blow in ((grace, signal.SIGTERM), (lifeline.GRACE, signal.SIGKILL)):
            try:
                self.process.wait(seconds)
                return
            except subprocess.TimeoutExpired:
                self.process.send_signal(blow)
        self.process.wait()


def connect(path: str) -> Connection:
    """Rank 0's end of the socket."""
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(path)
        return Connection(line.detach())
