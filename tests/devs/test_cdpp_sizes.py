import contextlib
import os
import threading
import tracemalloc
from pathlib import Path

import pytest

from musik.devs import cdpp

MIB = 2**20
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def read(model_text, tmp_path, monkeypatch):
    """Reads a file by its suffix. Gives the most memory that it took, and any error."""
    monkeypatch.chdir(tmp_path)

    def measure(name, dim="(1,3)"):
        suffix = Path(name).suffix
        keys = {".val": {"initialCellsValue": name}, ".map": {"initialMapValue": name}}.get(suffix, {})
        rules = f"#include({name})\n#macro(r)" if suffix == ".inc" else "rule : 1 1 { t }"
        Path("plain.ma").write_text(model_text(top="in : a"))
        Path("naming.ma").write_text(model_text(rules, dim=dim, **keys))
        top = cdpp.load("plain.ma")
        readers = {
            ".ma": lambda: cdpp.load(name),
            ".ev": lambda: cdpp.read_events(name, top),
            ".par": lambda: cdpp.read_partition(name, top),
            ".pal": lambda: cdpp.read_palette(name),
        }
        error = ""
        tracemalloc.start()
        try:
            readers.get(suffix, lambda: cdpp.load("naming.ma"))()
        except cdpp.ModelFileError as caught:
            error = str(caught)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return peak, error

    return measure


@pytest.mark.parametrize(
    ("name", "limit"),
    [("a.ma", 16), ("a.inc", 16), ("a.val", 128), ("a.map", 128), ("a.ev", 128), ("a.par", 16), ("a.pal", 1)],
)
def test_a_file_over_its_limit_is_refused_unread(read, name, limit):
    with open(name, "wb") as file:
        file.truncate(limit * MIB + 1)
    peak, error = read(name)
    assert f"{name} is over the limit of {limit} MiB" in error
    assert peak < MIB / 4


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(("lines", "error"), [(2, ""), (10**9, "a.pal is over the limit of 1 MiB")])
def test_a_pipe_is_read_up_to_the_limit(read, lines, error):
    def feed():
        with contextlib.suppress(BrokenPipeError), open("a.pal", "wb", buffering=0) as pipe:
            for _ in range(lines):
                pipe.write(b"[0;1] 1 2 3 %" + b"." * 4000 + b"\n")

    os.mkfifo("a.pal")
    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    peak, said = read("a.pal")
    feeder.join()
    assert said.partition(" for ")[0] == error
    assert peak < 2 * MIB


@pytest.mark.parametrize(
    ("name", "dim", "content", "bytes_for_each", "error"),
    [
        ("a.map", "(1,3)", lambda: "1\n" * 2 * MIB, 3, ""),
        ("a.map", "(200,200)", lambda: "0.1234567890123\n" * 40_000, 4, ""),
        ("a.map", "(1,3)", lambda: "1 " * MIB, 3, "a.map:1: the line is over the limit of 1,000,000 characters"),
        ("a.map", "(300,300)", lambda: ("0." + "1" * 97 + "\n") * 4000 + "1-2\n", 3, "a.map:4001: expected a number"),
        ("a.val", "(2000,2000)", lambda: "".join(f"({i // 99},{i % 99}) = 1.5\n" for i in range(5000)), 12, ""),
        ("a.inc", "(1,3)", lambda: "x\n" * 200_000 + "#BeginMacro(r)\nrule : 1 1 { t }\n#EndMacro", 3, ""),
        ("a.ev", "(1,3)", lambda: "00:00:01:000 a 1.25\n" * 5000, 12, ""),
        ("a.ma", "(1,3)", lambda: "%" * 9 * MIB, 3, "a.ma:1: the line is over the limit of 8,000,000 characters"),
    ],
)
def test_memory_keeps_in_step_with_a_file(read, name, dim, content, bytes_for_each, error):
    size = Path(name).write_text(content())
    peak, said = read(name, dim)
    assert said.startswith(error) and bool(said) == bool(error)
    assert peak < bytes_for_each * size


def test_too_many_lines_or_includes_are_refused(model_text, run_text):
    macros = "#BeginMacro(a)\n" + "1\n" * 1000 + "#EndMacro"
    with pytest.raises(cdpp.ModelFileError, match=r"model.ma:\d+: .* or 500,000 lines"):
        run_text("#include(a.inc)\n" + model_text("#macro(a)\n" * 501), files={"a.inc": macros})
    with pytest.raises(cdpp.ModelFileError, match=r"model.ma:1001: .* 1,000 #include lines"):
        run_text("#include(a.inc)\n" * 1001 + model_text())


@pytest.mark.filterwarnings("error::musik.ModelWarning")
@pytest.mark.parametrize("name", ["life", "watershed"])
def test_the_bundled_examples_load_without_a_warning(name):
    assert cdpp.load(EXAMPLES / name / f"{name}.ma").components
