"""The Python blocks of each page run, top to bottom, as one script. A block that must not run is fenced `py`."""

import importlib
import re
import sys
from pathlib import Path

import pytest
from commands import finish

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
    done = finish([sys.executable, "page.py"], tmp_path, {"MPLBACKEND": "agg"})
    assert done.returncode == 0, done.stdout + done.stderr


def test_only_python_blocks_are_run():
    assert script_of("Text\n```python\na\n```\n```py\nb\n```\n```python\nc\n```\n") == "\n\na\n\n\n\n\n\nc\n"


def test_the_api_page_is_up_to_date():
    if make_api.PAGE.read_text(encoding="utf-8") != make_api.page():
        pytest.fail("docs/api.md is out of date; run `make api`")


@pytest.mark.parametrize("package", make_api.PACKAGES)
def test_the_api_page_has_every_public_name(package):
    anchors = re.findall(rf'<a id="{re.escape(package)}\.(\w+)">', make_api.PAGE.read_text(encoding="utf-8"))
    assert sorted(anchors) == sorted(importlib.import_module(package).__all__)
