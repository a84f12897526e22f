"""No run destroys or cuts another's folder or checkpoint."""

import errno
import os
import shutil
import signal
import sys
import types
from pathlib import Path

import pytest
from commands import family, kill, script, started, survivors
from tiny import simulated

import musik
from musik.analysis.report.recording import Recording
from musik.cli.main import main
from musik.storage import checkpoint, locks

TUNING = {"pitch": 1, "echo": 0}  # what a user may change between a checkpoint and its resume

pytestmark = pytest.mark.filterwarnings("ignore:test_places.TUNING is not as it was")


class Bell(musik.SimProcess):
    def execute(self, event):
        self.record("ring", pitch=[TUNING["pitch"], float("nan"), {"b", "a"}])
        self.send(self.id, 1.0)

    def result(self):
        return self.now + TUNING["echo"]


def bell():
    model = musik.Model()
    model.schedule(model.add(Bell()), 0.0)
    return model


def held(result):
    return [row["time"] for row in result.records("ring")], result.values, result.reason


def whole(until):
    return list(range(until)), {0: until}, "until"


def resume(path, until, **options):
    with musik.Simulation.load(path, **options) as simulation:
        return simulation.run(until)


def saved_at(path):
    return checkpoint.read_manifest(path)["at"][0]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(locks, "_PATIENCE", 0.0)


@pytest.fixture
def finished():
    """A run that ended at 9, and the checkpoint "warm" of time 3."""
    with musik.Simulation(bell(), out="run", checkpoint="last") as simulation:
        simulation.run(3)
        simulation.save("warm")
        simulation.run(9)


@pytest.fixture
def lockless(monkeypatch):
    def flock(file, how):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def refuse_all_comers(cause):
    """While a run that has "run" and "last" is live."""
    os.symlink("run", "alias")
    shutil.copytree("last", "copy")
    for start in (
        lambda: musik.run(bell(), 1, out="run", overwrite=True),
        lambda: musik.run(bell(), 1, out="alias", overwrite=True),
        lambda: musik.run(bell(), 1, checkpoint="last", overwrite=True),
        lambda: resume("last", 9),
        lambda: resume("copy", 9, overwrite=True),
        lambda: resume("last", 9, out=None, checkpoint="last"),
        lambda: musik.Simulation(bell(), overwrite=True).save("last"),
    ):
        with pytest.raises(ValueError, match=cause):
            start()
    assert main(["resume", "last"]) == 1
    assert held(resume("last", 5, out=None)) == held(resume("copy", 5, out="branch")) == whole(5)


@pytest.mark.parametrize("locking", [True, False])
def test_a_live_run_keeps_its_places(request, locking):
    if not locking:
        request.getfixturevalue("lockless")
    with musik.Simulation(bell(), out="run", checkpoint="last", **simulated(2)) as first:
        first.run(3)
        refuse_all_comers("in use by a Simulation that is still open; close that")
        assert held(first.run(6)) == whole(6)
    assert held(resume("last", 8, checkpoint="last")) == held(musik.load("run")) == whole(8)


LIVE = """
import os, sys, time
import musik

class Bell(musik.SimProcess):
    def execute(self, event):
        self.record("ring")
        self.send(self.id, 1.0)

    def result(self):
        return self.now

model = musik.Model()
model.schedule(model.add(Bell()), 0.0)
simulation = musik.Simulation(model, out="run", checkpoint="last", ranks=int(sys.argv[1]))
simulation.run(3)
if sys.argv[1] == "1" and not os.fork():  # a worker, which outlives the kill
    time.sleep(60)
    os._exit(0)
print("paused", flush=True)
time.sleep(60)
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_another_interpreters_run_keeps_its_places_until_it_is_killed(tmp_path, monkeypatch, ranks):
    with started([sys.executable, script(tmp_path, LIVE), ranks], tmp_path) as program:
        assert program.stdout.readline() == "paused\n"
        refuse_all_comers("in use by a run that is still going")
        processes = family(program)
        try:
            program.send_signal(signal.SIGKILL)
            monkeypatch.setattr(locks, "_PATIENCE", 20.0)
            assert held(resume("last", 7, checkpoint="last")) == held(musik.load("run")) == whole(7)
        finally:
            kill(processes)
        assert not survivors(processes)


def test_windows_locks_a_byte_that_nobody_reads(monkeypatch, tmp_path):
    def locking(descriptor, mode, size):
        places.append(os.lseek(descriptor, 0, os.SEEK_CUR))
        if len(places) > 1:
            raise PermissionError(errno.EACCES, "Permission denied")

    places = []
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    locks.Lock(tmp_path / "free", "").release()
    assert places[0] > 0 and not (tmp_path / "free").exists()
    with pytest.raises(ValueError, match="still going"):
        locks.Lock(tmp_path / "taken", "")


def test_a_run_whose_folder_is_taken_from_under_it_fails_and_spoils_nothing(tmp_path):
    with musik.Simulation(bell(), out="run") as first:
        first.run(3)
        shutil.rmtree("run")
        musik.run(bell(), 2, out="run")
        with pytest.raises(ValueError, match="deleted, or taken by another run"):
            first.run(5)
    assert held(musik.load("run")) == whole(2)
    assert Recording(tmp_path / "run").end == 2


def test_a_refused_run_replaces_nothing(finished):
    with musik.Simulation(bell(), checkpoint="live"), pytest.raises(ValueError, match="in use"):
        musik.run(bell(), 1, out="run", checkpoint="live", overwrite=True)
    assert held(musik.load("run")) == whole(9)
    assert sorted(os.listdir()) == ["last", "run", "warm"]


def test_a_look_at_an_early_checkpoint_cuts_nothing(finished, capsys, tmp_path):
    with musik.Simulation.load("warm") as look:
        assert [held(look.run(until)) for until in (3, 5)] == [whole(3), whole(5)]
        look.save("fifth")
    assert capsys.readouterr().err.count("a run that went further, to time 9") == 1
    with musik.Simulation.load("last") as look:
        look.save("copy")
    assert held(musik.load("run")) == whole(9)
    assert (Recording(tmp_path / "run").part, Recording(tmp_path / "run").reason) == (1, "until")
    assert held(resume("fifth", 12)) == held(musik.load("run")) == whole(12)
    assert held(resume("warm", 4, overwrite=True)) == held(musik.load("run")) == whole(4)


@pytest.mark.parametrize(("changed", "until"), [("pitch", 9), ("pitch", 12), ("echo", 9), ("echo", 12)])
def test_a_branch_that_goes_another_way_does_not_replace_a_finished_one(finished, monkeypatch, capsys, changed, until):
    before = repr(musik.load("run").records("ring"))
    monkeypatch.setitem(TUNING, changed, 2)
    assert held(resume("warm", until))[0] == list(range(until))
    assert "holds other results than this run's" in capsys.readouterr().err
    assert (repr(musik.load("run").records("ring")), musik.load("run").values) == (before, {0: 9})


def test_a_branch_that_repeats_it_goes_on_in_its_folder(finished, capsys):
    for until in (9, 12):
        assert held(resume("warm", until, **simulated(2))) == held(musik.load("run")) == whole(until)
    assert capsys.readouterr().err == ""


def test_a_branchs_own_folder_is_another_runs_to_its_sibling(finished):
    resume("warm", 5, out="branch")
    resume("last", 11, checkpoint="last")
    with pytest.raises(ValueError, match="output of another run"):
        resume("last", 12, out="branch")
    assert held(musik.load("branch")) == whole(5)
    assert held(resume("last", 12, out="branch", overwrite=True)) == held(musik.load("branch")) == whole(12)


def test_a_mended_model_goes_on_in_the_folder_of_its_failure(monkeypatch):
    with musik.Simulation(bell(), out="run") as simulation:
        simulation.run(3)
        simulation.save("warm")
        simulation.run(6)
        monkeypatch.delitem(TUNING, "pitch")
        with pytest.raises(musik.ModelError):
            simulation.run(9)
    monkeypatch.setitem(TUNING, "pitch", 2)
    resume("warm", 4)
    assert held(musik.load("run")) == (list(range(6)), {}, "failed")
    resume("warm", 8)
    assert [row["pitch"][0] for row in musik.load("run").records("ring")] == [1] * 3 + [2] * 5


def test_checkpoints_go_only_over_those_that_led_to_them(finished):
    resume("warm", 5, out=None, checkpoint="side")
    for start, path in (("warm", "last"), ("warm", "side"), ("last", "side")):
        with pytest.raises(ValueError, match=r"a later checkpoint of this run, or another branch.*overwrite"):
            resume(start, 20, out=None, checkpoint=path)
    assert (saved_at("last"), saved_at("side")) == (9, 5)
    resume("side", 6, out=None, checkpoint="warm")
    resume("warm", 7, out=None, checkpoint="last", overwrite=True)
    assert (saved_at("warm"), saved_at("last")) == (6, 7)


def test_a_later_checkpoint_of_the_same_instant_is_no_ancestor():
    with musik.Simulation(bell()) as simulation:
        simulation.save("base")
        simulation.schedule(0, 0.5)
        simulation.save("treated")
    with pytest.raises(ValueError, match="a later checkpoint of this run"):
        resume("base", 1, checkpoint="treated")
    with musik.Simulation.load("base") as simulation:
        simulation.save("treated")
    assert held(resume("treated/replaced", 1))[0] == [0, 0.5]


def test_a_save_sets_aside_what_is_not_its_own(finished, capsys):
    with musik.Simulation.load("warm", out=None) as simulation:
        for until in (4, 5):
            simulation.run(until)
            simulation.save("last")
    assert capsys.readouterr().err.count("which is now in") == 1
    assert held(resume("last/replaced", 9)) == whole(9)
    with musik.Simulation(bell()) as simulation:
        simulation.save("last")
    assert (saved_at("last"), saved_at("last/replaced")) == (0, 5)
    with musik.Simulation(bell(), overwrite=True) as simulation:
        simulation.save("warm")
    assert not os.path.exists("warm/replaced")


@pytest.mark.parametrize("saved", ["run", ".", "link", "run/records/saved", "link/values"])
def test_out_and_checkpoint_may_not_overlap(saved):
    os.mkdir("run")
    os.symlink("run", "link")
    with pytest.raises(ValueError, match="side by side"):
        musik.run(bell(), 1, out="run", checkpoint=saved)
    assert os.listdir("run") == []


def test_a_checkpoint_may_lie_in_its_runs_folder():
    musik.run(bell(), 3, out="run", checkpoint="run/saved")
    assert held(resume("run/saved", 5, checkpoint="run/saved")) == held(musik.load("run")) == whole(5)


def test_nothing_is_written_among_a_runs_files(finished, capsys):
    os.symlink("run/run.json", "page.html")
    for command in (
        ["report", "run", "-o", "page.html"],
        ["report", "run", "--perfetto", "last/checkpoint.json"],
        ["export", "run", "--to", "run/values", "--overwrite"],
        ["run", "ping", "--out", "run/telemetry/more"],
        ["compare", "ping", "--csv", "run/run.json"],
    ):
        assert main(command) == 1
        assert "is among the files of the" in capsys.readouterr().err
    with pytest.raises(ValueError, match="among the files"):
        musik.Simulation(bell()).save("run/records/saved")
    assert main(["export", "run", "--to", "run"]) == main(["resume", "last"]) == main(["resume", "last"]) == 0
    assert held(musik.load("run")) == whole(9)


def test_the_users_files_stay_though_their_names_are_like_musiks(finished):
    names = ["generation-1/model", "generation-202401011200/best", "replaced.new/notes", "checkpoint.json.my.new"]
    mine = [*(Path("last", name) for name in names), Path("run/values/notes"), Path("run/lock")]
    mine += [Path("last/replaced/run/notes"), Path("new/generation-1/best")]
    with musik.Simulation(bell()) as simulation:
        simulation.save("last")
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    with pytest.raises(ValueError, match="is not a checkpoint"):
        musik.run(bell(), 1, checkpoint="new")
    with musik.Simulation.load("warm") as simulation:
        simulation.run(10)
        simulation.save("last")
    assert [path for path in mine if not path.exists()] == []
    assert held(resume("last/replaced", 2)) == whole(2)


def test_a_result_says_that_its_folder_was_overwritten():
    results = musik.run(bell(), 3, out="run"), musik.load("run")
    musik.run(bell(), 5, out="run", overwrite=True)
    for result in results:
        with pytest.raises(ValueError, match="has since been overwritten"):
            result.records("ring")


def test_a_folder_on_another_drive_is_found(monkeypatch):
    def relpath(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", relpath)
        musik.run(bell(), 3, out="run", checkpoint="last")
    assert held(resume("last", 5)) == whole(5)
