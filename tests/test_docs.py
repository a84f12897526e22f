"""The Python blocks of each page run, top to bottom, as one script. A block that must not run is fenced `py`."""

import ast
import functools
import importlib
import itertools
import re
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from commands import finish
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import Script, model_of

import musik
from docs import make_api

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.M | re.S)


def script_of(page):
    """Each line keeps its number, so that a traceback points into the page."""
    script = ""
    for block in BLOCK.finditer(page):
        script += "\n" * (page.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


def pages():
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if script := script_of(path.read_text(encoding="utf-8")):
            starts_ranks = re.search(r"ranks=(?!.*simulated)|--ranks|mpiexec", script)
            yield pytest.param(script, id=path.name, marks=[pytest.mark.mpi] if starts_ranks else [])


@pytest.mark.parametrize("script", list(pages()))
def test_page_runs(script, tmp_path):
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    done = finish([sys.executable, "-W", "error", "page.py"], tmp_path, {"MPLBACKEND": "agg"})
    assert done.returncode == 0, done.stdout + done.stderr


@functools.cache
def class_of(page, name):
    tree = ast.parse(script_of((ROOT / "docs" / page).read_text(encoding="utf-8")))
    tree.body = [node for node in tree.body if isinstance(node, ast.ClassDef) and node.name == name]
    exec(compile(tree, page, "exec"), space := {"musik": musik, "__name__": page})
    return space[name]


TENTHS = st.integers(1, 10**4).map(lambda tenths: Fraction(tenths, 10))


@pytest.mark.parametrize("page", ["modelling.md", "extending.md"])
@settings(max_examples=30)
@given(st.lists(TENTHS, min_size=1, max_size=5), TENTHS)
def test_the_manuals_queues_are_right_at_times_that_are_not_whole(page, times, service):
    service = 2 if page == "modelling.md" else service
    server = class_of(page, "Server")() if page == "modelling.md" else class_of(page, "Link")(1, float(service))
    model = model_of(server, Script(lambda self: [self.send(0, float(time)) for time in times]))
    due = itertools.accumulate(sorted(times), lambda free, time: max(free, time) + service, initial=0)
    assert [time for time, _, _ in musik.run(model).values[1]] == pytest.approx(list(due)[1:], rel=1e-12)


@settings(max_examples=30)
@given(TENTHS, TENTHS)
def test_the_manuals_machine_can_be_interrupted_just_as_it_finishes(start, work):
    model = model_of(class_of("processes.md", "Machine")())
    model.schedule(0, float(start % 20), float(work))
    model.schedule(0, float(start % 20) + float(work), musik.Interrupt(0.0))
    (row,) = musik.run(model).records("done")
    assert (row["time"], row["breakdowns"]) == (pytest.approx(float(start % 20 + work)), 1)


def test_only_python_blocks_are_run():
    assert script_of("Text\n```python\na\n```\n```py\nb\n```\n```python\nc\n```\n") == "\n\na\n\n\n\n\n\nc\n"


def test_the_api_page_is_up_to_date():
    if make_api.PAGE.read_text(encoding="utf-8") != make_api.page():
        pytest.fail("docs/api.md is out of date; run `make api`")


@pytest.mark.parametrize("package", make_api.PACKAGES)
def test_the_api_page_has_every_public_name(package):
    anchors = re.findall(rf'<a id="{re.escape(package)}\.(\w+)">', make_api.PAGE.read_text(encoding="utf-8"))
    assert sorted(anchors) == sorted(importlib.import_module(package).__all__)
