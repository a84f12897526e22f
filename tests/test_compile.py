"""`musik compile`: a compiled model gives the results of its source, and what cannot be compiled is refused."""

import importlib.util
import json
import shutil
import sys

import pytest
from commands import MUSIK, finish, script, succeed

import musik
from musik import compiler
from musik.cli.main import main
from musik.examples import phold

needs_compiled_core = pytest.mark.skipif(not musik.COMPILED, reason="a compiled model needs the compiled core")

MODEL = """\
import musik


class Relay(musik.SimProcess):
    lookahead = 0.25
    optimistic = True

    peers: int
    seen: int
    total: float
    odd: bool

    def __init__(self, peers):
        self.peers, self.total, self.odd = peers, 0.0, False
        self.seen = 0
        self.sources = []

    def init(self):
        self.send(self.id, 0.0, 1)

    def execute(self, event):
        self.seen += event.data
        self.total = self.total * 0.9 + event.time
        self.odd = not self.odd
        self.sources.append(event.source)
        self.optimistic = self.seen % 7 != 0
        self.send(self.rng.randrange(self.peers), self.lookahead + self.rng.expovariate(1.0), 1)

    def result(self):
        return [self.seen, self.total, self.odd, self.sources, self.optimistic]


class Logger(Relay):
    def __init__(self, peers, unused=2**10):
        super().__init__(peers)
        self.last, self.__hops = None, 0

    def execute(self, event):
        super().execute(event)
        self.record("hop", gap=None if self.last is None else self.now - self.last)
        self.record("near", most=max((s for s in self.sources), key=lambda s: -abs(s - event.source - 0.25)))
        self.__hops += 1
        draw = self.rng.random
        self.record("near", hops=self.__hops, big=(self.seen + 2) ** 40, bigger=2 ** (self.seen + 60), draw=draw())
        self.last = self.now


def build(peers: int = 12) -> musik.Model:
    model = musik.Model(seed=3)
    model.add(Logger(peers))
    model.add_many(peers - 1, lambda i: Relay(peers) if i % 3 else Logger(peers))
    return model
"""

RUN = """\
import json, sys
import musik, relays

result = musik.run(relays.build(), 30, **json.loads(sys.argv[1]))
outcome = [list(result.values.items()), result.records("hop"), result.records("near")]
print(json.dumps({"file": relays.__file__, "outcome": outcome, "rolled_back": result.stats.rolled_back}))
"""

SIMULATED = {"ranks": 3, "transport": "simulated", "chaos": 1}


def run(folder, **options):
    return json.loads(succeed([sys.executable, "-c", RUN, json.dumps(options)], folder))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The folder of the compiled model, and what its source gave before it was compiled."""
    folder = tmp_path_factory.mktemp("compiled")
    script(folder, MODEL, "relays.py")
    source = run(folder)
    assert source["file"].endswith(".py")
    assert len(source["outcome"][1]) > 50
    assert "Compiled Relay, Logger into" in succeed([*MUSIK, "compile", "relays.py"], folder)
    return folder, source["outcome"]


@needs_compiled_core
@pytest.mark.mpi  # all that use the fixture, so that the model is compiled once
class TestCompiledModel:
    @pytest.mark.parametrize(
        "options",
        [{}, SIMULATED, {**SIMULATED, "sync": "optimistic", "saving": "copy"}, {"ranks": 2}],
        ids=["one rank", "own flags", "optimistic", "real ranks"],
    )
    def test_it_gives_the_results_of_its_source(self, compiled, options):
        folder, expected = compiled
        got = run(folder, **options)
        assert not got["file"].endswith(".py")
        assert got["outcome"] == expected
        assert got["rolled_back"] > 0 or "chaos" not in options

    @pytest.mark.parametrize(
        ("data", "cause", "line"),
        [(2**63, "OverflowError", "self.seen += event.data"), ("x", "TypeError", "self.seen += event.data")],
    )
    def test_a_value_that_does_not_fit_is_an_error_at_the_source_line(self, compiled, data, cause, line):
        program = f"import musik, relays; m = relays.build(); m.schedule(1, 0.0, {data!r}); musik.run(m, 1)"
        done = finish([sys.executable, "-c", program], compiled[0])
        assert f"Logger 1 at time 0.0 failed: {cause}" in done.stderr
        assert f'relays.py", line {[text.strip() for text in MODEL.splitlines()].index(line) + 1}' in done.stderr

    def test_it_is_refused_once_its_source_has_changed(self, compiled, tmp_path):
        folder = shutil.copytree(compiled[0], tmp_path / "copy")
        succeed([*MUSIK, "run", "relays.py", "--until", "2", "--checkpoint", "saved"], folder)
        script(folder, MODEL.replace("0.9", "0.8"), "relays.py")
        for command in (["run", "relays.py", "--until", "2"], ["resume", "saved"]):
            assert "relays.py has changed since" in finish([*MUSIK, *command], folder).stderr

    def test_its_lookahead_is_checked(self, compiled):
        program = "import musik, relays\nclass Hasty(relays.Relay):\n def execute(self, e): self.send(0, 0.1)\n"
        program += "m = relays.build(); m.add(Hasty(1)); musik.run(m, 1)"
        assert "below its lookahead of 0.25" in finish([sys.executable, "-c", program], compiled[0]).stderr


@pytest.mark.parametrize("variant", ["reversible", pytest.param("compiled", marks=needs_compiled_core)])
def test_the_variants_of_phold_agree(variant):
    shape = {"processes": 24, "population": 3, "lookahead": 0.01, "remote": 0.7}
    plain = musik.run(phold.build(**shape), 15)
    other = musik.run(phold.build(**shape, variant=variant), 15, sync="optimistic", **SIMULATED)
    assert other.stats.rolled_back > 0
    assert (other.values, other.time) == (plain.values, plain.time)


def refusal(path, capsys):
    before = sorted(path.parent.iterdir())
    assert main(["compile", str(path)]) == 1
    assert sorted(path.parent.iterdir()) == before
    message = capsys.readouterr().err
    assert "Traceback" not in message
    return " ".join(message.split())


HEAD = "import musik\nclass A(musik.SimProcess):\n"


@needs_compiled_core
@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("my-model.py", MODEL, "cannot be a module"),
        ("model.txt", MODEL, "end it in .py"),
        ("model.py", None, "model.py"),
        ("model.py", "class A(:", "is not valid Python"),
        ("model.py", "import musik\nclass A(musik.BagProcess): pass", "has no class to compile"),
        (
            "model.py",
            HEAD + " n = 0\n def init(self): self.n = 1",
            "line 3: n is set on the class and on its instances",
        ),
        ("model.py", HEAD + " lookahead = delay = 1.0", "line 3: set lookahead in a statement of its own"),
        ("model.py", HEAD + " def init(self): return undefined", "Cython could not translate"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_compiled_is_refused(name, text, words, tmp_path, capsys):
    if text is not None:
        script(tmp_path, text, name)
    assert words in refusal(tmp_path / name, capsys)


@needs_compiled_core
def test_a_missing_c_compiler_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    assert "the C compiler failed" in refusal(script(tmp_path, HEAD + " pass"), capsys)


@needs_compiled_core
def test_a_missing_cython_is_named(tmp_path, capsys, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "Cython" else find_spec(name))
    assert "`compile` extra" in refusal(script(tmp_path, MODEL), capsys)


def test_the_uncompiled_core_refuses(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(musik, "COMPILED", False)
    assert "without MUSIK_PURE" in refusal(script(tmp_path, MODEL), capsys)
    with pytest.raises(ValueError, match="needs the compiled form"):
        phold.build(variant="compiled")


def test_a_model_compiled_for_another_version_is_refused():
    with pytest.raises(ImportError, match="another version of musik; delete it, or run `musik compile"):
        compiler.check_current("nodes.so", compiler.layout() + 1, 0)
