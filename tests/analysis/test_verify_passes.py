"""The later passes of `musik.verify`: each finds a planted mistake that the passes before it let through."""

import importlib
import json
import math
import os
import shutil
import string
import sys
import sysconfig
import threading
import warnings

import planted_mistakes as planted
import pytest
from commands import MUSIK, finish, script
from planted_mistakes import UNTIL, N, Node, many

import musik
from musik.analysis.verify import PASSES, compiled, examine, passes
from musik.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::musik.ModelWarning")
needs_compiled_core = pytest.mark.skipif(not musik.COMPILED, reason="a compiled model needs the compiled core")


@pytest.fixture(autouse=True)
def few_interpreters(monkeypatch):
    monkeypatch.setattr(passes, "_HASH_SEEDS", (1,))
    monkeypatch.setattr(passes, "_MORE_HASH_SEEDS", 1)


def check(model, *only, until=UNTIL, **more):
    return examine(model, until, 1, skip=[name for name in PASSES if name not in only], **more)


def notes(verdict):
    return "\n".join(verdict.notes)


@pytest.mark.parametrize(
    ("process", "kind", "name", "words"),
    [
        (planted.Draining, "result", "times", "A run that is paused"),
        (planted.Dropping, "move", "seen", "after it, 0."),
        (planted.Remade, "move", "seen", "after it, 0."),
        (planted.LosesConstant, "move", "weight", "; after it, nothing."),
        (planted.LosesPart, "move", "tariff.rate", "was 3; after it, nothing."),
        (planted.KeyedById, "move", "id", "A handler calls `id` (planted_mistakes.py, line"),
    ],
)
def test_a_mistake_that_a_move_shows(process, kind, name, words):
    (fault,) = check(many(process), "moves").faults
    assert (fault.kind, fault.name) == (kind, name)
    assert words in fault.text


def test_a_run_that_a_move_makes_endless_is_ended():
    assert [fault.kind for fault in check(many(planted.Restarting), "moves", until=math.inf).faults] == ["move"]


def test_what_can_move_is_moved_though_the_rest_can_be_neither_moved_nor_saved():
    model = many(planted.Dropping)
    model.add_many(1, lambda _: planted.Sleeper())
    assert [fault.kind for fault in check(model, "moves").faults] == ["move"]
    model = many(Node)
    model.add_many(1, lambda _: planted.Sleeper())
    verdict = check(model, "moves", "resume")
    assert not verdict.faults
    assert f"made {9 * N} moves" in verdict.checks[-1]
    assert "No Sleeper was moved: cannot pickle" in notes(verdict)
    assert "not resumed: the variable 'lock' in the generator Sleeper.run" in notes(verdict)


@pytest.mark.parametrize(
    ("process", "kind", "name", "words"),
    [
        (planted.SpoiltBySaving, "save", "seen", "after it, 0."),
        (planted.Unloadable, "resume", None, "KeyError: 'count'"),
        (planted.KeyedByHash, "resume", "hash", "A handler calls `hash`"),
        (planted.Listed, "resume", None, "data=1"),
    ],
)
def test_a_mistake_that_a_checkpoint_shows(process, kind, name, words):
    (fault,) = check(many(process), "moves", "resume").faults
    assert (fault.kind, fault.name) == (kind, name)
    assert words in fault.text


def test_a_dependence_on_the_pid():
    (fault,) = check(many(planted.ByPid), "moves", "interpreters").faults
    assert (fault.kind, fault.name) == ("interpreter", "os.getpid")


def test_an_interpreter_that_dies_is_a_fault():
    here = os.getpid()

    class Mortal(Node):
        def work(self, event):
            if os.getpid() != here:
                os._exit(7)

    (fault,) = check(many(Mortal), "interpreters").faults
    assert fault.kind == "error" and "ended with status 7" in fault.text


def test_a_setting_in_a_library(monkeypatch):
    monkeypatch.setattr(string, "digits", "01")
    (fault,) = check(many(planted.Lettered), "interpreters").faults
    assert fault.kind == "set_up"
    assert "data='01'" in fault.text and "data='0123456789'" in fault.text


def test_a_sound_model_with_a_setting_passes(monkeypatch, capfd, tmp_path):
    script(tmp_path, "print('a greeting', end='', flush=True)", "sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(planted, "SETTING", 2)
    verdict = check(many(planted.Portable), "moves", "interpreters", "resume", "compiled")
    assert (verdict.faults, len(verdict.checks)) == ([], 5)
    assert verdict.notes == [
        "These passes were skipped, as asked: ranks.",
        "No compiled form was compared with its source: the model has none; compile=True (--compile) makes one to try.",
    ]
    assert capfd.readouterr().out == ""


def test_a_warning_that_no_fault_explains_is_a_note(monkeypatch):
    class Misspelt(Node):
        class Host(musik.OptimisticHost):
            def may_speculat(self, time):
                return False

        def work(self, event):
            warnings.warn("the model's own", UserWarning, stacklevel=1)

    with pytest.warns(UserWarning, match="the model's own") as heard:
        verdict = check(many(Misspelt))
    assert {each.category for each in heard} == {UserWarning}
    assert not verdict.faults
    assert notes(verdict).count("did you mean may_speculate?") == 1


def test_a_setting_that_cannot_be_carried_is_named(monkeypatch):
    class Reading(Node):
        def work(self, event):
            return planted.SETTING == 1

    monkeypatch.setattr(planted, "SETTING", threading.Lock())
    verdict = check(many(Reading), "interpreters")
    assert [fault.kind for fault in verdict.faults] == ["set_up"]
    assert "planted_mistakes.SETTING cannot be given its present value" in notes(verdict)


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [("MUSIK_MPIEXEC", "no-such-launcher", "is not a program"), ("PMI_SIZE", "2", "itself a rank")],
)
def test_real_ranks_that_cannot_start_are_a_note(variable, value, words, monkeypatch):
    monkeypatch.setenv(variable, value)
    verdict = check(many(Node), "ranks")
    assert not verdict.faults
    assert "No real ranks were started" in notes(verdict) and words in notes(verdict)


def test_bad_arguments_are_refused(capsys):
    with pytest.raises(TypeError, match="needs a musik"):
        musik.verify(many, UNTIL)
    with pytest.raises(ValueError, match="no pass 'mpi' to skip; choose from 'moves'"):
        musik.verify(many(Node), UNTIL, skip=["mpi"])
    assert main(["verify", "ping", "--skip", "ranks,Moves"]) == 1
    assert "no pass 'Moves'" in capsys.readouterr().err


@pytest.mark.mpi
def test_a_table_that_factories_fill_is_missed_only_by_real_ranks(monkeypatch):
    monkeypatch.setattr(planted, "CAPACITIES", {})
    model = musik.Model(seed=3)
    model.add_many(N, planted.Enlisted)
    verdict = check(model, *PASSES)
    (fault,) = verdict.faults
    assert (fault.kind, fault.name, len(verdict.checks)) == ("ranks", "planted_mistakes.CAPACITIES", 5)
    assert len(planted.CAPACITIES) == N


def test_a_table_that_a_factory_fills_only_here_is_no_matter_of_set_up(monkeypatch):
    monkeypatch.setattr(planted, "CAPACITIES", {})
    (fault,) = check(planted.enlisted_by_a_closure(), "interpreters").faults
    assert (fault.kind, fault.name) == ("ranks", "planted_mistakes.CAPACITIES")


SCRIPT = """\
    import musik, planted_mistakes

    FACTOR = 1

    class Own(planted_mistakes.Portable):
        def work(self, event):
            return super().work(event), FACTOR

        def __reduce__(self):
            return Own, (), vars(self)

    FACTOR = planted_mistakes.SETTING = 2
    print(musik.verify(planted_mistakes.many(Own), planted_mistakes.UNTIL, seeds=1, skip=["interpreters"]))
"""


@pytest.mark.mpi
def test_a_script_passes_on_real_ranks_in_silence(tmp_path):
    shutil.copy(planted.__file__, tmp_path)
    done = finish([sys.executable, "-W", "error", script(tmp_path, SCRIPT)], tmp_path)
    assert done.returncode == 0, done.stderr
    assert "2 real ranks" in done.stdout and "from checkpoints" in done.stdout
    assert "noise" not in done.stdout and "warned" not in done.stdout and "Warning" not in done.stderr


TWO_FACED = """\
    import os

    import musik

    STEP, SKEWED, SHIFTED = 1, False, False
    with open(os.path.join(os.path.dirname(__file__), "start.txt")) as file:
        START = int(file.read())
    FAST = not __file__.endswith(".py")


    class Node(musik.SimProcess):
        def init(self):
            self.seen = START
            self.send(self.id, 1.0)

        def execute(self, event):
            self.seen += STEP + (SKEWED and FAST and self.now == 3.0)
            self.send(self.id, 1.0)

        def result(self):
            return self.seen

        def __getstate__(self):
            return [getattr(self, "seen", 0) + (SHIFTED and FAST)]

        def __setstate__(self, state):
            self.seen = state[0] - (SHIFTED and FAST)


    def build(skewed: bool = False, shifted: bool = False):
        global STEP, SKEWED, SHIFTED
        STEP, SKEWED, SHIFTED = 2, skewed, shifted
        model = musik.Model()
        model.add_many(2, lambda _: Node())
        return model
"""


def assert_skewed(fault):
    assert (fault["kind"], fault["name"], fault["time"]) == ("compiled", "seen", 3.0)
    versions = {line.split()[0]: line.split()[-1] for line in fault["text"].splitlines()[2:]}
    assert versions == {"source:": "16", "compiled:": "17"}


@needs_compiled_core
def test_the_compiled_form_is_compared_with_the_source(tmp_path, monkeypatch):
    """First by compiling it on request; then with that extension beside the source, so that it is compiled once."""

    def files():
        return {path: path.read_bytes() for path in folder.iterdir()}

    def command(*flags):
        quick = ["--until=5", "--seeds=1", "--skip=moves,interpreters", "--skip=ranks", "--json"]
        return json.loads(finish([*MUSIK, "verify", "faced.py", *quick, *flags], folder).stdout)

    (folder := tmp_path / "model").mkdir()
    script(folder, TWO_FACED, "faced.py")
    script(folder, "10", "start.txt")
    script(tmp_path, f'exec {sysconfig.get_config_var("CC")} "$@" -O0', "quick.sh")
    monkeypatch.setenv("CC", f"sh {tmp_path / 'quick.sh'}")
    before, build = files(), compiled._compile
    monkeypatch.setattr(compiled, "_compile", lambda *given: str(shutil.copy(build(*given), tmp_path)))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(folder)
    try:
        (fault,) = check(importlib.import_module("faced").build(True), "compiled", until=5, compile=True).faults
    finally:
        del sys.modules["faced"]
    assert_skewed(vars(fault))
    assert files() == before

    shutil.copy(*tmp_path.glob("faced.*"), folder)
    before = files()
    assert command()["checks"][-1] == "the compiled form of faced did the same as its source"
    assert_skewed(*command("-p", "skewed=true", "--skip=resume")["faults"])
    (fault,) = command("-p", "shifted=true")["faults"]
    assert fault["kind"] == "compiled" and "resumed in the other form" in fault["text"]
    assert files() == before


def test_a_model_that_cannot_be_compiled_is_a_note(monkeypatch):
    monkeypatch.setenv("MUSIK_PURE", "1")
    verdict = check(many(Node), "compiled", compile=True)
    assert not verdict.faults
    assert "planted_mistakes.py could not be compiled (a compiled model needs the compiled form" in notes(verdict)
    fileless = type("Fileless", (musik.SimProcess,), {"__module__": "__main__"})
    assert "have no module file" in notes(check(many(fileless), "compiled", compile=True))
