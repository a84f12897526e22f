"""Add a sample of the present formats: `python tests/samples/make.py`, and again with MUSIK_PURE=1.

Run it when a format's version is raised. A sample that exists is never made again: every later release must open it.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import musik
from musik.storage import checkpoint, folder

if __name__ == "__main__":
    form = "compiled" if musik.COMPILED else "uncompiled"
    sample = Path(__file__).parent / f"checkpoint-{checkpoint.FORMAT.version}-folder-{folder.FORMAT.version}-{form}"
    if sample.exists():
        sys.exit(f"{sample} exists, and must stay as it is")
    # It is made elsewhere, because it notes the paths of its files and modules.
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("attic.py", "town.py", "foundry.py", "foundry.ma"):
            shutil.copy(Path(__file__).with_name(name), scratch)
        sys.path.insert(0, scratch)
        sys.modules["__main__"].__file__ = None
        import attic
        import foundry
        import town

        made = Path(scratch, "sample")
        for name, out in (("in-memory", None), ("streaming", made / "run")):
            with musik.Simulation(town.build(), ranks=2, transport="simulated", out=out) as simulation:
                simulation.run(6.0)
                simulation.save(made / name)
        with musik.Simulation(foundry.build(), ranks=2, transport="simulated") as simulation:
            simulation.run(450.0)
            simulation.save(made / "devs")
        for name, kind in (("attic", attic.Attic), ("closures-{}.{}".format(*sys.version_info), attic.Tallier)):
            with musik.Simulation(attic.build(kind), ranks=2, transport="simulated") as simulation:
                simulation.run(4.5)
                simulation.save(made / name)
        shutil.copytree(made, sample, ignore=shutil.ignore_patterns("telemetry", "lock"))
