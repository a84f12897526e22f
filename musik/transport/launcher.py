"""Starts mpiexec, and talks to rank 0 over a private socket."""

from __future__ import annotations

import contextlib
import errno
import importlib.util
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
import threading
from multiprocessing.connection import Connection

from musik.transport.base import INSTALL_MPI, RunError

FAREWELL = b""
_GRACE = 3.0  # seconds that ranks get to end by themselves
_LIFELINE = "-life"
_OF_ANOTHER_LAUNCH = ("PMI_", "OMPI_COMM_WORLD_")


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
    found = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
    if found is None:
        raise RunError(f"several ranks need mpiexec, which was not found; {INSTALL_MPI}")
    return found


class Launch:
    """`ranks` copies of a Python module under mpiexec. Each gets the socket's path and `ranks` as arguments."""

    def __init__(self, module: str, ranks: int) -> None:
        command = [find_mpiexec(), "-n", str(ranks), sys.executable, "-P", "-m", module]
        environment = {
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
            **{name: value for name, value in os.environ.items() if not name.startswith(_OF_ANOTHER_LAUNCH)},
        }
        self.lifeline = socket.socket(socket.AF_UNIX)  # it accepts nobody: see `hold_lifeline`
        with tempfile.TemporaryDirectory(prefix="musik") as folder, socket.socket(socket.AF_UNIX) as listener:
            path = os.path.join(folder, "s")
            self.lifeline.bind(path + _LIFELINE)
            self.lifeline.listen(ranks)
            listener.bind(path)
            listener.listen()
            self.process = subprocess.Popen(
                [*command, path, str(ranks)], stdin=subprocess.DEVNULL, env=environment, start_new_session=True
            )
            try:
                while not select.select([listener], [], [], 0.05)[0]:
                    if self.process.poll() is not None:
                        raise RunError(
                            f"{command[0]} ended with status {self.process.returncode} before the ranks started"
                        )
            except BaseException:
                self.end(0.0)
                raise
            self.connection = Connection(listener.accept()[0].detach())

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

    def close(self) -> None:
        """Tell rank 0 to end them all. It does so too if the connection breaks."""
        with contextlib.suppress(OSError):
            self.connection.send_bytes(FAREWELL)
        self.connection.close()
        self.end(_GRACE)

    def end(self, grace: float) -> None:
        self.lifeline.close()
        for wait, blow in ((grace, signal.SIGTERM), (_GRACE, signal.SIGKILL)):
            try:
                self.process.wait(wait)
                return
            except subprocess.TimeoutExpired:
                self.process.send_signal(blow)
        self.process.wait()


def hold_lifeline(path: str) -> None:
    """End this rank soon after its parent lets go or dies, even if mpiexec fails to. It works on the parent's host."""

    def hold() -> None:
        with line, contextlib.suppress(OSError):
            line.recv(1)
        end_soon()

    line = socket.socket(socket.AF_UNIX)
    line.settimeout(1.0)
    if line.connect_ex(path + _LIFELINE) in (0, errno.ECONNREFUSED):
        line.settimeout(None)
        threading.Thread(target=hold, daemon=True).start()
    else:
        line.close()


def end_soon() -> None:
    """Have the system kill this rank if it is still there after the grace, as it may be inside MPI_Finalize."""
    if not signal.getitimer(signal.ITIMER_REAL)[0]:
        signal.setitimer(signal.ITIMER_REAL, _GRACE)


def connect(path: str) -> Connection:
    """Rank 0's end of the socket."""
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(path)
        return Connection(line.detach())
