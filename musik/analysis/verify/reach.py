"""What a process can reach besides its own state: variables of classes, modules and closures, and shared objects."""

import enum
import functools
import gc
import os
import sys
import sysconfig
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from musik.services.process import SimProcess
from musik.services.rng import Rng
from musik.state.copier import is_immutable

_CODE = (type, types.FunctionType, types.ModuleType)
_ENDS = (*_CODE, SimProcess, types.GeneratorType, types.CoroutineType, types.FrameType, types.CodeType, enum.Enum)
_ATOMS = frozenset({type(None), bool, int, float, str, bytes, types.BuiltinFunctionType})
_SETTINGS = ("lookahead", "optimistic")  # class attributes that the kernel replaces on first use
_PACKAGE = str(Path(__file__).parents[2]) + os.sep
_LIBRARIES = (_PACKAGE, "<frozen", *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")))


def parts(value: object, stop: Callable[[object], bool] = lambda part: False) -> Iterator[object]:
    """The value and all that it holds, each once, without going into code, processes or what `stop` picks."""
    waiting, seen = [value], set()
    while waiting:
        part = waiting.pop()
        if type(part) in _ATOMS or id(part) in seen or (isinstance(part, Rng) and _is_lent(part)):
            continue
        seen.add(id(part))
        halt = isinstance(part, _ENDS) or stop(part)
        yield part
        if not halt:
            waiting += gc.get_referents(part)
        elif isinstance(part, types.FunctionType):
            waiting += part.__closure__ or ()


def _is_lent(rng: Rng) -> bool:
    """Whether this is a process's own `rng`, which is the kernel's and refuses to be copied."""
    try:
        rng.__reduce__()
    except TypeError:
        return True
    return False


class Reach:
    """Finds the model's own code, the variables that it names, and the objects that processes have in common."""

    def __init__(self) -> None:
        self.own_files: set[str] = set()  # of process classes, which count as the model's even if they are installed
        self.shared: dict[int, object] = {}
        self._owners: dict[int, tuple[int, object]] = {}
        self._others: dict[int, set[int]] = {}
        self._code: dict[int, object] = {}
        self._spaces: list[
            tuple[str, Mapping[str, object], set[str] | None]
        ] = []  # a label, a namespace, and the names that count
        self._cells: dict[int, tuple[str, types.CellType]] = {}
        self._defaults: dict[str, object] = {}

    def is_own(self, filename: str | None) -> bool:
        """Whether a file is part of the model, and not of a library."""
        if filename is None or filename in self.own_files:
            return True
        return not filename.startswith(_LIBRARIES) or filename.startswith(_PACKAGE + "examples")

    def survey(self, process: SimProcess, pid: int, claim: bool) -> dict[str, list[object]]:
        """Take note of a process's code. If `claim`, also return the shared objects under each attribute."""
        self._add_process_class(type(process))
        found: dict[str, list[object]] = {}
        mine: dict[int, object] = {}
        for name, value in process.kernel_attributes().items():
            for part in parts(value, lambda part: id(part) in self._owners):
                if isinstance(part, types.FunctionType):  # what it closes over is state, and follows as parts
                    self._add_function(part, with_closure=False)
                else:
                    self._add_code(part if isinstance(part, _CODE) else type(part))
                if not claim or part is process or (isinstance(part, _ENDS) and not isinstance(part, SimProcess)):
                    continue
                if id(part) not in self._owners:
                    mine[id(part)] = part
                elif id(part) in self.shared or not is_immutable(part):
                    self.shared[id(part)] = part
                    self._others.setdefault(id(part), {self._owners[id(part)][0]}).add(pid)
                    found.setdefault(name, []).append(part)
        self._owners.update({key: (pid, part) for key, part in mine.items()})
        return found

    def sharer(self, thing: object, pid: int) -> int | None:
        """Another process that holds a shared object. None means that only the factory does."""
        return min(self._others[id(thing)] - {pid}, default=None)

    def variables(self) -> dict[str, object]:
        """The present value of each variable outside the processes, by a label for messages."""
        found = dict(self._defaults)
        for label, space, names in self._spaces:
            for name in space if names is None else names:
                if name in space and _is_data(name, space[name]) and (names is not None or name not in _SETTINGS):
                    found[f"{label}.{name}"] = space[name]
        for label, cell in self._cells.values():
            found[label] = gc.get_referents(cell)[0] if gc.get_referents(cell) else None
        return found

    def _add_process_class(self, kind: type) -> None:
        if id(kind) in self._code:
            return
        for base in kind.__mro__:
            filename = _file_of(base)
            if issubclass(base, SimProcess) and filename and not filename.startswith(_PACKAGE):
                self.own_files.add(filename)
        self._add_code(kind)
        if not self.is_own(_file_of(kind)):  # the probed subclass, where `type(self).count += 1` lands
            self._spaces.append((f"the class attribute {kind.__name__}", vars(kind), None))

    def _add_code(self, code: type | types.FunctionType | types.ModuleType, names: Collection[str] = ()) -> None:
        """Follow a class, a function, or those `names` of a module."""
        if isinstance(code, types.ModuleType):
            if self.is_own(getattr(code, "__file__", None) or _PACKAGE):
                self._add_names(vars(code), names)
            return
        if isinstance(code, types.FunctionType):
            self._add_function(code, with_closure=True)
        elif id(code) not in self._code:
            self._code[id(code)] = code
            self._add_class(code)

    def _add_class(self, kind: type) -> None:
        for base in kind.__bases__:
            self._add_code(base)
        if issubclass(kind, enum.Enum) or not self.is_own(_file_of(kind)):
            return
        self._spaces.append((f"the class attribute {kind.__name__}", vars(kind), None))
        for name, member in list(vars(kind).items()):
            if name not in ("__init__", "__post_init__"):
                self._follow(member)

    def _add_function(self, function: types.FunctionType, with_closure: bool) -> None:
        key = function if with_closure else function.__code__
        if id(key) in self._code or not self.is_own(function.__code__.co_filename):
            return
        self._code[id(key)] = key
        names = _names_in(function.__code__)
        self._add_names(function.__globals__, names)
        if not with_closure:
            return
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            for content in gc.get_referents(cell):
                self._follow(content, names)
                if _is_data(name, content):
                    self._cells[id(cell)] = (f"the enclosing function's variable {name}", cell)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        if not is_immutable(tuple(defaults)):
            self._defaults[f"a default argument of {function.__name__}"] = defaults

    def _add_names(self, space: dict[str, object], names: Collection[str]) -> None:
        watched = next((known for _, other, known in self._spaces if other is space), None)
        if watched is None:
            module = str(space.get("__name__")).removeprefix("_musik_model_")
            self._spaces.append((f"the module variable {module}", space, watched := set()))
        new = {name for name in names if name not in watched}
        watched |= new
        for name in sorted(names):
            if name in space and (name in new or (new and isinstance(space[name], types.ModuleType))):
                self._follow(space[name], names)

    def _follow(self, value: object, names: Collection[str] = ()) -> None:
        if isinstance(value, _CODE):
            self._add_code(value, names)
        elif isinstance(value, staticmethod | classmethod | property | types.MethodType | functools.partial):
            for part in parts(value):
                if isinstance(part, types.FunctionType):
                    self._add_code(part)
        else:
            self._add_code(type(value))


def _file_of(kind: type) -> str | None:
    """None for a class of a notebook or of a module that is not listed."""
    if kind.__module__ in sys.builtin_module_names or kind.__module__.partition(".")[0] in sys.stdlib_module_names:
        return _PACKAGE
    filename: str | None = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return filename


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(part) for part in code.co_consts if isinstance(part, types.CodeType)))


def _is_data(name: str, value: object) -> bool:
    if name.startswith(("__", "kernel_", "_abc_")) or isinstance(value, _CODE):
        return False
    return not hasattr(type(value), "__get__")
