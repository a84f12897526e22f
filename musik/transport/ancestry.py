"""The processes between a launcher and this one, as Linux shows them.

Whatever a launcher's task starts inherits the launcher's variables. It is a rank only if all between are wrappers,
such as `time` or a shell script, and not programs with work of their own.
"""

from __future__ import annotations

import contextlib
import os
import re
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

_LAUNCHERS = re.compile(r"mpiexec|mpirun|hydra_|[op]rte(d|run)|slurmstepd")
_MPI_LIBRARY = re.compile(rb"/libmpi(ch|_\w+)?\.so")


class Process(NamedTuple):
    pid: int
    program: str
    command: list[str]
    has_mpi: bool
    at_prompt: bool  # whether it is a shell that somebody types at

    def wraps(self, inner: Process) -> bool:
        """Whether it is there only to start `inner`. Python is, if it was given the command, as `conda run` is."""
        if self.has_mpi:
            return False
        if not self.program.startswith("python"):
            return True
        own, given = ([os.path.basename(word) for word in process.command[1:]] for process in (self, inner))
        return 0 < len(given) < len(own) and own[-len(given) :] == given

    def is_batch_script(self) -> bool:
        return any(word.endswith("/slurm_script") for word in self.command)


def lineage(variables: Mapping[str, str]) -> list[Process]:
    """This process, and then each ancestor for as long as they were started with these variables."""
    found: list[Process] = []
    wanted = {os.fsencode(f"{name}={value}") for name, value in variables.items()}
    pid = os.getpid()
    with contextlib.suppress(OSError):  # another user's process, or a system with no /proc
        while True:
            folder = Path("/proc", str(pid))
            program = (folder / "exe").readlink().name
            if found and (_LAUNCHERS.match(program) or not wanted <= set(_words(folder / "environ"))):
                break
            status = dict(re.findall(rb"(?m)^(\w+):\s*(\w+)", (folder / "status").read_bytes()))
            controls_jobs = program.endswith("sh") and int(status.get(b"SigIgn", b"0"), 16) >> (signal.SIGTSTP - 1) & 1
            at_prompt = bool(controls_jobs) and os.path.realpath(folder / "fd/0").startswith("/dev/pts/")
            telling = found and not os.environ.get("LD_PRELOAD")  # a profiler may put the library into every program
            has_mpi = bool(telling and _MPI_LIBRARY.search((folder / "maps").read_bytes()))
            found.append(Process(pid, program, list(map(os.fsdecode, _words(folder / "cmdline"))), has_mpi, at_prompt))
            pid = int(status[b"PPid"])
    return found


def _words(file: Path) -> list[bytes]:
    return file.read_bytes().removesuffix(b"\0").split(b"\0")
