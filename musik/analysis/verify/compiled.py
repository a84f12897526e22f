"""The other form of a model's modules: the source of one that is compiled, and an extension for one that is not."""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from musik.compiling.stale import source_of, stamp
from musik.model import Model
from musik.state import definitions
from musik.state.constants import Constants
from musik.state.reach import Reach


class Substitute(NamedTuple):
    """A file to import a module from, and the folder that the module is to believe it is in."""

    file: str
    folder: str


def other_forms(model: Model, classes: Sequence[type], scratch: Path | None) -> tuple[dict[str, Substitute], list[str]]:
    """The substitutes by the names of their modules, and why any module has none.

    With a `scratch` folder, the modules of the process `classes` that are not compiled are compiled there.
    """
    found, reasons = {}, []
    defining = {base.__module__ for kind in classes for base in kind.__mro__}
    for name in _modules(model, classes):
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        source = source_of(file) if file else None
        if source is not None and file.endswith(tuple(EXTENSION_SUFFIXES)):
            if source.exists() and stamp(source.read_bytes()).encode() in Path(file).read_bytes():
                found[name] = Substitute(str(source), str(source.parent))
            elif name in defining:
                reasons.append(f"{Path(file).name} does not have its source beside it")
        elif scratch is not None and name in defining:
            if source is None or name in definitions.SCRIPT or source.stem == "__init__" or not source.exists():
                reasons.append(f"the classes of {name.removeprefix('_musik_model_')} have no module file of their own")
                continue
            try:
                found[name] = Substitute(_compile(name, source, scratch / name), str(source.parent))
            except ValueError as error:
                reasons.append(f"{source.name} could not be compiled ({error})")
    return found, reasons


def _modules(model: Model, classes: Iterable[type]) -> list[str]:
    """The model's own."""
    roots = [*model._code(), *classes]
    reach = Reach(Constants(roots).survey.is_own, roots)
    names = {name for thing in [*roots, *reach.seen.values()] for name in _homes(thing)}
    names.update(name for variable in reach.variables for name in _homes(variable.read()))
    return sorted(filter(reach.is_own, names))


def _homes(thing: object) -> Iterator[str]:
    if issubclass(type(thing), ModuleType):
        yield str(object.__getattribute__(thing, "__dict__").get("__name__"))
    elif issubclass(type(thing), type) or hasattr(type(thing), "__code__"):  # a compiled function too
        yield str(thing.__module__)


def _compile(module: str, source: Path, scratch: Path) -> str:
    """Compile a copy, in packages like those of the source."""
    copy = scratch.joinpath(*module.split(".")).with_suffix(".py")
    copy.parent.mkdir(parents=True)
    copy.write_bytes(source.read_bytes())
    for package in copy.relative_to(scratch).parents[:-1]:
        (scratch / package / "__init__.py").touch()
    done = subprocess.run(
        [sys.executable, "-B", "-P", "-m", "musik", "compile", str(copy)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").replace(str(copy), str(source))
        raise ValueError(said.rpartition("musik: ")[2].strip())
    return str(copy.with_name(copy.stem + EXTENSION_SUFFIXES[0]))


def substitute(files: dict[str, Substitute]) -> None:
    """From now on, this interpreter imports those modules from those files."""

    class Finder:
        @staticmethod
        def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
            if name not in files:
                return None
            file, folder = files[name]
            loader = None if file.endswith(".py") else _Displaced(name, file, folder)
            return importlib.util.spec_from_file_location(name, file, loader=loader)

    sys.meta_path.insert(0, Finder)


class _Displaced(ExtensionFileLoader):
    """Lets an extension find the files that lie beside its source."""

    def __init__(self, name: str, file: str, folder: str) -> None:
        super().__init__(name, file)
        self.folder = folder

    def exec_module(self, module: ModuleType) -> None:
        module.__file__ = os.path.join(self.folder, os.path.basename(self.path))
        super().exec_module(module)
