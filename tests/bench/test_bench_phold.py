"""The PHOLD benchmark measures the right model and reports it truly. Nothing here depends on a time."""

import sys

import pytest

from bench import standard
from bench.__main__ import main
from bench.pairing import Spread, interleave, ratio
from bench.runner import Runner, load, save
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


def test_kept_results_are_reported_and_drawn_without_measuring(tmp_path, capsys):
    samples = {name: [{"events": 1000, "seconds": 1.0}] for name in standard.HEADLINE if "ROOT-Sim" not in name}
    samples["SimPy"] = [{"events": 1000, "seconds": 6.0}]
    samples["musik, 2 ranks, optimistic"] = [{"events": 2000, "seconds": 1.0}]
    save(samples, tmp_path / "headline.json")
    assert load(tmp_path / "headline.json")[0] == samples
    main(["--redraw", "--results", str(tmp_path)])
    rows = [[cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines() if "|" in line]
    cells = {row[1]: row[2:-1] for row in rows}
    assert cells["What"] == ["Measured", "Fastest runs"]
    assert cells["Plain handler over SimPy"] == ["6.00 (6.00 to 6.00)", "6.00"]
    assert cells["Two ranks over one, optimistic"] == ["2.00 (2.00 to 2.00)", "2.00"]
    assert cells["Compiled handler over ROOT-Sim"] == ["not measured", ""]
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
