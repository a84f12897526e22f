"""A compiled model that does not fit this musik, or its own source, runs from that source with a warning.

An extension holds a `stamp`, and is stale if it would be given another now. It has to be stopped before it imports
musik's C types, which it does ahead of its first statement:

- Once musik is imported, `_Finder` reads the stamp from the file, and a stale extension is never loaded.
- One that is imported before musik, or by its path, calls `takes_over` as it starts.
- One with no stamp makes no such call. If it is what imports musik, `install` makes it fail and has importlib retry.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
import warnings
import zlib
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import FrameType, ModuleType

from musik._package import BUILT, PURE, layout

_STAMP = rb"musik layout \d+ source \d+"
_UNSTAMPED = "musik.services.process"  # every compiled model names it, to import its base class
_TOLD = "MUSIK_STALE_MODELS"  # those that have been warned of, for the ranks that this interpreter starts
_LIBRARIES = {"site-packages", "dist-packages", "lib-dynload", "DLLs"}


def stamp(source: bytes) -> str:
    return f"musik layout {layout()} source {zlib.crc32(source)}"


def source_of(extension: str) -> Path:
    path = Path(extension)
    return path.with_name(path.name.partition(".")[0] + ".py")


def install() -> None:
    """Called as musik is first imported. Raises ImportError if that is the doing of a model with no stamp."""
    frame = sys._getframe()
    while caller := frame.f_back:
        if frame.f_code is ExtensionFileLoader.exec_module.__code__:
            spec = frame.f_locals["module"].__spec__
            if spec and _stamp_in(spec) == _UNSTAMPED and (loader := _divert(spec, _UNSTAMPED)):
                for name in [name for name in sys.modules if name.startswith("musik.")]:
                    del sys.modules[name]  # the next import of musik starts afresh
                if caller.f_code.co_name == "_load_unlocked":
                    _restart_on_failure(caller)
                raise ImportError(f"{loader.problem}; {loader.cure}")
        frame = caller
    if PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)


def takes_over(module: ModuleType, found: str) -> bool:
    """Run the source in a stale extension's module. Extensions call this by name, with their stamp: do not move it."""
    if module.__spec__ and (loader := _divert(module.__spec__, found)):
        module.__file__, module.__loader__ = loader.path, loader
        loader.exec_module(module)
        return True
    return False


class _Finder:
    """Makes the search in place of `PathFinder`, and looks at what is found."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and (found := _stamp_in(spec)):
            _divert(spec, found)
        return spec


class _SourceInstead(SourceFileLoader):
    def __init__(self, name: str, source: Path, problem: str) -> None:
        super().__init__(name, str(source))
        argument = f'"{source}"' if " " in self.path else source
        self.problem, self.cure = problem, f"run `musik compile {argument}`"
        if PURE or not BUILT:
            self.cure = f"use the compiled form of musik, without MUSIK_PURE, and if need be {self.cure}"

    def exec_module(self, module: ModuleType) -> None:
        from musik.services.errors import ModelWarning
        from musik.transport.environment import launched_rank, launched_size

        if not os.path.exists(self.path):
            raise ImportError(f"{self.problem}, and its source is not beside it; put that back and {self.cure}")
        told = os.environ.get(_TOLD, "").split(os.pathsep)
        if launched_size() == 1 or (launched_rank() == 0 and self.name not in told):
            warnings.warn(f"{self.problem}, so its source runs instead, which is slower; {self.cure}", ModelWarning, 2)
            os.environ[_TOLD] = os.pathsep.join(dict.fromkeys(filter(None, [*told, self.name])))
        super().exec_module(module)


def _stamp_in(spec: ModuleSpec) -> str | None:
    """The stamp in a compiled model's file, or else `_UNSTAMPED`. None for any other module."""
    if not isinstance(spec.loader, ExtensionFileLoader) or spec.name.startswith("musik."):
        return None
    file = spec.loader.path
    if not _LIBRARIES.isdisjoint(file.split(os.sep)) and not source_of(file).exists():
        return None
    with contextlib.suppress(OSError):  # which loading it will report
        content = Path(file).read_bytes()
        if found := re.search(_STAMP, content) or re.search(re.escape(_UNSTAMPED).encode(), content):
            return found[0].decode()
    return None


def _divert(spec: ModuleSpec, found: str) -> _SourceInstead | None:
    """If an extension with this stamp is stale, turn its spec to the source, and return the new loader."""
    source = source_of(str(spec.origin))
    if PURE or not BUILT:
        problem = "cannot run on the uncompiled form of musik"
    elif not found.startswith(f"musik layout {layout()} "):
        problem = "was compiled for another version of musik"
    elif source.exists() and found != stamp(source.read_bytes()):
        problem = f"was compiled before {source.name} was changed"
    else:
        return None
    spec.loader = loader = _SourceInstead(spec.name, source, f"{spec.origin} {problem}")
    spec.origin = loader.path
    return loader


def _restart_on_failure(load: FrameType) -> None:
    """Have importlib's frame that is loading a spec go back to its first line, as a debugger would, once that fails.

    Nothing else between an extension and the `import` statement can catch its error. If the jump is refused, the
    error stands.
    """
    tracer, own_tracer, code = sys.gettrace(), load.f_trace, load.f_code

    def restart(frame: FrameType, event: str, argument: object) -> None:
        if event == "line":  # the first of its `except`
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of its unbound locals
                first = min(line for _, _, line in code.co_lines() if line and line > code.co_firstlineno)
                frame.f_lineno = first  # type: ignore[misc]
            frame.f_trace = own_tracer
            sys.settrace(tracer)

    load.f_trace = restart
    sys.settrace(lambda *_: None)
