"""`musik sweep`."""

import csv
import json
import os
import random
import shlex
import sys

import pytest
from commands import finish, script
from scipy import stats
from sweep_models import expected

from musik.cli.main import main

MODEL = """
import musik

UNTIL = 10

class Draw(musik.SimProcess):
    def __init__(self, scale, label):
        self.scale, self.label = scale, label

    def init(self):
        self.drawn = self.scale * self.rng.random()
        self.send(self.id, 5.0)

    def execute(self, event):
        if self.label.startswith("it's"):
            raise LookupError(f"{self.label} {self.drawn}")

    def result(self):
        return self.drawn, self.label

def build(scale: float, size: tuple[int, int] = (1, 1), label: str = "", *, seed: int):
    print("building")
    model = musik.Model()
    model.add(Draw(scale * size[0] * size[1], label))
    return model

def measure(result):
    drawn, label = result.values[0]
    return {"drawn": drawn / (label != "unmeasured"), "time": result.time, "ranks": len(result.rank_stats)}
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, capfd):
    """Gives the status, and what was printed on each stream."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    script(tmp_path, MODEL, "swept.py")

    def sweep(flags, model="swept.py --workers 0"):
        return main(["sweep", *shlex.split(f"{model} {flags}")]), *capfd.readouterr()

    yield sweep
    sys.modules.pop("swept", None)


@pytest.fixture
def answer(sweep):
    def answer(flags, status=0):
        ended, out, err = sweep(f"{flags} --json")
        assert ended == status, err
        return json.loads(out)

    return answer


def test_the_table_and_the_files(sweep):
    flags = "--vary scale=1,2.5 --seeds 1,2,3 --confidence 0.9 --csv a.csv --runs-csv b.csv --out study"
    status, out, err = sweep(flags, "swept.py --workers 2")
    values = [expected(seed, 2.5) for seed in (1, 2, 3)]
    figures = [sum(values) / 3, *stats.ttest_1samp(values, 0).confidence_interval(0.9)]
    lines = [line.split() for line in out.splitlines()]
    assert len(err.splitlines()) == err.count("uncompiled") <= 1
    assert (status, lines[0]) == (0, ["scale", "measure", "mean", "low", "high", "replications"])
    assert lines[4] == ["2.5", "drawn", *(f"{figure:.6g}" for figure in figures), "3"]
    assert "6 runs; low and high bound 90% intervals" in out
    with open("a.csv", encoding="utf-8-sig") as summary, open("b.csv", encoding="utf-8-sig") as runs:
        assert float(list(csv.DictReader(summary))[3]["high"]) == pytest.approx(figures[2])
        assert [float(row["drawn"]) for row in csv.DictReader(runs)][3:] == values

    assert sweep("--confidence 0.9 --plot p.svg", "study") == (0, out, "")
    assert os.path.getsize("p.svg")
    assert "only shown" in sweep("--replications 30", "study")[2]
    assert "changed, in until" in sweep(f"{flags} --until 3")[2]
    assert sweep(f"{flags} --until 3 --accept-changes")[:2] == (0, out)


def test_parameters_seeds_and_options(answer, tmp_path):
    (tmp_path / "designs.csv").write_text("Scale\n2\n3\n")
    flags = "--designs designs.csv --vary size=(1,2),[3,4] -p label=x --seeds 5 --until 3 --ranks 2"
    assert answer(f"{flags} --transport simulated")["runs"] == [
        {"scale": scale, "size": size, "seed": 5, "drawn": expected(5, scale * area), "time": 0, "ranks": 2}
        for scale in (2, 3)
        for size, area in (([1, 2], 2), ([3, 4], 12))
    ]
    first, second = (answer(f"-p scale=1 --replications 2 --seed {seed}")["runs"] for seed in (1, 2))
    assert len({row["seed"] for row in first + second}) == 4 and first[0]["time"] == 5


def test_precision(answer):
    def count(flags):
        return len(answer(f"-p scale=0.01 --replications 5 {flags}")["runs"])

    assert count("--precision time=0.3 --precision ranks=0.3") == count("--precision 0.3 --absolute") == 5
    assert count("--precision 0.3") == count("--precision drawn=30%") > 5
    capped = answer("-p scale=1 --precision 1% --max-replications 12", status=1)
    assert (len(capped["runs"]), capped["imprecise"]) == (12, [{"measure": "drawn"}])


def test_the_command_for_a_failed_run_repeats_it(sweep, tmp_path):
    (tmp_path / "designs.csv").write_text("label\nfine\nit's $HOME & 100%\nunmeasured\n")
    status, out, err = sweep("--designs designs.csv -p scale=2 -p size=1,3 --seeds 7 --sync mixed --warm-up 2")
    assert status == 1 and "missing" in out and "2 of 3 runs failed" in err
    first, second = (line.partition("To repeat it: ")[2] for line in err.splitlines() if "To repeat it" in line)
    assert "-m musik run" in first and first.endswith("--sync mixed --warm-up 2.0")
    assert f"LookupError: it's $HOME & 100% {expected(7, 6)}" in finish(["sh", "-c", first], "/").stderr
    status, _, err = sweep(shlex.join(shlex.split(second)[4:]), "")
    assert status == 1 and "the one run failed\nseed=7:\n  ZeroDivisionError" in err


def test_the_warm_up_plot(sweep, tmp_path):
    script(tmp_path, "from sweep_models import tank as build", "tank.py")
    assert "needs an end time" in sweep("--warm-up-plot w.svg", "tank.py")[2]
    assert sweep("--until 9 --replications 1 --workers 0 --warm-up-plot w.svg", "tank.py")[0] == 0
    assert "with no warm-up" in (tmp_path / "w.svg").read_text()
    del sys.modules["tank"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "the model needs -p scale=VALUE"),
        ("--vary scale", "write it as NAME=VALUE,VALUE"),
        ("--vary scale=1,,2", "a value is empty"),
        ("--vary scale=1,x", "'x' is not a number"),
        ("--vary scal=1", "no parameter 'scal'"),
        ("--vary scale=1 --vary scale=2", "names scale twice"),
        ("--vary scale=1 -p scale=2", "both varied and fixed"),
        ("--vary scale=1 --designs designs.csv", "in both --vary and designs.csv"),
        ("--designs none.csv", "none.csv: No such file"),
        ("--designs designs.csv --csv designs.csv", "would be overwritten"),
        ("-p scale=1 --csv no/a.csv", "there is no folder"),
        ("-p scale=1 --plot p.png", "give --vary or --designs too"),
        ("-p scale=1 --absolute", "give both"),
        ("-p scale=1 --precision fine", "write it as 0.05"),
        ("-p scale=1 --precision 1 --precision drawn=1", "once for all measures"),
        ("-p scale=1 --confidence 95", "confidence cannot be 95"),
        ("-p scale=1 --workers -1", "workers cannot be -1"),
    ],
)
def test_mistakes(flags, words, sweep, tmp_path):
    (tmp_path / "designs.csv").write_text("scale\n2\n")
    status, out, err = sweep(flags)
    assert (status, out) == (1, "") and words in err


def test_text_with_a_comma_goes_in_quotes(sweep):
    status, out, _ = sweep("""-p scale=1 --vary 'label="a,b",c(,d)' --seeds 1 --json""")
    assert (status, [row["label"] for row in json.loads(out)["runs"]]) == (0, ["a,b", "c(,d)"])
    status, _, err = sweep("""-p scale=1 --vary 'label="a,b'""")
    assert status and "a quote that is not closed" in err


def test_the_command_repeats_a_failure_that_depends_on_a_draw_in_build(tmp_path):
    script(tmp_path, "import random\ndef build():\n    raise LookupError(random.random())\n")
    said = finish([sys.executable, "-m", "musik", "sweep", "model.py", "--seeds", "4", "--workers", "0"], tmp_path)
    again = finish(shlex.split(said.stderr.rpartition("To repeat it: ")[2]), tmp_path)
    assert f"LookupError: {random.Random(4).random()}" in again.stderr
