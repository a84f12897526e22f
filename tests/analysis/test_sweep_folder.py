"""A sweep with `out`: what is kept, what is made again, and what counts as another model."""

import json
import shutil
import sys
import types

import networkx
import pytest
from commands import SAMPLES, script, started, succeed
from sweep_models import build, drawn, expected

import musik
from musik.storage import locks
from musik.storage.study import FORMAT


@pytest.fixture
def sweep(tmp_path):
    """It gives the study, and the scale and seed of each run that was made for it."""

    def sweep(*arguments, **more):
        (log := tmp_path / "log").write_text("")
        more = {"measure": drawn, "fixed": {"log": str(log)}, "out": tmp_path / "study", "workers": 0, **more}
        study = musik.sweep(build, more.pop("until", 10), *arguments, **more)
        return study, sorted(tuple(map(int, line.split()[:2])) for line in log.read_text().splitlines())

    return sweep


def test_only_what_is_missing_is_run(sweep, tmp_path):
    first, made = sweep({"scale": [1]}, seeds=[1, 2])
    assert made == [(1, 1), (1, 2)]
    study, made = sweep({"scale": [2, 1]}, seeds=[1, 2, 3])
    assert made == [(1, 3), (2, 1), (2, 2), (2, 3)]
    assert study.runs == sweep({"scale": [2, 1]}, seeds=[1, 2, 3], out=None)[0].runs
    assert musik.Study.load(tmp_path / "study").runs == study.runs
    study, made = sweep({"scale": [1]}, seeds=[1, 2], sync="optimistic")
    assert (study.runs, made) == (first.runs, [])
    assert sweep({"scale": [2]}, seeds=[3])[1] == []


def test_the_runs_that_count_for_a_precision_do_not_depend_on_those_that_are_kept(sweep, tmp_path):
    alone, _ = sweep({"scale": [1]}, precision=0.25, out=None)
    sweep({"scale": [1]}, 12)
    assert sweep({"scale": [1]}, precision=0.25)[0].runs == alone.runs == musik.Study.load(tmp_path / "study").runs
    sweep({"scale": [1]}, 60)
    study, made = sweep({"scale": [1]}, precision=0.25)
    assert (study.runs, made) == (alone.runs, []) and 12 < len(alone.runs) < 60


def test_a_torn_or_damaged_line_is_run_again(sweep, tmp_path):
    whole, _ = sweep({"scale": [1]}, seeds=[1, 2, 3, 4])
    file = tmp_path / "study/runs.jsonl"
    lines = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(lines[0].replace(b'"drawn": 0', b'"drawn": 1') + b"\0\xff\n" + b"".join(lines[1:])[:-9])
    assert repr(musik.Study.load(file.parent)) == "<Study: 2 runs of 1 design, 2 missing>"
    study, made = sweep({"scale": [1]}, seeds=[1, 2, 3, 4])
    assert (study.runs, made) == (whole.runs, [(1, 1), (1, 4)])
    assert musik.Study.load(file.parent).runs == whole.runs


def test_a_folder_that_is_not_free_is_refused(sweep, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="exists and is not a study"):
        sweep(out=tmp_path)
    with pytest.raises(ValueError, match="is not a study"):
        musik.Study.load(tmp_path)
    study, _ = sweep({"scale": [1]}, 1)
    with pytest.raises(ValueError, match="among the files of the study"):
        study.write_csv(tmp_path / "study/runs.jsonl")
    monkeypatch.setattr(locks, "_PATIENCE", 0.0)
    holder = "import fcntl; fcntl.flock(file := open('study/lock', 'w'), fcntl.LOCK_EX); print(flush=True); input()"
    with started([sys.executable, "-S", "-c", holder], tmp_path) as program:
        program.stdout.readline()
        with pytest.raises(ValueError, match=r"in use .* give another out"):
            sweep()


def test_other_arguments_are_another_model_and_nothing_is_lost(sweep, tmp_path):
    sweep({"scale": [1]}, seeds=[1])
    before = {file: file.read_bytes() for file in (tmp_path / "study").iterdir()}
    for more, words in [
        ({"until": 11}, "until"),
        ({"warm_up": 1}, "warm_up"),
        ({"measure": lambda result: 1}, "measure"),
        ({"fixed": {"log": str(tmp_path / "log"), "shift": 1}}, "the parameter shift"),
    ]:
        with pytest.raises(ValueError, match=f"has since changed, in {words}; give another out"):
            sweep({"scale": [1]}, seeds=[1], **more)
    assert {file: file.read_bytes() for file in (tmp_path / "study").iterdir()} == before
    assert sweep({"scale": [1]}, seeds=[1, 2], until=11, accept_changes=True)[1] == [(1, 2)]
    assert sweep({"scale": [1]}, seeds=[1, 2], until=11)[1] == []


MODEL = '''
import argparse, dataclasses, enum, functools, os, musik

RATE, NAMES = 2, {"a", "b", "c"}
SCALES = [1]
flags = argparse.Namespace(boost=1, replications=2)
drawn = "a global with the name of an attribute"

class Kind(enum.Enum):
    ONE = 1

@dataclasses.dataclass
class Job:
    size: int = 5

@functools.cache
def table():
    return [8]

class Node(musik.SimProcess):
    """A node."""
    lookahead = 1.0
    factor = 3

    def __init__(self, scale, offset):
        self.drawn = scale - offset

    def result(self):
        # A comment
        return self.drawn * self.factor + RATE + len(NAMES) + Kind.ONE.value + Job().size + flags.boost + table()[0]

def build(scale, extra=7):
    """Build it."""
    import sweep_helper
    class Inner:
        pass
    model = musik.Model()
    model.add(Node(scale + extra, sweep_helper.offset() + int(os.environ["SWEEP_TEST"])))
    return model

def unused():
    return 1

def main(out):
    vary = {"scale": SCALES}
    return musik.sweep(build, 10, vary, flags.replications, measure=lambda result: result.values[0], out=out, workers=0)
'''
HELPER = "STEP = 4\ndef offset():\n    return STEP + 0\n"


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Sweeps the model as a program that has just started would, with one piece of its text replaced."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SWEEP_TEST", "0")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def sweep(old="", new=""):
        assert old in MODEL + HELPER
        sys.modules.pop("sweep_helper", None)
        script(tmp_path, HELPER.replace(old, new), "sweep_helper.py")
        monkeypatch.setitem(sys.modules, "sweep_model", module := types.ModuleType("sweep_model"))
        exec(MODEL.replace(old, new), vars(module))
        module.main(tmp_path / "study")
        return module.main(tmp_path / "study")  # having run must change nothing either

    sweep()
    yield sweep
    sys.modules.pop("sweep_helper", None)


def test_edits_that_change_the_model(edited, monkeypatch):
    for old, new, name in [
        ("scale - offset", "scale + offset", "Node.__init__"),
        ("self, scale, offset", "self, offset, scale", "Node.__init__"),
        ("NAMES = 2", "NAMES = 3", "sweep_model.RATE"),
        ('"c"}', '"d"}', "sweep_model.NAMES"),
        ("factor = 3", "factor = 4", "Node.factor"),
        ("lookahead = 1.0", "lookahead = 2.0", "Node"),
        ("ONE = 1", "ONE = 2", "Kind"),
        ("size: int = 5", "size: int = 6", "Job"),
        ("extra=7", "extra=8", "build"),
        ("boost=1", "boost=2", "sweep_model.flags"),
        ("[8]", "[9]", "table"),
        ("STEP = 4", "STEP = 5", "sweep_helper.STEP"),
        ("STEP + 0", "STEP + 1", "offset"),
        ("result.values[0]", "-result.values[0]", "measure"),
    ]:
        with pytest.raises(ValueError, match=rf"has since changed, in (\S+, )?{name}[,;]"):
            edited(old, new)
    monkeypatch.setenv("SWEEP_TEST", "1")
    with pytest.raises(ValueError, match="the environment variable SWEEP_TEST"):
        edited()


def test_a_graph_that_has_been_looked_at_is_the_same_graph(tmp_path):
    def sweep():
        return musik.sweep(lambda: build(len(graph)), seeds=[1], measure=drawn, out=tmp_path, workers=0)

    graph = networkx.path_graph(2)
    runs = sweep().runs
    assert len(graph.edges) == 1 and sweep().runs == runs
    graph.add_edge(0, 0)
    with pytest.raises(ValueError, match="changed, in graph"):
        sweep()


def test_edits_that_do_not(edited):
    for old, new in [
        ("# A comment", "# Another\n\n        # and more"),
        ("Build it.", "Build\n    the model."),
        ('    """A node."""\n', ""),
        ("return 1", "return 2"),
        ("a global with", "a variable with"),
        ("scale + extra, ", "\n        scale + extra,\n"),
    ]:
        assert len(edited(old, new).runs) == 2
    assert len(edited("SCALES = [1]", "SCALES = [1, 2]").runs) == 4
    assert len(edited("replications=2", "replications=3").runs) == 3


def test_the_model_is_the_same_under_any_hash_seed(tmp_path):
    script(tmp_path, HELPER, "sweep_helper.py")
    script(tmp_path, MODEL.replace("len(NAMES)", "('a' in {'a', 'b', 'c'}) * len(NAMES)") + "print(main('study'))")
    for seed in "12":
        said = succeed([sys.executable, "model.py"], tmp_path, {"PYTHONHASHSEED": seed, "SWEEP_TEST": "0"})
        assert said == "<Study: 2 runs of 1 design>\n"
    assert len((tmp_path / "study/runs.jsonl").read_text().splitlines()) == 2


def test_the_kept_sample_opens_and_a_later_format_is_refused(tmp_path):
    assert (SAMPLES / f"study-{FORMAT.version}").is_dir(), "run tests/samples/make_study.py"
    study = musik.Study.load(SAMPLES / "study-1")
    assert [list(row.values())[:4] for row in study.runs] == [
        [scale, size, seed, expected(seed, scale)]
        for scale, size in [(1, "[1, 2]"), (2.5, float("inf"))]
        for seed in (1, 2, 3)
        if (scale, seed) != (2.5, 2)
    ]
    assert [(row["measure"], row["missing"]) for row in study.summary()[2:]] == [("drawn", 1), ("never", 3)]
    assert [(each["seed"], each["error"]) for each in study.failures] == [(2, "ValueError: unlucky")]
    assert study.imprecise[0] == {"scale": 1, "size": "[1, 2]", "measure": "drawn"}
    with pytest.raises(ValueError, match="has no model to run"):
        study.plot_warm_up()

    shutil.copytree(SAMPLES / "study-1", later := tmp_path / "later")
    plan = json.loads((later / "study.json").read_text())
    FORMAT.write(later, {name: plan[name] for name in ("model", "until", "seeds", "designs")} | {"python": "2.7"})
    with pytest.raises(ValueError, match=r"were made on Python 2\.7"):
        musik.sweep(build, out=later)
    (later / "study.json").write_text(json.dumps(plan | {"version": FORMAT.version + 1}))
    for attempt in (musik.Study.load, lambda out: musik.sweep(build, out=out)):
        with pytest.raises(ValueError, match="upgrade it"):
            attempt(later)


KILLED = """
import os, sys, time, musik

class Node(musik.SimProcess):
    def __init__(self, scale):
        self.scale = scale

    def init(self):
        self.drawn = self.scale * self.rng.random()

    def result(self):
        return self.drawn

def build(scale):
    time.sleep(0.02 * os.path.exists("slowly"))
    model = musik.Model()
    model.add(Node(scale))
    return model

def sweep(out, workers):
    options = {"precision": 0.085, "relative": False, "out": out, "workers": workers}
    return musik.sweep(build, 1, {"scale": [1, 2]}, measure=lambda result: result.values[0], **options)

"""
# Each sweep is a fork of one program, so that twenty of them need not all import musik.
KILLER = """
import pathlib, random, signal
import cloudpickle
from musik.analysis.sweep import entry, keeping

rng, runs, cut = random.Random(int(sys.argv[1])), pathlib.Path("study/runs.jsonl"), 0
size = lambda: runs.stat().st_size if runs.exists() else 0
open("slowly", "w").close()
for turn in range(20):
    before = size()
    if not (child := os.fork()):
        sweep("study", 2 if turn % 5 == 4 else 0)
        os._exit(0)
    while turn % 4 and size() == before and not os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        time.sleep(0.002)
    time.sleep(rng.uniform(0, 0.05))
    os.kill(child, signal.SIGKILL)
    cut += os.waitpid(child, 0)[1] == signal.SIGKILL
os.remove("slowly")
kept = len(musik.Study.load("study").runs)
broken, whole = sweep("study", 2), sweep(None, 0)
assert cut == 20 and 0 < kept < len(whole.runs), (cut, kept)
assert broken.runs == whole.runs and broken.summary() == whole.summary()
assert musik.Study.load("study").runs == whole.runs
"""


def test_a_sweep_killed_at_twenty_random_moments_ends_as_an_unbroken_one(tmp_path):
    script(tmp_path, KILLED + KILLER)
    succeed([sys.executable, "model.py", 1], tmp_path)
