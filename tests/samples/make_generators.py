"""Add a sample of a checkpoint with generators, which only this version of Python opens. One that exists stays."""

import shutil
import sys
import tempfile
from pathlib import Path

import musik
from musik.storage import checkpoint

if __name__ == "__main__":
    sample = Path(__file__).parent / "generators-{}-{}.{}".format(checkpoint.FORMAT.version, *sys.version_info)
    if sample.exists():
        sys.exit(f"{sample} exists, and must stay as it is")
    # It is made elsewhere, because it notes the paths of its files and modules.
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(Path(__file__).with_name("ferry.py"), scratch)
        sys.path.insert(0, scratch)
        sys.modules["__main__"].__file__ = None
        import ferry

        with musik.Simulation(ferry.build(), ranks=2, transport="simulated") as simulation:
            simulation.run(14.5)
            simulation.save(Path(scratch, "sample"))
        shutil.copytree(Path(scratch, "sample"), sample, ignore=shutil.ignore_patterns("lock"))
