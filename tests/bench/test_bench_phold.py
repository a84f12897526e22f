"""The PHOLD benchmark measures the right model and reports it truly. Nothing here depends on a time."""

import sys

import pytest

from bench import examples, lookahead, plots, standard
from bench.__main__ import main
from bench.pairing import Spread, interleave, ratio
from bench.runner import Runner, extended, load, save
from bench.trial import BenchError, Trial


def test_contenders_take_turns_and_ratios_are_paired():
    clock = iter(range(1, 7))
    samples = interleave({"a": lambda: next(clock), "b": lambda: next(clock)}, rounds=3)
    assert samples == {"a": [1, 4, 5], "b": [2, 3, 6]}
    assert ratio(samples["b"], samples["a"]) == Spread(6 / 5, 3 / 4, 2)


@pytest.mark.parametrize("until", [0.5, 7, 50])
def test_without_lookahead_the_formula_is_a_poisson_process(until):
    assert Trial("heapq", until, lookahead=0.0).expected_events() == pytest.approx(10_000 * until)


@pytest.mark.parametrize("engine", ["musik", "floor", "heapq", "simpy", "simulus"])
def test_each_engine_runs_phold(engine):
    if engine == "musik" and not pytest.importorskip("musik").COMPILED:
        pytest.skip("the benchmark refuses an uncompiled core")
    # Before time 2 only first events run, each with probability 1 - 1/e.
    assert Runner({}).run(Trial(engine, 2))["events"] == pytest.approx(6321, abs=200)


def test_a_peer_that_runs_another_model_is_refused(tmp_path):
    peer = tmp_path / "phold"
    peer.write_text(f"#!{sys.executable}\nprint('events 1000000 seconds 0.1')\n")
    peer.chmod(0o755)
    with pytest.raises(BenchError, match="1,000,000 events were committed where PHOLD gives 496,250"):
        Runner({"rootsim": peer}).run(Trial("rootsim", 100))


def test_rootsim_is_told_the_lookahead(tmp_path):
    peer = tmp_path / "phold"
    peer.write_text(f"#!{sys.executable}\nimport sys\nprint('events 100000 seconds', sys.argv[3])\n")
    peer.chmod(0o755)
    trial = Trial("rootsim_unclocked", 10, lookahead=0.001)
    assert Runner({"rootsim_unclocked": peer}).run(trial)["seconds"] == 0.001


def cells_of(report):
    rows = [[cell.strip() for cell in line.split("|")] for line in report.splitlines() if "|" in line]
    return {row[1]: row[2:-1] for row in rows}


def test_kept_results_are_reported_without_measuring(tmp_path, capsys):
    samples = {name: [{"events": 1000, "seconds": 1.0}] for name in standard.HEADLINE if "ROOT-Sim" not in name}
    samples["SimPy"] = [{"events": 1000, "seconds": 6.0}]
    samples["musik, 2 ranks, optimistic"] = [{"events": 2000, "seconds": 1.0}]
    save(samples, tmp_path / "headline.json")
    assert load(tmp_path / "headline.json")[0] == samples
    main(["--redraw", "--results", str(tmp_path)])
    cells = cells_of(capsys.readouterr().out)
    assert cells["What"] == ["Measured", "Fastest runs"]
    assert cells["Plain handler over SimPy"] == ["6.00 (6.00 to 6.00)", "6.00"]
    assert cells["Two ranks over one, optimistic"] == ["2.00 (2.00 to 2.00)", "2.00"]
    assert cells["Compiled handler over ROOT-Sim"] == ["not measured", ""]


def lookahead_samples(seconds=1.0):
    """Without ROOT-Sim. All run at twice SimPy's rate."""
    sample = {"events": 1000, "seconds": seconds, "executed": 1000, "rolled_back": 0}
    samples = {name: [sample] for name in lookahead.trials() if "ROOT-Sim" not in name}
    return samples | {"SimPy": [{"events": 1000, "seconds": 2 * seconds}]}


def test_the_table_of_lookaheads_is_of_the_fastest_runs(tmp_path, capsys):
    samples = extended(lookahead_samples(seconds=3.0), lookahead_samples())
    samples["0, musik, 2 ranks, optimistic"][0] = {
        "events": 900,
        "seconds": 0.225,
        "executed": 1000,
        "rolled_back": 100,
    }
    save(samples, tmp_path / "lookahead.json")
    main(["--redraw", "--results", str(tmp_path)])
    cells = cells_of(capsys.readouterr().out)
    assert cells["Times SimPy"] == ["Lookahead 1", "Lookahead 0.01", "Lookahead 0.001", "Lookahead 0"]
    assert cells["musik, 2 ranks, optimistic"] == ["2.00 (0.0%)"] * 3 + ["8.00 (10.0%)"]
    assert cells["ROSS, 2 ranks, conservative"] == ["2.00"] * 3 + ["cannot run"]
    assert cells["Adaptive over the best fixed mode"] == ["1.00"] * 3 + ["0.250"]
    assert "ROOT-Sim, 1 thread" not in cells
    for image in ("speed.png", "study-lookahead.png"):
        assert (tmp_path / image).read_bytes().startswith(b"\x89PNG")


def test_rounds_are_added_only_to_those_of_the_same_contenders(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "draw", lambda results, folder: [])
    monkeypatch.setattr(Runner, "run", lambda self, trial: lookahead_samples()["1, musik, 1 rank"][0])
    monkeypatch.setattr("gc.collect", lambda: 0)  # which comes before each of hundreds of trials
    command = ["lookahead", "--rounds", "1", "--results", str(tmp_path)]

    def rounds_after(*more):
        main([*command, *more])
        return {len(rounds) for rounds in load(tmp_path / "lookahead.json")[0].values()}

    assert [rounds_after("--add"), rounds_after("--add")] == [{1}, {2}]
    with pytest.raises(SystemExit, match="Not measured: lookahead"):
        rounds_after("--add", "--ross", sys.executable)
    assert [rounds_after("--add"), rounds_after()] == [{3}, {1}]


def test_the_fastest_turn_is_the_one_with_the_cheapest_events():
    assert examples.least_cost([0.1, 1.0, 3.0], [0, 10, 60]) == 0.05
