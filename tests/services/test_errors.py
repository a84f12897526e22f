"""An exception is held until its event commits, and then ends the run on every rank."""

import sys
import threading

import pytest
from tiny import Laggard, Script, at, everywhere, failure, many, model_of, simulated

import musik


class Fragile(musik.SimProcess):
    """Ticks for ever, but for process 1, which fails in one hook."""

    def __init__(self, hook):
        self.hook = hook

    def maybe_fail(self, hook):
        if self.id == 1 and hook == self.hook:
            raise KeyError(hook)

    def init(self):
        self.maybe_fail("init")
        self.send(self.id, 1.0)

    def execute(self, event):
        self.send((self.id + 1) % 3, 1.0)
        if self.now >= 3:
            self.maybe_fail("execute")

    def commit(self, event):
        if self.now >= 4:
            self.maybe_fail("commit")

    def result(self):
        self.maybe_fail("result")


@everywhere
@pytest.mark.parametrize(("hook", "time"), [("init", 0.0), ("execute", 3.0), ("commit", 4.0), ("result", 9.0)])
def test_an_exception_in_any_hook_ends_the_run(hook, time, layout):
    error = failure(many(3, Fragile, hook), 9.0 if hook == "result" else 1e9, **layout)
    assert (error.process, error.time) == (1, time)
    assert repr(error.__cause__) == f"KeyError('{hook}')"
    assert str(error).startswith(f"Fragile 1 at time {time} failed: KeyError")


@everywhere
def test_the_traceback_is_the_models_own(layout):
    (text,) = failure(many(3, Fragile, "execute"), **layout).__notes__
    assert 'self.maybe_fail("execute")' in text
    assert "raise KeyError(hook)" in text
    assert text.count('  File "') == 2


@everywhere
@pytest.mark.parametrize(
    ("factory", "words"),
    [
        (lambda i: Script() if i != 2 else 1 / 0, "Setting up process 2 failed: ZeroDivisionError"),
        (lambda i: Script() if i != 2 else None, "the factory gave None for process 2"),
        (lambda i: Script() if i != 2 else sys.exit(3), "SystemExit"),
    ],
)
def test_a_factory_that_fails_ends_the_run(factory, words, layout):
    model = musik.Model()
    model.add_many(4, factory)
    error = failure(model, **layout)
    assert error.process == 2
    assert words in str(error)


def test_a_factory_must_give_fresh_objects():
    shared = Script()
    assert "a factory must return a fresh object" in str(failure(many(2, lambda: shared)))


@everywhere
def test_of_a_failed_init_and_a_failed_factory_the_same_one_wins_on_any_layout(layout):
    model = model_of(Script(lambda self: 1 / 0))
    model.add_many(1, lambda _: 1 / 0)
    assert failure(model, **layout).process == failure(model).process


@everywhere
def test_of_several_errors_the_first_by_instant_and_then_by_id_wins(layout):
    def crash(self, event):
        if event.data == "next step":
            self.send(self.id, 0.0)
        else:
            raise ValueError

    model = many(6, Script, None, crash, 10.0)
    for pid, time, data in [(0, 2.5, None), (1, 2.0, "next step"), (5, 2.0, None), (4, 2.0, None)]:
        model.schedule(pid, time, data, priority=-pid)
    error = failure(model, **layout)
    assert (error.process, error.time) == (4, 2.0)


@everywhere
def test_prints_end_at_the_error(layout, capsys):
    def chat(self, event):
        self.print(self.id, self.now)
        assert (self.id, self.now) != (1, 2.0)
        self.send(self.id, 1.0)

    failure(many(3, Script, lambda self: self.send(self.id, 1.0), chat, 10.0), **layout)
    assert capsys.readouterr().out.splitlines() == ["0 1.0", "1 1.0", "2 1.0", "0 2.0", "1 2.0"]


@pytest.mark.parametrize(
    "protest",
    [lambda p: 1 / 0, lambda p: p.send(99, 1.0), lambda p: sys.exit(1), lambda p: p.stop(), lambda p: p.terminate()],
    ids=["exception", "broken rule", "exit", "stop", "terminate"],
)
def test_what_only_speculation_provokes_vanishes(protest):
    provoked = []

    class Door(musik.OptimisticProcess):
        unlocked = False

        def execute(self, event):
            if event.data == "key":
                self.unlocked = True
            elif not self.unlocked:
                provoked.append(self.now)
                protest(self)

        def result(self):
            return self.now

    model = many(1, Door)
    model.add(Laggard(1.0, data="key"))
    model.schedule(0, 2.0)
    model.schedule(0, 3.0)
    result = musik.run(model, **simulated(2))
    assert provoked
    assert (result.values, result.reason) == ({0: 3.0}, "drained")


@everywhere
def test_an_error_past_the_end_time_waits_for_the_run_to_get_there(layout):
    with musik.Simulation(model_of(Script(), at(5.0, lambda self: 1 / 0)), **layout) as simulation:
        assert simulation.run(5.0).reason == "until"
        with pytest.raises(musik.ModelError):
            simulation.run(6.0)
        with pytest.raises(musik.RunError, match="has failed; start another"):
            simulation.run(7.0)


@everywhere
def test_an_error_past_a_stop_never_happens(layout):
    model = model_of(at(1.0, lambda self: self.stop(1.0)), at(2.0, lambda self: 1 / 0))
    assert musik.run(model, **layout).reason == "stopped"


@everywhere
def test_an_exception_that_cannot_be_pickled_is_still_reported(layout):
    def crash(self):
        raise LookupError("no such row", threading.Lock())

    error = failure(model_of(Script(), at(1.0, crash)), **layout)
    assert isinstance(error.__cause__, LookupError)
    assert "no such row" in str(error)


@everywhere
def test_an_exception_that_cannot_be_printed_is_still_reported(layout):
    class Mute(Exception):
        def __str__(self):
            return self.detail

    def crash(self):
        raise Mute

    assert failure(model_of(Script(), at(1.0, crash)), **layout).process == 1


@everywhere
def test_a_result_that_cannot_be_pickled_is_an_error(layout):
    assert failure(many(2, type("Locked", (Script,), {"result": lambda self: threading.Lock()})), **layout).process == 0


@everywhere
def test_an_interrupt_is_not_held(layout):
    def interrupt(self):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        musik.run(model_of(at(1.0, interrupt)), **layout)


@everywhere
def test_a_handler_may_catch_a_refusal_and_go_on(layout):
    def persist(self):
        with pytest.raises(musik.ModelError):
            self.send(0, 1.0, threading.Lock())
        self.send(0, 1.0, "plain")

    assert musik.run(model_of(Script(), at(1.0, persist)), **layout).values[0] == [(2.0, 1, "plain")]
