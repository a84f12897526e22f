"""Add a sample of a checkpoint and its run folder with monitors and named streams. One that exists stays."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import musik
from musik.storage import checkpoint


def figures(result):
    """Some of each monitor's, as JSON has them."""
    return {
        name: [
            each.count,
            each.weight,
            each.mean,
            each.stdev,
            each.min,
            each.max,
            each.quantile(0.3),
            [*each.processes],
        ]
        for name, each in result.monitors.items()
    }


if __name__ == "__main__":
    sample = Path(__file__).parent / f"monitors-{checkpoint.FORMAT.version}"
    if sample.exists():
        sys.exit(f"{sample} exists, and must stay as it is")
    # It is made elsewhere, because it notes the paths of its files and modules.
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(Path(__file__).with_name("gauges.py"), scratch)
        sys.path.insert(0, scratch)
        sys.modules["__main__"].__file__ = None
        import gauges

        made = Path(scratch, "sample")
        with musik.Simulation(gauges.build(), ranks=2, transport="simulated", out=made / "run") as simulation:
            paused = figures(simulation.run(gauges.PAUSE))
            simulation.save(made / "saved")
        ended = figures(musik.run(gauges.build(), gauges.UNTIL))
        (made / "expected.json").write_text(json.dumps({"paused": paused, "ended": ended}) + "\n")
        shutil.copytree(made, sample, ignore=shutil.ignore_patterns("lock", "telemetry"))
