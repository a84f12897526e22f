"""Run folders: records stream to disk, and read back as one ordered result."""

import json
import os
import shutil
import sys
import tracemalloc

import pytest
from commands import SAMPLES
from tiny import at, everywhere, many, model_of, simulated
from trials import outcome_of

import musik

sys.path.append(str(SAMPLES))
import town


@pytest.fixture(scope="module")
def unbroken():
    return outcome_of(musik.run(town.build()))


@pytest.fixture
def halfway(tmp_path):
    """A checkpoint at time 6, of a run whose folder goes on to 9."""
    with musik.Simulation(town.build(), out=tmp_path / "run", **simulated()) as simulation:
        simulation.run(6)
        simulation.save(tmp_path / "saved")
        simulation.run(9)
        simulation.save(tmp_path / "later")
    return tmp_path


def resume(path, **options):
    with musik.Simulation.load(path, **options) as simulation:
        return outcome_of(simulation.run())


@everywhere
def test_a_folder_holds_the_result(tmp_path, unbroken, layout):
    result = musik.run(town.build(), out=tmp_path / "a/run", **layout)
    loaded = musik.load(tmp_path / "a/run")
    assert outcome_of(result) == outcome_of(loaded) == unbroken
    assert (loaded.stats, loaded.rank_stats) == (result.stats, result.rank_stats)
    assert len(list(tmp_path.glob("a/run/records/*-rank-*"))) == layout.get("ranks", 1)
    index = json.loads((tmp_path / "a/run/run.json").read_text())
    assert (index["seed"], index["musik"], index["options"]["sync"]) == (11, musik.__version__, layout.get("sync"))


def test_a_folder_has_the_results_statistics_though_memory_grows(tmp_path, monkeypatch):
    monkeypatch.setattr(musik.runtime.rank, "_peak_memory", iter(range(10**6)).__next__)
    result = musik.run(town.build(), 3, out=tmp_path)
    assert musik.load(tmp_path).rank_stats == result.rank_stats


def test_an_earlier_result_does_not_grow(tmp_path):
    with musik.Simulation(town.build(), out=tmp_path) as simulation:
        early = simulation.run(6)
        simulation.run()
    assert outcome_of(early) == outcome_of(musik.run(town.build(), 6))


def test_nothing_is_overwritten_unasked(tmp_path, unbroken):
    run = tmp_path / "run"
    musik.run(town.build(), out=run)
    with pytest.raises(ValueError, match=r"another run.*overwrite"):
        musik.run(town.build(), 1, out=run)
    assert outcome_of(musik.load(run)) == unbroken
    with pytest.raises(ValueError, match="not a run folder"):
        musik.run(town.build(), 1, out=tmp_path, overwrite=True)
    (run / "notes.txt").write_text("mine")
    musik.run(town.build(), 1, out=run, overwrite=True)
    assert outcome_of(musik.load(run)) == outcome_of(musik.run(town.build(), 1))
    assert (run / "notes.txt").read_text() == "mine"


def test_a_resume_neither_loses_nor_doubles_a_row(halfway, unbroken):
    for path in halfway.glob("run/records/*-rank-*"):
        with path.open("ab") as file:
            file.write(b"half a frame")
    for name in ("saved", "later"):
        assert resume(halfway / name, **simulated(2)) == outcome_of(musik.load(halfway / "run")) == unbroken


def test_a_resume_can_go_to_another_folder_or_to_none(halfway, unbroken):
    assert resume(halfway / "saved", out=None) == unbroken
    assert resume(halfway / "saved", out=halfway / "copy") == outcome_of(musik.load(halfway / "copy")) == unbroken
    assert outcome_of(musik.load(halfway / "run")) == outcome_of(musik.run(town.build(), 9))


def test_records_in_a_checkpoint_go_to_a_folder_that_is_given_later(tmp_path, unbroken):
    musik.run(town.build(), 6, checkpoint=tmp_path / "saved", **simulated())
    assert resume(tmp_path / "saved", out=tmp_path / "run", **simulated(2)) == unbroken
    assert outcome_of(musik.load(tmp_path / "run")) == unbroken


def test_a_resume_says_when_its_records_are_gone(halfway, unbroken):
    shutil.move(halfway / "run", halfway / "moved")
    with pytest.raises(ValueError, match=r"no run folder.*--out"):
        resume(halfway / "saved")
    musik.run(town.build(), 1, out=halfway / "run")
    with pytest.raises(ValueError, match="now holds another run"):
        resume(halfway / "saved")
    assert resume(halfway / "saved", out=halfway / "moved") == unbroken


@pytest.mark.parametrize("place", [0, 9, 17, 100, -1])
def test_damage_is_refused(halfway, place):
    path = next(halfway.glob("run/records/*-rank-1"))
    data = bytearray(path.read_bytes())
    data[place] ^= 0x10
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"damaged: .*rank-1 does not match its checksum"):
        outcome_of(musik.load(halfway / "run"))
    os.truncate(path, 50)
    for read in (lambda: musik.load(halfway / "run"), lambda: resume(halfway / "saved")):
        with pytest.raises(ValueError, match="cut short"):
            read()


def test_a_failed_run_keeps_its_records(tmp_path):
    model = model_of(at(1.0, lambda self: self.record("note", n=1)), at(2.0, lambda self: 1 / 0))
    with pytest.raises(musik.ModelError):
        musik.run(model, out=tmp_path, **simulated())
    result = musik.load(tmp_path)
    assert (result.reason, result.records("note")) == ("failed", [{"time": 1.0, "process": 0, "n": 1}])


def test_a_run_that_is_going_can_be_read(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr(musik.runtime.engine, "_INDEX_EVERY", 0.0)
    monkeypatch.setattr(musik.runtime.engine, "_LEG", 0.01)
    seen = []
    with musik.Simulation(town.build(), out=tmp_path, **simulated()) as simulation:
        simulation.run(progress=lambda _: seen.append(outcome_of(musik.load(tmp_path))))
    assert seen[-1].records and {outcome.reason for outcome in seen} == {"unfinished"}
    for outcome in seen:
        for kind, rows in outcome.records.items():
            assert rows == unbroken.records[kind][: len(rows)]


def test_gather_none_leaves_the_values_in_the_folder(tmp_path, unbroken):
    assert musik.run(town.build(), out=tmp_path, gather="none", **simulated()).values == {}
    assert outcome_of(musik.load(tmp_path)) == unbroken


class Chatterer(musik.SimProcess):
    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.record("line", text=f"{self.now:1000}")
        self.send(self.id, 1.0)


def test_records_are_written_and_read_without_being_held(tmp_path, monkeypatch):
    monkeypatch.setattr(musik.runtime.engine, "_LEG", 0.005)
    musik.run(many(2, Chatterer), 2, out=tmp_path / "warm")
    tracemalloc.start()
    try:
        result = musik.run(many(2, Chatterer), 2001, out=tmp_path / "run", **simulated(2, sync="conservative"))
        assert sum(len(row["text"]) for row in result.iter_records("line")) == 4_000_000
        assert tracemalloc.get_traced_memory()[1] < 1_500_000
    finally:
        tracemalloc.stop()
