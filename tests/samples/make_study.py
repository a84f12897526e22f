"""Add a sample of the present format of a study: `python tests/samples/make_study.py`.

Run it when the format's version is raised. A sample that exists is never made again: every later release must open it.
"""

import math
import shutil
import sys
import tempfile
from pathlib import Path

import musik
from musik.analysis.sweep import repeat
from musik.storage import study


class Draw(musik.SimProcess):
    def __init__(self, scale):
        self.scale = scale

    def init(self):
        self.drawn = self.scale * self.rng.random()

    def result(self):
        return self.drawn


def build(scale, size, seed):
    if (scale, seed) == (2.5, 2):
        raise ValueError("unlucky")
    model = musik.Model()
    model.add(Draw(scale))
    return model


def measure(result):
    return {"drawn": result.values[0], "never": math.nan}


if __name__ == "__main__":
    sample = Path(__file__).parent / f"study-{study.FORMAT.version}"
    if sample.exists():
        sys.exit(f"{sample} exists, and must stay as it is")
    # So that the sample has no path of the machine that made it:
    build.__code__ = build.__code__.replace(co_filename="make_study.py")
    repeat.command = lambda file, run: f"python -m {repeat.__package__} {file.name} {run.design} {run.seed}"
    with tempfile.TemporaryDirectory() as scratch:
        designs = [{"scale": 1, "size": [1, 2]}, {"scale": 2.5, "size": math.inf}]
        musik.sweep(build, 10, designs, measure=measure, seeds=[1, 2, 3], precision=0.01, out=scratch, workers=0)
        shutil.copytree(scratch, sample, ignore=shutil.ignore_patterns(study.JOB))
