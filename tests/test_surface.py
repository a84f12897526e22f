"""The public surface: the same in both forms, and typed."""

import copy
import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from tiny import Script, everywhere, model_of

import musik
from musik._package import PUBLIC
from musik.options import Options


def surface():
    """Each public class's members, and whether it can be subclassed."""
    found = {}
    for package in map(importlib.import_module, PUBLIC):
        for name in package.__all__:
            thing = getattr(package, name)
            members = dir(thing) if isinstance(thing, type) else []
            found[name] = [member for member in members if not member.startswith(("_", "kernel_"))]
            found[name] += ["a base"] * (isinstance(thing, type) and bool(thing.__flags__ & 1 << 10))
    return found


ON_INSTANCES = {"id", "index", "kernel", "inbox", "process"}  # a compiled `Process` shows these on its class too


@pytest.mark.skipif(not musik.COMPILED, reason="it takes the compiled form to compare with")
def test_both_forms_have_the_same_members():
    program = "import json, musik, test_surface; assert not musik.COMPILED; print(json.dumps(test_surface.surface()))"
    environment = {**os.environ, "MUSIK_PURE": "1", "PYTHONPATH": str(Path(__file__).parent)}
    pure = json.loads(subprocess.check_output([sys.executable, "-c", program], env=environment))
    for name, members in surface().items():
        hidden = ON_INSTANCES if name == "Process" or name.endswith("Host") else set()
        assert set(members) - hidden == set(pure[name]) - hidden, name


class Antithetic(musik.Rng):
    def __init__(self, seed):
        super().__init__(seed, 0)
        self.calls = 0

    def random(self):
        self.calls += 1
        return 1.0 - super().random()


class Labelled(musik.Event):
    pass


class Counting(musik.Inbox):
    puts = 0

    def put(self, message):
        self.puts += 1
        return super().put(message)


class Urgent(musik.core.Message):
    pass


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_subclasses_work_and_are_copied_whole(duplicate):
    rng, plain = Antithetic(7), musik.Rng(7, 0)
    assert rng.uniform(0.0, 1.0) == 1.0 - plain.random()
    rng = duplicate(rng)
    assert (rng.random(), rng.calls) == (1.0 - plain.random(), 2)

    event = Labelled(1.0, 2, 3, [4])
    event.label = "mine"
    event = duplicate(event)
    assert (type(event), event.label, event.priority, event.data) == (Labelled, "mine", 3, [4])

    inbox = Counting()
    inbox.put(Urgent(0, (2.0, 3), 1, 0, "word"))
    inbox = duplicate(inbox)
    assert (inbox.puts, type(inbox.contents()[0]), inbox.take().data) == (1, Urgent, "word")


@everywhere
def test_a_subclass_of_rng_is_state(layout):
    def start(self):
        self.own = Antithetic(self.id)
        self.send(self.id, 1.0)

    def react(self, event):
        self.send(self.rng.randrange(4), self.own.random(), self.own.calls)

    model = model_of(*[Script(start, react) for _ in range(4)])
    result = musik.run(model, 30, **layout)
    assert result.values == musik.run(model, 30).values
    assert result.stats.rolled_back > 0 or layout.get("sync") != "optimistic"


def test_a_bare_process_can_be_added():
    assert musik.run(model_of(musik.core.Process())).reason == "drained"


def test_an_event_takes_a_type():
    assert (musik.Event[int].__origin__, musik.Event[int](1.0, 2, data=3).data) == (musik.Event, 3)


def test_the_typed_options_are_the_options():
    assert list(musik.RunOptions.__annotations__) == list(Options.__annotations__)


TYPED = """
from dataclasses import dataclass

import musik


@dataclass
class Job:
    size: int


class Desk(musik.SimProcess):
    lookahead = 1

    class Host(musik.OptimisticHost):
        process: "Desk"

        def may_speculate(self, time: float) -> bool:
            return self.ahead < self.process.depth and super().may_speculate(time)

        def lookahead_at(self, time: float) -> str:  # wrong
            return "soon"

    depth = 2

    def execute(self, event: musik.Event[Job]) -> None:
        self.send(self.id, event.data.size)
        self.send(self.id, event.data.sise)  # wrong

    def commit(self, event: musik.Event) -> None:
        print(event.data.anything)


class Combined(musik.BagProcess, musik.ReversibleProcess, Desk):
    pass


musik.run(musik.Model(), 5, ranks=2, sync="mixed", placement=lambda pid, ranks: 0, out="folder")
musik.run(musik.Model(), synk="mixed")  # wrong
musik.run(musik.Model(), sync="optimist")  # wrong
musik.Simulation(musik.Model(), saving="copied")  # wrong
musik.Simulation.load("saved", rank=2)  # wrong
musik.Modle()  # wrong
"""


@pytest.mark.skipif(not musik.COMPILED, reason="mypy reads the same source for both forms")
def test_mypy_finds_the_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "typed.py").write_text(TYPED)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "typed.py")]
    said = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True).stdout
    found = {int(line.split(":")[1]) for line in said.splitlines() if ": error:" in line}
    assert found == {number for number, line in enumerate(TYPED.splitlines(), 1) if line.endswith("# wrong")}, said
