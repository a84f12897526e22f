"""Import a model: a user's Python file, or a bundled example.

Ranks inherit `sys.path` and import the model's classes by name, so a file is imported as a real module under its
own name. One whose name is taken (queue.py) or cannot be imported (model.v2.py) is kept out of `sys.modules`, and
its classes then travel by value.
"""

import importlib
import importlib.machinery
import importlib.util
import os
import pkgutil
import sys
from pathlib import Path
from types import ModuleType

from musik.cli.output import own_traceback

EXAMPLES = "musik.examples"


def example_names() -> list[str]:
    """The bundled examples, found without importing any."""
    folders = importlib.import_module(EXAMPLES).__path__
    return sorted(module.name for module in pkgutil.iter_modules(folders) if module.ispkg)


def import_example(name: str) -> ModuleType:
    """Import the bundled example of this name."""
    try:
        return importlib.import_module(f"{EXAMPLES}.{name}")
    except ModuleNotFoundError as error:
        raise ValueError(f"the example {name} needs a package that is not installed: {error}") from None


def import_file(path: Path) -> ModuleType:
    """Import a Python file, or the compiled extension beside it, with its folder on `sys.path`."""
    path = Path(os.path.abspath(path))
    by_name = _name_is_free(path)
    if str(path.parent) not in sys.path:
        sys.path.insert(_after_standard_library() if by_name else len(sys.path), str(path.parent))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(path.stem) if by_name else _import_unlisted(path)
    except Exception as error:
        raise ValueError(f"{path.name} could not be imported\n{own_traceback(error)}{_encoding_hint(path)}") from None


def _name_is_free(path: Path) -> bool:
    """Whether `import NAME` will find this file, and hide nothing, once its folder is on `sys.path`."""
    name = path.stem
    if path.suffix != ".py" or "." in name or name.startswith("__") or name in sys.stdlib_module_names:
        return False
    if (path.parent / name / "__init__.py").exists():
        return False
    spec = importlib.util.find_spec(name)
    return spec is None or spec.origin is None or Path(spec.origin).parent.resolve() == path.parent.resolve()


def _after_standard_library() -> int:
    """The place on `sys.path` where a model's neighbours hide installed packages, as usual, but not `random`."""
    library = os.path.dirname(os.__file__)
    standard = (library, os.path.join(library, "lib-dynload"))
    return max((index + 1 for index, entry in enumerate(sys.path) if entry in standard), default=0)


def _import_unlisted(path: Path) -> ModuleType:
    name = "_musik_model_" + path.stem.replace(".", "_")
    loader = importlib.machinery.SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # dataclasses look it up as they are defined
    try:
        loader.exec_module(module)
    finally:
        del sys.modules[name]
    return module


def _encoding_hint(path: Path) -> str:
    try:
        if b"\0" not in path.read_bytes().decode("utf-8").encode():
            return ""
    except UnicodeDecodeError:
        pass
    return f"\n{path.name} is not in UTF-8, which is what Python reads; save it as UTF-8"
