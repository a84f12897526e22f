"""What a launcher (mpiexec, mpirun or srun) says of this process, read without touching MPI."""

from __future__ import annotations

import os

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
