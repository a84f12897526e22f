"""Which resumed runs take over the folder that they find, and which leave it as it is."""

import contextlib
import os
from pathlib import Path

import pytest
from tiny import simulated

import musik

WORLD = {}  # what a user may change between a checkpoint and its resume

pytestmark = pytest.mark.filterwarnings("ignore:test_succession.WORLD is not as it was")


class Counter(musik.SimProcess):
    count, gain = 0, 1

    def execute(self, event):
        if self.now == WORLD["bug"]:
            raise RuntimeError("a bug")
        if event.data == "stop" or self.now == WORLD["stop"]:
            self.stop()
        elif event.data is not None:
            self.gain = event.data
        else:
            self.count += self.gain * WORLD["gain"]
            if WORLD["records"]:
                self.record("count", count=self.count)
            if self.now < WORLD["last"]:
                self.send(self.id, 1.0)

    def result(self):
        return self.count


class Killed(Exception):
    pass


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    WORLD.update(bug=None, stop=None, gain=1, records=True, last=100)


@contextlib.contextmanager
def first(**options):
    """A run that is at time 3, where it has saved "warm"."""
    model = musik.Model()
    model.schedule(model.add(Counter()), 0.0)
    with musik.Simulation(model, out="run", **options) as simulation:
        simulation.run(3)
        simulation.save("warm")
        yield simulation


def cut_off(simulation, reason, until=9):
    """Leave the folder as a run does that has got as far as `until`."""
    if reason == "failed":
        WORLD["bug"] = until
        with pytest.raises(musik.ModelError):
            simulation.run(until + 1)
        WORLD["bug"] = None
        return

    def result():
        simulation._engine.persistence.publish(reason, {})
        raise Killed

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(simulation._engine, "result", result)
        patch.setattr(simulation._engine, "checkpoint", lambda: None)
        simulation.run(until)


def held(result=None):
    result = result or musik.load("run")
    return [row["count"] for row in result.records("count")], result.values, result.reason


def resume(path, until, *inputs, **options):
    with musik.Simulation.load(path, **options) as simulation:
        for time, data in inputs:
            simulation.schedule(0, time, data)
        return held(simulation.run(until))


def contents():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}


@pytest.mark.parametrize("ending", ["until", "failed"])
def test_a_look_changes_nothing(ending, capsys):
    with first() as simulation:
        simulation.run(9)
        simulation.save("end")
        if ending == "failed":
            cut_off(simulation, ending)
    before, _ = contents(), capsys.readouterr()
    with musik.Simulation.load("end") as look:
        assert held(look.result())[:2] == (list(range(1, 10)), {0: 9})
        look.save("copy")
    assert (contents(), capsys.readouterr().err) == (before, "")


@pytest.mark.parametrize("reason", ["unfinished", "interrupted", "failed"])
def test_a_what_if_leaves_the_folder_of_a_run_that_was_cut_off(reason, capsys):
    with first() as simulation:
        cut_off(simulation, reason)
    resume("warm", 20, (5, "stop"))
    resume("warm", 20, (5, 7), checkpoint="branch")
    resume("branch", 30)
    assert held() == (list(range(1, 10)), {}, reason)
    assert capsys.readouterr().err.count("is not entered there") == 3
    assert resume("warm", 12) == held() == (list(range(1, 13)), {0: 12}, "until")


@pytest.mark.parametrize(("reason", "taken"), [("unfinished", False), ("interrupted", False), ("failed", True)])
@pytest.mark.parametrize("change", [{"stop": 5}, {"gain": 2}])
def test_a_changed_model_replaces_only_a_failure(reason, taken, change):
    with first() as simulation:
        simulation.run(6)
        cut_off(simulation, reason)
    before = held()
    WORLD.update(change)
    result = resume("warm", 12)
    assert held() == (result if taken else before)


def test_a_killed_run_need_not_repeat_what_came_after_its_last_save():
    with first(checkpoint="last") as simulation:
        simulation.schedule(0, 5, 2)
        cut_off(simulation, "unfinished")
    assert resume("last", 12, (5, 3), checkpoint="last") == held()


def test_a_failed_extension_does_not_lay_a_finished_run_open():
    with first() as simulation:
        simulation.run(6)
        simulation.save("late")
    with musik.Simulation.load("late") as simulation:
        cut_off(simulation, "failed")
    WORLD["gain"] = 2
    resume("warm", 12)
    assert held() == (list(range(1, 10)), {}, "failed")
    assert resume("late", 12) == held()


def test_a_mended_model_is_given_the_same_inputs_again():
    with first() as simulation:
        simulation.schedule(0, 4, 2)
        cut_off(simulation, "failed")
    WORLD["gain"] = 2
    assert resume("warm", 12, (4, 2), (10, 3)) == held()


@pytest.mark.parametrize("layout", [{}, simulated(2)], ids=["one", "two"])
def test_values_are_compared_by_a_run_that_goes_further(layout):
    WORLD["records"] = False
    with first() as simulation:
        simulation.run(9)
    resume("warm", 12, (5, 7), checkpoint="branch", **layout)
    resume("branch", 15)
    assert held() == ([], {0: 9}, "until")
    assert resume("warm", 12, **layout) == held() == ([], {0: 12}, "until")


@pytest.mark.parametrize("drains", [False, True])
def test_a_control_loop_that_repeats_its_inputs_gets_its_folder_back(drains, capsys):
    def control(simulation, times):
        for time in times:
            simulation.schedule(0, time + 0.5, None if drains else time)
            result = simulation.run() if drains else simulation.run(time + 1)
        return held(result)

    WORLD["last"] = 2 if drains else 100
    with first() as simulation:
        control(simulation, range(3, 5))
    with musik.Simulation.load("warm") as simulation:
        assert control(simulation, range(3, 7)) == held()
        simulation.save("end")
    with musik.Simulation.load("end") as simulation:
        simulation.schedule(0, 8, None)
        assert held(simulation.run(10)) == held()
    assert "other results" not in capsys.readouterr().err


def test_a_run_that_drains_before_its_next_input_has_not_gone_another_way():
    WORLD["last"] = 2
    with first() as simulation:
        simulation.schedule(0, 4)
        simulation.run(6)
    with musik.Simulation.load("warm") as simulation:
        simulation.run()
        simulation.schedule(0, 4)
        simulation.schedule(0, 7)
        assert held(simulation.run(9)) == held()
