"""The hint for ranks that meet for nearly every event. No test here depends on how long a run takes."""

import html
import json
import math

import pytest

import musik
from musik import Stats
from musik.cli.main import main
from musik.examples import phold
from musik.result import Lockstep

BAD = Stats(committed=15_000, lbts_rounds=10_000, run_seconds=1.0)
NO_LOOKAHEAD = ["run", "phold", "-p", "processes=50", "-p", "lookahead=0", "--until", "1"]
PATIENT = """
import musik

class Player(musik.ConservativeProcess):
    def execute(self, event):
        self.send(1 - self.id, 1.0)

def build():
    model = musik.Model()
    model.add_many(2, lambda i: Player())
    model.schedule(0, 0.0)
    return model
"""


@pytest.fixture
def any_length(monkeypatch):
    """Leave the events of a round to decide."""
    for name, value in {"_LEAST_ROUNDS": 1, "_LEAST_SECONDS": 0.0, "_LONGEST_ROUND": math.inf}.items():
        monkeypatch.setattr(musik.result, name, value)


def hints(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return [line for line in capsys.readouterr().out.splitlines() if line.startswith("  hint")]


def test_the_hint_gives_the_events_of_a_round_and_the_cures():
    cures = "FLAG (if the processes can speculate), more lookahead or one rank"
    assert Lockstep.between(Stats(), BAD, False).hint("FLAG") == f"only 1.5 events a round of LBTS; try {cures}"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param(Stats(), Stats(committed=40_000, lbts_rounds=10_000, run_seconds=1.0), id="enough events"),
        pytest.param(Stats(), Stats(committed=500, lbts_rounds=500, run_seconds=1.0), id="few rounds"),
        pytest.param(Stats(), Stats(committed=2000, lbts_rounds=2000, run_seconds=0.02), id="brief"),
        pytest.param(Stats(), Stats(committed=2000, lbts_rounds=2000, run_seconds=100.0), id="slow handlers"),
        pytest.param(BAD, Stats(committed=25_000, lbts_rounds=11_000, run_seconds=2.0), id="cured since"),
        pytest.param(BAD, BAD, id="nothing since"),
    ],
)
def test_other_runs_get_no_hint(before, after):
    assert Lockstep.between(before, after, False) is None


@pytest.mark.parametrize("layout", [[], ["--ranks", 2, "--transport", "simulated"]])
def test_only_real_ranks_get_the_hint(monkeypatch, capsys, layout):
    monkeypatch.setattr(Lockstep, "between", lambda *_: Lockstep(1.0, False))
    assert hints(capsys, *NO_LOOKAHEAD, *layout) == []


@pytest.mark.mpi
def test_the_summary_names_the_flag_and_json_does_not(any_length, capsys):
    (hint,) = hints(capsys, *NO_LOOKAHEAD, "--ranks", 2)
    assert "try --sync optimistic" in hint
    assert main([*NO_LOOKAHEAD, "--ranks", "2", "--json"]) == 0
    out, err = capsys.readouterr()
    assert set(json.loads(out)) == {"time", "reason", "stats"}
    assert "lookahead" not in out + err


@pytest.mark.mpi
def test_good_lookahead_gets_no_hint(any_length, capsys):
    assert hints(capsys, "run", "phold", "--until", 10, "--ranks", 2) == []


@pytest.mark.mpi
def test_speculation_is_not_advised_where_it_cannot_help_even_after_a_resume(any_length, capsys, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (model := tmp_path / "patient_players.py").write_text(PATIENT)
    saved = tmp_path / "saved"
    first = hints(capsys, "run", model, "--until", 100, "--ranks", 2, "--checkpoint", saved)
    second = hints(capsys, "resume", saved, "--until", 200)
    assert [hint.partition("; ")[2] for hint in first + second] == ["try more lookahead or one rank"] * 2


@pytest.mark.mpi
def test_a_notebook_names_the_option_and_judges_the_latest_run_alone(any_length, tmp_path):
    with musik.Simulation(phold.build(processes=50, lookahead=0.0), ranks=2) as simulation:
        assert 'try sync="optimistic"' in html.unescape(simulation.run(1)._repr_html_())
        simulation.save(tmp_path / "saved")
        assert "lookahead" not in simulation.run(1)._repr_html_()
    with musik.Simulation.load(tmp_path / "saved", ranks=2) as simulation:
        assert "lookahead" not in simulation.run(1)._repr_html_()
