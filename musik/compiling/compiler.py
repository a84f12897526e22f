"""Turns a model in Python into an extension module whose handlers call the kernel directly."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from musik._package import FOLDER
from musik.compiling.stale import stamp
from musik.compiling.translation import Translation

if TYPE_CHECKING:
    from setuptools import Extension

DIRECTIVES = {"language_level": 3, "annotation_typing": False, "auto_pickle": False}
_MODEL_DIRECTIVES = {**DIRECTIVES, "infer_types": False, "optimize.use_switch": False}

# Fusing a multiply and an add rounds once instead of twice, which would make compiled results differ.
C_FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off", "-fno-plt", "-w"]

_CYTHON_ERROR = re.compile(r"^(?!warning: |performance hint: ).*\.(py|pxd):(\d+):\d+: (.*)$", re.MULTILINE)
_TRACEBACK_LINE = re.compile(rb"(?<=__PYX_ERR\(0, )\d+")

# The start of the module's execution, before Cython imports musik's C types. The stamp is plain text in the binary.
_START = b"/*--- Module creation code ---*/"
_GUARD = b"""{
  PyObject *stale = PyImport_ImportModule("musik.compiling.stale");
  PyObject *taken = stale ? PyObject_CallMethod(stale, "takes_over", "Os", __pyx_pyinit_module, "%b") : NULL;
  int current = taken == Py_False, status = taken ? 0 : -1;
  Py_XDECREF(stale);
  Py_XDECREF(taken);
  if (!current) return status;
}"""


def extension(path: Path, module: str, scratch: Path) -> tuple[Extension, Translation]:
    """Translate a model into C in a scratch folder. Return the extension to build, and the translation that it is.

    A class or function that Cython refuses is tried again in a plainer form, and at last left to the interpreter.
    """
    source, stem = path.read_bytes(), scratch.joinpath(*module.split("."))
    stem.parent.mkdir(parents=True, exist_ok=True)
    rejected: dict[int, list[str]] = {}
    while True:
        try:
            translation = Translation(source, str(path), rejected)
        except RecursionError:
            raise ValueError(f"{path} is nested too deeply; split its longest expression or chain of elif") from None
        stem.with_suffix(".py").write_text(translation.code, "utf-8")
        stem.with_suffix(".pxd").write_text(translation.declarations, "utf-8")
        built, said = _cythonize(stem.with_suffix(".py"), module, scratch)
        if built is not None:
            guard = b"" if module.startswith("musik.") else _GUARD % stamp(source).encode()  # musik's are built with it
            built.sources = [_finished(Path(built.sources[0]), translation.code_lines, guard)]
            return built, translation
        for statement, reason in _rejections(said, translation, path).items():
            rejected.setdefault(statement, []).append(reason)
            if len(rejected[statement]) > 2:
                raise ValueError(f"Cython could not translate {path}; run it uncompiled. It said:\n{said}")


def _cythonize(file: Path, module: str, scratch: Path) -> tuple[Extension | None, str]:
    """The extension, or None, and what Cython said."""
    from Cython.Build import cythonize
    from Cython.Compiler.Errors import CompileError
    from setuptools import Extension

    built, said = None, io.StringIO()
    with contextlib.redirect_stderr(said), contextlib.suppress(CompileError):
        (built,) = cythonize(  # type: ignore[no-untyped-call]
            [Extension(module, [str(file)], extra_compile_args=C_FLAGS)],
            include_path=[os.path.dirname(FOLDER), str(scratch)],
            compiler_directives=_MODEL_DIRECTIVES,
            quiet=True,
            force=True,
        )
    return built, said.getvalue()


def _rejections(said: str, translation: Translation, path: Path) -> dict[int, str]:
    """Cython's first complaint of each top-level statement, by the statement's line."""
    found: dict[int, str] = {}
    for suffix, number, message in _CYTHON_ERROR.findall(said):
        line = (translation.code_lines if suffix == "py" else translation.declaration_lines).get(int(number), 1)
        if message.startswith("undeclared name not builtin"):
            name = message.rpartition(" ")[2]
            raise ValueError(f"Cython could not translate {path}, line {line}: {name} is not defined; define it")
        found.setdefault(translation.statement_at(line), f"Cython refused line {line} ({message})")
        if suffix == "pxd":
            break  # all that follows may come of it
    return found or {0: said}


def _finished(c_file: Path, lines: dict[int, int], guard: bytes) -> str:
    """A copy of the C with its guard, whose tracebacks give the lines of the source. A current one is left as it is."""
    copy = c_file.with_name(f"{c_file.stem}_finished.c")
    text = _TRACEBACK_LINE.sub(lambda number: b"%d" % lines.get(int(number[0]), 1), c_file.read_bytes())
    if _START not in text:
        raise ValueError("this version of Cython writes C that musik does not know; install Cython 3.3")
    text = text.replace(_START, guard + _START, 1)
    if not copy.exists() or copy.read_bytes() != text:
        copy.write_bytes(text)
    return str(copy)
