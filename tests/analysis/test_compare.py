"""`musik compare`, and the comparison of values that it rests on."""

import csv
import json
import math
from collections import deque, namedtuple
from dataclasses import dataclass

import numpy as np
import pytest

import musik
from musik.analysis import compare
from musik.analysis.fingerprint import difference, fingerprint
from musik.cli.main import main

SMALL = ["phold", "-p", "processes=12", "--until", "10"]
SIMULATED = ["--transport", "simulated"]


def test_the_plan_has_one_baseline_and_each_combination_once():
    assert compare.combinations({"ranks": [1, 2, 2], "sync": ["conservative", "mixed"]}) == [
        {"ranks": 1},
        {"ranks": 2, "sync": "conservative"},
        {"ranks": 2, "sync": "mixed"},
    ]


def test_figures_follow_from_the_median_time():
    row = compare.Row({"ranks": 4}, [1.0, 9.0, 2.0], committed=100, executed=400, rolled_back=100, speedup=3.0)
    figures = row.figures()
    assert (figures["events_per_second"], figures["efficiency"], figures["rolled_back_share"]) == (50, 0.75, 0.25)


def test_table_csv_and_plot(tmp_path, capsys):
    table, picture = tmp_path / "rows.csv", tmp_path / "rows.svg"
    flags = ["--ranks", "2,3", "--sync", "conservative,optimistic", "--csv", str(table), "--plot", str(picture)]
    assert main(["compare", *SMALL, *SIMULATED, *flags]) == 0
    out = capsys.readouterr().out
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["ranks"], row["sync"]) for row in rows] == [
        ("1", ""),
        ("2", "conservative"),
        ("2", "optimistic"),
        ("3", "conservative"),
        ("3", "optimistic"),
    ]
    for row in rows:
        assert float(row["speedup"]) == pytest.approx(float(rows[0]["seconds"]) / float(row["seconds"]))
        assert (float(row["rolled_back_share"]) > 0) == (row["sync"] == "optimistic")
    assert f"Best: --ranks {min(rows, key=lambda row: float(row['seconds']))['ranks']}" in out
    assert "Every run gave the same results" in out
    assert "sync=optimistic" in picture.read_text()


class Overcounter(musik.SimProcess):
    """Its count takes in events that were rolled back."""

    lookahead, no_rollback, count, latest = 0.1, ("count", "latest"), 0, 0.0

    def __init__(self, raises):
        self.raises = raises

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.print("noise")
        assert not (self.raises and self.now < self.latest), "too bold"
        self.count, self.latest = self.count + 1, self.now
        self.record("count", count=self.count)
        self.send(self.rng.randrange(8), 0.1 + self.rng.random())


@pytest.mark.parametrize(
    ("raises", "cell", "words"), [(False, "DIFFER", "gave records('count')["), (True, "FAILED", "too bold")]
)
def test_a_row_that_differs_or_fails_is_marked_and_never_best(raises, cell, words, tmp_path, capsys):
    path = tmp_path / f"flag_model_{raises}.py"
    path.write_text(
        f"import musik\nfrom {__name__} import Overcounter\n"
        "def build():\n    model = musik.Model()\n"
        f"    model.add_many(8, lambda i: Overcounter({raises}))\n    return model\n"
    )
    modes = ["--ranks", "2", "--sync", "conservative,optimistic"]
    assert main(["compare", str(path), "--until", "30", *SIMULATED, *modes]) == 1
    out, err = capsys.readouterr()
    assert [line.split()[-1] for line in out.splitlines()[1:4]] == ["same", "same", cell]
    assert words in err
    assert "noise" not in out
    assert "--sync optimistic" not in out


def test_the_fastest_row_is_not_best_if_it_is_wrong():
    rows = [compare.Row({"ranks": 1}, [2.0]), compare.Row({"ranks": 2}, [1.0], error="lost")]
    assert compare.best(rows) is rows[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--ranks", "1"], "nothing to compare"), (["--ranks", "2,0"], "ranks"), (["--csv", "no/where.csv"], "no folder")],
)
def test_bad_requests_are_refused_before_any_run(flags, words, capsys, monkeypatch):
    monkeypatch.delattr(compare, "run")
    assert main(["compare", *SMALL, *flags]) == 1
    assert words in capsys.readouterr().err


@pytest.mark.mpi
def test_real_ranks(capsys):
    assert main(["compare", *SMALL, "--ranks", "2", "--sync", "mixed", "--repeat", "1", "--json"]) == 0
    one, two = json.loads(capsys.readouterr().out)["rows"]
    assert two["options"] == {"ranks": 2, "sync": "mixed"}
    assert two["same_results"]
    assert two["committed"] == one["committed"] > 0


@dataclass
class Job:
    route: object


Point = namedtuple("Point", "x y")


def ring(label):
    job = Job([label])
    job.route.append(job)
    return job


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (set(range(0, 24, 8)), set(range(16, -1, -8))),
        ({"a": 1, "b": math.nan}, {"b": math.nan, "a": 1.0}),
        ({Point(1, 2): 1, Point(2, 1): 2}, {Point(2, 1): 2, Point(1, 2): 1}),
        (np.array([[1, math.nan], [2, 3]]), np.asfortranarray([[1, math.nan], [2, 3]])),
        (ring(1), ring(1.0)),
    ],
)
def test_values_with_the_same_content_are_equal(first, second):
    assert fingerprint(first) != fingerprint(second)
    assert difference(fingerprint(first), fingerprint(second)) is None


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (Job(deque([1, Point(2, 3)])), Job(deque([1, Point(2, 4)])), (".route[1].y", "3", "4")),
        (np.zeros((2, 2)), np.eye(2), ("[0][0]", "0.0", "1.0")),
        (np.array([1, 2j]), np.array([1, 3j]), ("[1]", "2j", "3j")),
        ({"a": None}, {}, ("['a']", "None", "nothing")),
        ({1, 2}, {1, 3}, ("", "{1, 2}", "{1, 3}")),
        (list(range(20)), list(range(21)), ("[20]", "nothing", "20")),
        (ring(1), ring(2), (".route[0]", "1", "2")),
        ([1], (1,), ("", "[1]", "(1)")),
    ],
)
def test_a_difference_says_where(first, second, expected):
    assert difference(fingerprint(first), fingerprint(second)) == expected
