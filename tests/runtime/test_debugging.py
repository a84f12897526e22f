"""Debuggers, and messages for a newcomer's first mistakes."""

import bdb
import dataclasses
import io
import pdb
import time
import traceback

import pytest
from tiny import Script, at, everywhere, failure, many, model_of

import musik
from musik.runtime import stall


@everywhere
@pytest.mark.parametrize("mistake", [lambda p, n: 1 / (n - 7), lambda p, n: p.send(0, -n)], ids=["raised", "refused"])
def test_a_post_mortem_lands_in_the_handler_with_its_locals(mistake, layout):
    error = failure(model_of(Script(), at(2.0, lambda self: mistake(self, 7))), **layout)
    frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    assert frame.f_code is mistake.__code__
    assert (frame.f_locals["n"], frame.f_locals["p"].id) == (7, 1)


class SlowTypist(io.StringIO):
    def readline(self):
        time.sleep(0.3)
        return "continue\n"


def test_no_stall_is_reported_at_a_prompt(monkeypatch, capsys):
    monkeypatch.setattr(stall, "PATIENCE", 0.05)
    screen = io.StringIO()

    def debug(_):
        pdb.Pdb(stdin=SlowTypist(), stdout=screen, nosigint=True, readrc=False).set_trace()

    musik.run(many(1, at, 1.0, debug))
    assert "(Pdb)" in screen.getvalue()
    assert capsys.readouterr().err == ""


def test_a_debugger_with_no_terminal_says_where_to_debug():
    def quit(_):
        raise bdb.BdbQuit

    assert 'transport="simulated"' in str(failure(model_of(at(1.0, quit))))


class Person(musik.SimProcess):
    def __init__(self, number):
        self.id = number


class Sampler(musik.SimProcess):
    def __init__(self, number):
        self.number, self.rng = number, None


@dataclasses.dataclass
class Agent(musik.SimProcess):
    id: int


@pytest.mark.parametrize(("kind", "name"), [(Person, "id"), (Sampler, "rng"), (Agent, "id")])
def test_an_attribute_that_the_kernel_sets_is_named(kind, name):
    with pytest.raises(AttributeError, match=f"{kind.__name__} assigned to its {name} attribute.*choose another name"):
        kind(3)


def test_a_class_that_only_may_assign_to_id_still_runs():
    class Wary(musik.SimProcess):
        def __init__(self, number=None):
            if number is not None:
                self.id = number

        def result(self):
            return self.id

    assert musik.run(many(2, Wary)).values == {0: 0, 1: 1}


def test_dir_has_every_public_name():
    assert set(musik.__all__) <= set(dir(musik))
