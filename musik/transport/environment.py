"""How this interpreter was started: its script, and what mpiexec, mpirun or srun says, read without touching MPI."""

from __future__ import annotations

import os
import sys

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first_set(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


def launched_size() -> int:
    """How many copies of this program a launcher started: 1 if there was none."""
    return _first_set(_SIZES, 1)


def launched_rank() -> int:
    """Which of those copies this is."""
    return _first_set(_RANKS, 0) if launched_size() > 1 else 0


def launched_by_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def this_script() -> str | None:
    """The file that is running as `__main__`, if there is one."""
    file = getattr(sys.modules["__main__"], "__file__", None)
    return os.path.realpath(file) if file else None
