"""What each started rank runs first, as a script: `lifeline.py MODULE SOCKET` calls the module's `main(SOCKET)`.

It ties the rank's life to its parent's, and lets the parent see it die. MPICH's mpiexec overlooks a rank that exits
before MPI has started, and the others would wait for ever. So this imports nothing of musik, whose import may fail.
"""

from __future__ import annotations

import contextlib
import errno
import importlib
import json
import os
import signal
import socket
import sys
import threading
import traceback
import types

GRACE = 3.0  # seconds that ranks get to end by themselves
SUFFIX = "-life"  # after the path of rank 0's socket
HIDDEN = "MUSIK_HIDDEN"  # a variable that holds those that mpiexec must not see, and the model may


def end_soon(grace: float = GRACE) -> None:
    """Have the system kill this rank if it is still there after the grace, as it may be inside MPI_Finalize."""
    if not 0 < signal.getitimer(signal.ITIMER_REAL)[0] < grace:
        signal.setitimer(signal.ITIMER_REAL, grace)


def _hold(path: str) -> None:
    """End this rank soon after its parent lets go or dies, even if mpiexec fails to. It works on the parent's host."""

    def hold() -> None:
        with line, contextlib.suppress(OSError):
            line.recv(1)
        end_soon()

    line = socket.socket(socket.AF_UNIX)
    line.settimeout(1.0)
    if line.connect_ex(path + SUFFIX) in (0, errno.ECONNREFUSED):
        line.settimeout(None)
        threading.Thread(target=hold, daemon=True).start()
    else:
        line.close()


def _main(module: str, path: str) -> None:
    _hold(path)
    os.environ.update(json.loads(os.environ.pop(HIDDEN, "{}")))
    sys.modules["__main__"] = types.ModuleType("__main__")  # for the classes and functions of the parent's script
    try:
        importlib.import_module(module).main(path)
    except BaseException:
        traceback.print_exc()
        signal.raise_signal(signal.SIGKILL)  # a death that mpiexec sees from any host


if __name__ == "__main__":
    _main(*sys.argv[1:])
