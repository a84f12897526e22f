"""Finding an MPI that was installed as a Python package."""

from __future__ import annotations

import sys
from pathlib import Path


def borrowed_mpi() -> Path | None:
    """The other virtual environment that has an MPI, if this one has none and imports from it, as `uv run` arranges."""
    own = Path(sys.prefix)
    for prefix in (own, *(Path(entry).parent.parent.parent for entry in sys.path if entry.endswith("site-packages"))):
        if (prefix / "pyvenv.cfg").exists() and (prefix / "bin/mpiexec").exists():
            return None if prefix == own else prefix
    return None
