"""What the commands print and write: JSON alone on standard output, errors, tables, and checks on files."""

import contextlib
import importlib.util
import json
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from musik.cli.plain import plain
from musik.services.errors import advice_on

_json_streams: list[TextIO] = []


@contextlib.contextmanager
def only_json(wanted: bool) -> Iterator[None]:
    """If `wanted`, send all but `print_json` to standard error, from Python, C code and child processes alike."""
    if not wanted:
        yield
        return
    original = sys.stdout
    original.flush()
    with contextlib.ExitStack() as stack:
        kept = stack.enter_context(open(os.dup(1), "w", encoding="utf-8"))
        os.dup2(2, 1)
        stack.callback(os.dup2, kept.fileno(), 1)
        stack.callback(original.flush)
        _json_streams.append(kept if original is sys.__stdout__ else original)
        stack.callback(_json_streams.pop)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


def print_json(value: dict[str, object]) -> None:
    """Print one object on the real standard output."""
    print(json.dumps(plain(value)), file=_json_streams[-1] if _json_streams else sys.stdout, flush=True)


def explain(error: BaseException) -> str:
    """The message of an error with its notes, which is where a ModelError keeps the model's traceback."""
    return "\n".join([str(error), *getattr(error, "__notes__", ())])


def own_traceback(error: BaseException) -> str:
    """The traceback of an error in the user's code, without the frames of the command that called it."""
    report = traceback.TracebackException.from_exception(error)
    ours = (os.path.dirname(__file__), "<frozen importlib", os.path.join(os.path.dirname(os.__file__), "importlib"))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format()).rstrip() + advice_on(error)


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Rows in columns; `align` has a < or a > for each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)).rstrip()
        for row in rows
    )


def check_writable(path: str) -> None:
    """Refuse, before a long run, a file that could not be written after it."""
    from musik.storage.places import refuse_stored

    refuse_stored(path)
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file")
    if not Path(path).parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {Path(path).parent}")


def check_plot(path: str) -> None:
    """Refuse, before a long run, a picture that could not be drawn after it."""
    check_writable(path)
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib; install musik's `plot` extra, or `pip install matplotlib pillow`")
    from matplotlib.backend_bases import FigureCanvasBase

    formats = sorted({*FigureCanvasBase.get_supported_filetypes(), "gif"})
    if Path(path).suffix.lower().removeprefix(".") not in formats:
        raise ValueError(f"--plot {path}: end the name with the picture's format, one of {', '.join(formats)}")
