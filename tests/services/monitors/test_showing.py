"""Monitors in the command line's summary, in a notebook and in the report."""

import io
import json
import re
import shutil
import sys

import pytest

import musik
from musik.cli.main import main

MODEL = """
import musik

class Desk(musik.SimProcess):
    def init(self):
        self.stay, self.open, self.none = musik.Tally("<b>stay"), musik.Level("open\\x1b"), musik.Tally("none")
        for time, value in enumerate([50, 1, 1, 1, 1, 4]):
            self.send(self.id, time, value)

    def execute(self, event):
        self.stay.add(event.data)
        self.open.set(1)

    def result(self):
        return self

def build():
    model = musik.Model()
    model.add(Desk())
    return model
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "shown_desk.py").write_text(MODEL)

    def call(*words):
        assert main(["run", "shown_desk.py", "--until", "9", "--warm-up", "1", *words]) == 0
        return capsys.readouterr().out

    yield call
    sys.modules.pop("shown_desk", None)


def test_the_summary(run):
    rows = [line.split(None, 8) for line in run().partition("\n\n")[2].splitlines()]
    assert rows == [
        ["monitor", "count", "mean", "stdev", "min", "median", "95%", "max", "histogram"],
        ["<b>stay", "5", "1.6", "1.3416", "1", "1", "4", "4", "█  ▂"],
        ["none", "no", "observations"],
        ["open\\x1b", "5", "1", "0", "1", "1", "1", "1", "█"],
    ]


def test_the_summary_where_bars_cannot_be_shown(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    run()
    assert b" 1.3416 " in written.getvalue() and b"histogram" not in written.getvalue()


def test_json(run):
    answer = json.loads(run("--json", "--values"))
    monitors = answer["monitors"]
    assert answer["values"]["0"]["stay"] == monitors["<b>stay"]
    stay = {"count": 5, "mean": 1.6, "min": 1, "max": 4, "total": 8, "weight": 5, "median": 1, "95%": 4}
    bins = [[1, 2, 4], [2, 3, 0], [3, 4, 0], [4, 5, 1]]
    assert monitors["<b>stay"] == {**stay, "stdev": pytest.approx(1.8**0.5), "histogram": bins}
    assert (monitors["none"]["count"], monitors["none"]["mean"], monitors["open\x1b"]["weight"]) == (0, None, 8)


def test_a_notebook(run):
    run("--out", "run")
    page = musik.load("run")._repr_html_()
    assert re.search(r">&lt;b&gt;stay</td>.*>1\.6</td>.*>█  ▂</td>", page) and "<b>" not in page


def test_the_report_needs_none_of_the_models_code(run, tmp_path):
    run("--out", "run")
    (tmp_path / "shown_desk.py").unlink()
    shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
    sys.modules.pop("shown_desk")
    assert main(["report", "run", "-o", "page.html"]) == 0
    page = (tmp_path / "page.html").read_text()
    assert "<td>&lt;b&gt;stay</td><td>5</td><td>1.6</td>" in page and "<td>no observations</td>" in page
    assert "from 1 up to 2: 80%" in page and "from 4 up to 5: 20%" in page and "<b>" not in page
    assert page.count('id="histogram-') == 2


def test_a_resumed_run_whose_monitors_differ_leaves_the_folder_alone(tmp_path, capsys):
    class Gauge(musik.SimProcess):
        def init(self):
            self.level = musik.Level("x")

        def execute(self, event):
            self.level.set(float((tmp_path / "setting").read_text()))

    model = musik.Model()
    model.schedule(model.add(Gauge()), 2)
    (tmp_path / "setting").write_text("1")
    with musik.Simulation(model, out=tmp_path / "run") as simulation:
        simulation.run(1)
        simulation.save(tmp_path / "saved")
        simulation.run(4)
    (tmp_path / "setting").write_text("3")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert simulation.run(4).monitors["x"].mean == 1.5
    assert musik.load(tmp_path / "run").monitors["x"].mean == 0.5
