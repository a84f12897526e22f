"""Turns a model in Python into an extension module whose handlers call the kernel directly.

setup.py runs this file before the package is built, so it imports nothing of musik's but `musik.compiling`.
"""

from __future__ import annotations

import contextlib
import importlib.machinery
import importlib.util
import io
import re
import sys
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from musik.compiling.translation import Translation

DIRECTIVES = {"language_level": 3, "annotation_typing": False, "auto_pickle": False}
_MODEL_DIRECTIVES = {**DIRECTIVES, "overflowcheck": True, "nonecheck": True}

# Fusing a multiply and an add rounds once instead of twice, which would make compiled results differ.
C_FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off", "-fno-plt", "-w"]

_PACKAGE = Path(__file__).resolve().parent
_CYTHON_ERROR = re.compile(r"^(?!warning: |performance hint: ).*\.(py|pxd):(\d+):\d+: (.*)$", re.MULTILINE)
_TRACEBACK_LINE = re.compile(rb"(?<=__PYX_ERR\(0, )\d+")


def layout() -> int:
    """A checksum of the C declarations and the functions that a compiled model depends on."""
    paths = [*sorted(_PACKAGE.glob("*/*.pxd")), _PACKAGE / "compiling" / "support.py"]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def check_current(extension: str, compiled_for: int, compiled_from: int) -> None:
    """Called by each compiled model as it is imported, with its file and the checksums of musik and of its source."""
    path, source = Path(extension), _step("support").source_of(extension)
    cure = f"delete it, or run `musik compile {source}` again"
    if compiled_for != layout():
        raise ImportError(f"{path} was compiled for another version of musik; {cure}")
    if source.exists() and zlib.crc32(source.read_bytes()) != compiled_from:
        raise ImportError(f"{source.name} has changed since {path} was compiled, which would run in its place; {cure}")


def extension(path: Path, module: str, scratch: Path) -> tuple[Any, Translation]:
    """Translate a model into C in a scratch folder. Return the extension to build, and the translation that it is.

    A class or function that Cython refuses is tried again in a plainer form, and at last left to the interpreter.
    """
    source, stem = path.read_bytes(), scratch.joinpath(*module.split("."))
    stem.parent.mkdir(parents=True, exist_ok=True)
    rejected: dict[int, list[str]] = {}
    while True:
        translation = _step("translation").Translation(source, str(path), (layout(), zlib.crc32(source)), rejected)
        stem.with_suffix(".py").write_text(translation.code, "utf-8")
        stem.with_suffix(".pxd").write_text(translation.declarations, "utf-8")
        built, said = _cythonize(stem.with_suffix(".py"), module, scratch)
        if built is not None:
            built.sources = [_renumbered(Path(built.sources[0]), translation.code_lines)]
            return built, translation
        for statement, reason in _rejections(said, translation, path).items():
            rejected.setdefault(statement, []).append(reason)
            if len(rejected[statement]) > 2:
                raise ValueError(f"Cython could not translate {path}; run it uncompiled. It said:\n{said}")


def _cythonize(file: Path, module: str, scratch: Path) -> tuple[Any, str]:
    """The extension, or None, and what Cython said."""
    from Cython.Build import cythonize
    from Cython.Compiler.Errors import CompileError
    from setuptools import Extension

    built, said = None, io.StringIO()
    with contextlib.redirect_stderr(said), contextlib.suppress(CompileError):
        (built,) = cythonize(  # type: ignore[no-untyped-call]
            [Extension(module, [str(file)], extra_compile_args=C_FLAGS)],
            include_path=[str(_PACKAGE.parent), str(scratch)],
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


def _renumbered(c_file: Path, lines: dict[int, int]) -> str:
    """A copy of the C whose tracebacks give the lines of the model's source. If current, it is left as it is."""
    copy = c_file.with_name(f"{c_file.stem}_renumbered.c")
    text = _TRACEBACK_LINE.sub(lambda number: b"%d" % lines.get(int(number[0]), 1), c_file.read_bytes())
    if not copy.exists() or copy.read_bytes() != text:
        copy.write_bytes(text)
    return str(copy)


def _step(name: str) -> Any:
    """A module of `musik.compiling`. Under setup.py that package has another name, so that musik is not imported."""
    package = "musik.compiling" if __package__ else "musik_compiling"
    if not __package__ and package not in sys.modules:
        spec = importlib.machinery.ModuleSpec(package, None)
        spec.submodule_search_locations = [str(_PACKAGE / "compiling")]
        sys.modules[package] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{package}.{name}")
