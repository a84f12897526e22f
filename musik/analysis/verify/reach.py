"""What a process can reach besides its own state: variables of classes, modules and closures, and shared objects."""

import enum
import gc
import types
from collections.abc import Callable, Iterable, Iterator

from musik.services.process import SimProcess
from musik.services.rng import Rng
from musik.state import definitions, reach
from musik.state.copier import is_immutable
from musik.state.survey import Survey
from musik.state.variables import GUARDED, Absent, Holder, Variable

_CODE = (type, types.FunctionType, types.ModuleType)
_ENDS = (*_CODE, SimProcess, types.GeneratorType, types.CoroutineType, types.FrameType, types.CodeType, enum.Enum)
_ATOMS = frozenset({type(None), bool, int, float, str, bytes, types.BuiltinFunctionType})
_NUMPY_VIEWS = "musik.services.numpy_generator"  # not imported, for it needs NumPy
_DEFAULTS = ("__defaults__", "__kwdefaults__")


def parts(value: object, stop: Callable[[object], bool] = lambda part: False) -> Iterator[object]:
    """The value and all that it holds, each once, without going into code, processes or what `stop` picks."""
    waiting, seen = [value], set()
    while waiting:
        part = waiting.pop()
        if type(part) in _ATOMS or id(part) in seen or _is_lent(part):
            continue
        seen.add(id(part))
        halt = isinstance(part, _ENDS) or hasattr(type(part), "kernel_noted") or stop(part)
        yield part
        if not halt:
            waiting += gc.get_referents(part)
        elif isinstance(part, types.FunctionType):
            waiting += part.__closure__ or ()


def _is_lent(part: object) -> bool:
    """Whether this is a process's own `rng` or a part of its `rng.numpy`, which are the kernel's."""
    return (isinstance(part, Rng) or type(part).__module__ == _NUMPY_VIEWS) and bool(getattr(part, "lent", False))


class Reach(reach.Reach):
    """The variables that handlers name, even those that have no value yet, and the objects that processes share."""

    def __init__(self) -> None:
        self._survey = Survey(lambda *_: None)
        self.classes: list[type] = []  # whose attributes are watched, for a handler may add any
        self.shared: dict[int, object] = {}
        self._named: dict[tuple[int, str], Variable] = {}
        self._owners: dict[int, tuple[int, object]] = {}
        self._others: dict[int, set[int]] = {}
        super().__init__(self._survey.is_own)

    def survey(self, process: SimProcess, pid: int, claim: bool) -> dict[str, list[object]]:
        """Take note of a process's code. If `claim`, also return the shared objects under each attribute."""
        self._add_process_class(type(process))
        found: dict[str, list[object]] = {}
        mine: dict[int, object] = {}
        for name, value in process.kernel_attributes().items():
            for part in parts(value, lambda part: id(part) in self._owners):
                if isinstance(part, types.FunctionType):  # what it closes over is state, and follows as parts
                    self._add_globals(part)
                elif id(code := part if isinstance(part, _CODE) else type(part)) not in self.seen:
                    self.add([code])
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

    def values(self) -> dict[str, object]:
        """The present value of each variable outside the processes, by a label for messages."""
        found = {
            f"the class attribute {kind.__name__}.{name}": value
            for kind in self.classes
            for name, value in vars(kind).items()
            if name not in GUARDED and _is_data(name, value)
        }
        for variable in self._named.values():
            holder, name, value = variable.holder, variable.name, variable.read()
            if isinstance(holder, dict):
                if name in self.words and value is not Absent and _is_data(name, value):
                    found[f"the module variable {variable.address}"] = value
            elif name not in _DEFAULTS:
                if _is_data(name, value):
                    found[f"the enclosing function's variable {name}"] = value
            elif not is_immutable(tuple(value.values()) if isinstance(value, dict) else value):
                found[f"a {'keyword' if name == '__kwdefaults__' else 'default'} argument of {holder.__name__}"] = value
        return found

    def visit_class(self, kind: type) -> None:
        if self.is_own(kind.__module__) and not issubclass(kind, enum.Enum):
            self.classes.append(kind)
        super().visit_class(kind)

    def visit_function(self, function: types.FunctionType) -> None:
        if function.__name__ not in ("__init__", "__post_init__"):
            super().visit_function(function)

    def note_all(self, space: dict[str, object], names: Iterable[str], user: str) -> None:
        self._named.update({(id(space), name): Variable(space, name) for name in sorted(names)})
        super().note_all(space, names, user)

    def note(self, holder: Holder, name: str, user: str) -> None:
        if isinstance(holder, types.FunctionType):
            variable = Variable(holder, name)
            self._named.setdefault((id(variable.cell() or holder), name), variable)
        super().note(holder, name, user)

    def _add_process_class(self, kind: type) -> None:
        if id(kind) not in self.seen:
            bases = [base for base in kind.__mro__ if issubclass(base, SimProcess)]
            self._survey.packages |= {base.__module__.partition(".")[0] for base in bases}  # even if it is installed
            self.add(bases)
            if not self.is_own(kind.__module__):  # the probed subclass, where `type(self).count += 1` lands
                self.classes.append(kind)

    def _add_globals(self, function: types.FunctionType) -> None:
        code, space = function.__code__, function.__globals__
        if id(code) not in self.seen and self.is_own(space.get("__name__")):
            self.seen[id(code)] = code
            words = {name for inner in definitions.nested(code) for name in inner.co_names}
            self.words |= words
            self.note_all(space, words, "")
            self.add(())


def _is_data(name: str, value: object) -> bool:
    if name.startswith(("__", "kernel_", "_abc_")) or isinstance(value, _CODE):
        return False
    return not hasattr(type(value), "__get__")
