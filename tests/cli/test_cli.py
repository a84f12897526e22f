"""The `musik` command: finding a model, reading flags, and what it prints."""

import argparse
import dataclasses
import enum
import importlib.machinery
import json
import math
import os
import pty
import re
import subprocess
import sys
from pathlib import Path
from typing import Literal

import pytest

import musik
from musik.cli import flags
from musik.cli.main import COMMANDS, main
from musik.cli.parameters import read_parameters
from musik.cli.progress import Gauge
from musik.options import Options
from musik.result import Progress

MUSIK = [sys.executable, "-P", "-m", "musik"]
RING = """
from __future__ import annotations
import dataclasses, musik

UNTIL = 10

@dataclasses.dataclass
class Token:
    laps: int = 0

class Node(musik.SimProcess):
    lookahead = 1.0

    def __init__(self, size, fail):
        self.size, self.fail, self.draw = size, fail, None

    def execute(self, event):
        self.draw = self.rng.random() / (not self.fail)
        self.print("hop", self.now)
        self.send((self.id + 1) % self.size, 1.0, Token())

    def result(self):
        return self.draw

def build(size: int = 3, fail: bool = False):
    print("building, caf\u00e9")
    model = musik.Model(seed=1)
    model.add_many(size, lambda i: Node(size, fail))
    model.schedule(0, 0.0)
    return model

def summary(result, **parameters):
    return f"given {parameters}, drew {result.values[0]}"
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a model file; forget it, and its folder, after the test."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    known = set(sys.modules)

    def write(name="ring.py", text=RING, **options):
        (tmp_path / name).write_text(text, **{"encoding": "utf-8", **options})
        return name

    yield write
    for name in set(sys.modules) - known:
        if str(tmp_path) in (getattr(sys.modules[name], "__file__", None) or ""):
            del sys.modules[name]


def test_a_run_prints_the_models_lines_then_a_summary(write, capsys):
    assert main(["run", write(), "-p", "size=4"]) == 0
    out = capsys.readouterr().out
    assert out.index("hop 9.0") < out.index("Reached time 10 on 1 rank") < out.index("given {'size': 4}")
    assert "10 events" in out
    assert "values" not in out


def test_a_run_paused_at_the_wall_limit_says_so_and_skips_the_models_summary(write, capsys):
    assert main(["run", write(), "--until", "inf", "--wall-limit", "0"]) == 0
    out, err = capsys.readouterr()
    assert "Paused at the wall limit on 1 rank" in out
    assert "given" not in out
    assert "add --checkpoint" in err


def test_the_summaries_survive_a_failed_drawing(write, capsys):
    assert main(["run", write(text=RING + "def draw(result, path): 1 / 0"), "--plot", "out.svg"]) == 1
    out, err = capsys.readouterr()
    assert out.index("Reached time 10") < out.index("given {}")
    assert "ZeroDivisionError" in err


def test_a_letter_that_the_locale_lacks_is_escaped(write):
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"caf\\xe9" in subprocess.run([*MUSIK, "run", write()], env=env, capture_output=True, check=True).stdout


def test_a_model_with_no_summary_shows_some_values(write, capsys):
    assert main(["run", write(text=RING + "del summary\nNode.result = lambda self: 7"), "-p", "size=8"]) == 0
    assert "0: 7, 1: 7, 2: 7, 3: 7, 4: 7 and 3 more" in capsys.readouterr().out


def test_results_that_are_not_gathered_are_not_summarized_or_drawn(write, capsys):
    command = ["run", write(text=RING + "def draw(result, path): ..."), "--out", "folder", "--gather", "none"]
    assert main([*command, "--plot", "out.svg"]) == 1
    assert main(command) == 0
    assert "given" not in capsys.readouterr().out


def test_json_is_alone_on_standard_output(write):
    name = write(text=RING + "import os; os.system('echo from a child')")
    done = subprocess.run([*MUSIK, "run", name, "--until", "4", "--json"], capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout)
    assert (answer["time"], answer["reason"], answer["stats"]["committed"]) == (3.0, "until", 4)
    assert all(words in done.stderr for words in ("from a child", "building", "hop 3.0", "given {}"))


def test_seed_replaces_the_models_own(write, capsys):
    main(["run", write(), "--until", "1", "--seed", "7"])
    assert f"drew {musik.Rng(7, 0).random()}" in capsys.readouterr().out


def test_options_reach_the_run(capsys):
    options = ["--ranks", "3", "--transport", "simulated", "--sync", "Optimistic", "--history-limit", "1e3"]
    assert main(["run", "PHOLD", "-p", "processes=12", "--until", "20", "--json", *options]) == 0
    assert json.loads(capsys.readouterr().out)["stats"]["rolled_back"] > 0


def test_each_option_has_a_flag_and_only_those_given_are_passed():
    parser = argparse.ArgumentParser()
    flags.add_options(parser)
    for field in dataclasses.fields(Options):
        assert (f"--{field.name.replace('_', '-')}" in parser.format_help()) == ("help" in field.metadata)
    given = {"window": 2.5, "balance": False, "sends": "non_aggressive"}
    assert flags.given_options(parser.parse_args(flags.spell(given).split())) == given


def test_a_new_option_gets_a_flag_among_the_strategies(monkeypatch, capsys):
    grown = dataclasses.make_dataclass(
        "Grown", [("patience", int, dataclasses.field(default=1, metadata={"type": int, "help": "how long"}))]
    )
    monkeypatch.setattr(flags, "_FIELDS", [*flags._FIELDS, *dataclasses.fields(grown)])
    assert "--patience" in help_of("run", capsys)[1]["transport and strategies"]


def help_of(command, capsys):
    """A command's usage, and the long flags under each heading."""
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    usage, *parts = re.split(r"(?m)^(\S.*):\n", capsys.readouterr().out)
    groups = [re.findall(r"(?m)^  (?:-\w[^,]*, )?(--[\w-]+)", text) for text in parts[1::2]]
    return usage.partition("\n\n")[0], dict(zip(parts[::2], groups, strict=True))


@pytest.mark.parametrize("command", ["run", "resume", "verify", "compare"])
def test_the_help_goes_from_the_common_flags_to_those_of_cdpp(command, capsys):
    usage, groups = help_of(command, capsys)
    one_run = command in ("run", "resume")
    assert len(usage) < 80
    assert list(groups)[1:] == [
        "options",
        "transport and strategies",
        *["files and checkpoints"] * one_run,
        "CD++ models",
    ]
    assert {"--until", "--parameter", "--ranks", "--sync", "--json", *["--out"] * one_run} <= set(groups["options"])
    assert "--cancellation" in groups["transport and strategies"]
    assert "--events" in groups["CD++ models"]


@pytest.mark.parametrize("name", ["my-model.py", "queue.py", "numpy.py", "model.v2.py", "LOUD.PY", "two words.py"])
def test_any_file_name_works_and_hides_no_module(name, write, capsys):
    assert main(["run", write(name, encoding="utf-8-sig", newline="\r\n")]) == 0
    assert "10 events" in capsys.readouterr().out
    for module in ("queue", "numpy"):
        assert Path(importlib.machinery.PathFinder.find_spec(module).origin).parent != Path.cwd()


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["my-model.py", "queue.py"])
def test_real_ranks_find_the_model_and_its_neighbour(name, write, tmp_path):
    write("neighbour.py", "def one(): return 1.0")
    write(name, RING.replace("dataclasses, musik", "dataclasses, musik, neighbour").replace("1.0,", "neighbour.one(),"))
    command = [*MUSIK, "run", tmp_path / name, "--ranks", "2", "--sync", "mixed", "--json"]
    done = subprocess.run(command, cwd=tmp_path.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["stats"]["remote_sent"] > 0


@pytest.mark.mpi
def test_under_a_launcher_one_rank_prints(write):
    launcher = Path(sys.executable).with_name("mpiexec")
    command = [launcher if launcher.exists() else "mpiexec", "-n", "2", *MUSIK, "run", write()]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert (out.count("on 2 ranks"), out.count("given {}"), out.count("hop 9.0")) == (1, 1, 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["phlod"], "did you mean phold?"),
        (["ring"], "did you mean ring.py?"),
        (["absent.py"], "absent.py: no such file"),
        (["absent.MA"], "absent.MA"),
        (["absent.ma", "-p", "a=1"], "-p is for Python models"),
        (["ring.py", "--final", "out.json"], "--final is for CD++"),
        (["ring.py", "-p", "sise=2"], "it takes size=3, fail=False"),
        (["ring.py", "-p", "size=2.5"], "size: '2.5' is not a whole number"),
        (["ring.py", "-p", "size"], "NAME=VALUE"),
        (["ring.py", "--until", "nan"], "a time of 0 or more"),
        (["ring.py", "--seed", "-1"], "a seed is"),
        (["ring.py", "--ranks", "0"], "ranks"),
        (["ring.py", "--plot", "ring.png"], "has none"),
        (["ring.py", "-p", "fail=yes"], "self.draw = self.rng.random() / (not self.fail)"),
    ],
)
def test_a_failure_is_a_plain_message(arguments, words, write, capsys):
    write()
    assert main(["run", *arguments]) == 1
    err = capsys.readouterr().err
    assert err.startswith("musik: ")
    assert words in err
    assert "musik/cli" not in err


@pytest.mark.parametrize(
    ("text", "encoding", "words"),
    [
        ("x = 1", "utf-8", "has no function `build`"),
        ("def build(): pass", "utf-8", "returned NoneType"),
        ("def build(size): pass", "utf-8", "needs -p size=VALUE"),
        ("def build():\n    return {}['key']", "utf-8", 'bad.py", line 2, in build'),
        ("def build(:", "utf-8", "SyntaxError"),
        (RING, "utf-16", "save it as UTF-8"),
        (RING, "cp1252", "save it as UTF-8"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_explained(text, encoding, words, write, capsys):
    assert main(["run", write("bad.py", text, encoding=encoding)]) == 1
    err = capsys.readouterr().err
    assert words in err
    assert "importlib" not in err


def test_plot_gets_the_result_and_the_parameters(write, capsys):
    name = write(text=RING + "def draw(result, path, size):\n    open(path, 'w').write(f'{result.time} {size}')")
    assert main(["run", name, "--plot", "out.doc"]) == 1
    assert "hop" not in capsys.readouterr().out
    assert main(["run", name, "-p", "size=2", "--plot", "out.svg"]) == 0
    assert Path("out.svg").read_text() == "9.0 2"


class Shape(enum.Enum):
    RING = 1


def typed(
    count: int = 1,
    rate: "float | None" = None,
    name: str = "",
    mode: Literal["fast", "slow"] = "fast",
    shape: Shape = Shape.RING,
    sizes: tuple[int, ...] = (),
    path: Path | None = None,
    unknown: "Missing" = 1.0,  # noqa: F821
    plain=1,
    switch=True,
    **rest,
): ...


@pytest.mark.parametrize(
    ("pair", "value"),
    [
        ("count=1e6", 1_000_000),
        ("count=1_000", 1000),
        ("rate=2", 2.0),
        ("rate=None", None),
        ("name=007=x", "007=x"),
        ("mode=Slow", "slow"),
        ("shape=ring", Shape.RING),
        ("sizes=2,3", (2, 3)),
        ("sizes=2", (2,)),
        ("path=a b.txt", Path("a b.txt")),
        ("unknown=2", 2.0),
        ("plain=0.5", 0.5),
        ("switch=False", False),
        ("other-name=[1]", [1]),
        ("other=__import__('os')", "__import__('os')"),
    ],
)
def test_parameters_take_the_types_that_build_declares(pair, value):
    (seen,) = read_parameters(typed, [pair]).values()
    assert (seen, type(seen)) == (value, type(value))


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.startswith(f"musik {musik.__version__} (")
    with pytest.raises(SystemExit, match="0"):
        main([])
    out = capsys.readouterr().out
    assert all(f"    {name}" in out for name in COMMANDS)


def test_a_run_imports_no_other_command_and_nothing_heavy():
    script = "import sys; from musik.cli.main import main; main(['run', 'ping']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "musik.cli.run" in loaded
    assert not {"musik.cli.verify", "musik.devs", "rich", "numpy", "matplotlib", "mpi4py"} & set(loaded)


def test_the_gauge_judges_from_recent_reports():
    gauge = Gauge(100.0)
    gauge.read(Progress(time=40.0, committed=5_000_000, executed=5_000_000, rolled_back=0, seconds=100.0))
    reading = gauge.read(
        Progress(time=41.0, committed=8_000_000, executed=10_000_000, rolled_back=2_000_000, seconds=102.0)
    )
    assert reading == (0.41, "time 41/100  1.50M events/s  20% rolled back  0:01:58 left")
    assert Gauge(math.inf).read(Progress(3.0, 0, 0, 0, 0.0)) == (None, "time 3  0% rolled back")


def test_a_terminal_gets_a_bar_and_an_interrupt_ends_cleanly():
    ours, theirs = pty.openpty()
    command, env = [*MUSIK, "run", "phold", "--until", "1e7"], os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=env) as child,
        open(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        shown = b""
        try:
            while b" left" not in shown:
                shown += screen.read(4096)
        finally:
            child.send_signal(2)
        while b"interrupted" not in shown:
            shown += screen.read(4096)
    assert child.returncode != 0
    assert b"events/s" in shown
    assert b"Traceback" not in shown
    assert b"\x1b[?25h" in shown  # the cursor is back
