"""Finding the variables of modules and classes that a model's code can see, and the objects that they hold."""

from __future__ import annotations

import contextlib
import dis
import enum
import functools
import gc
import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from musik.state import definitions, forms, plans
from musik.state.frames.routine import tidies
from musik.state.plan import Parts

MOST_PARTS = 10_000  # of one variable that are looked at
_MOST_HIDDEN = 300
SCALARS = frozenset({float, int, str, bool, type(None)})


class Survey:
    """Follows the model's own code from some roots, and gives `found` each object with a module's name and a path.

    In a module that can be imported every variable counts. In a script, only those that its classes mention do.
    """

    def __init__(self, found: Callable[[object, str, str], None]) -> None:
        self.found = found
        self.packages: set[str] = set()  # which are the model's own even if they are installed
        self.seen: dict[object, object] = {}
        self.work: list[
            tuple[ModuleType | definitions.Definition, bool]
        ] = []  # code, and whether a handler can reach it

    def is_own(self, module: object) -> bool:
        if not isinstance(module, str):
            return False
        package = module.partition(".")[0]
        if package == "musik" or package in self.packages:
            return package != "musik" or module.startswith("musik.examples")
        return not definitions.is_installed(module)

    def start(self, roots: Iterable[object], own: bool) -> None:
        """Roots are classes, modules and factories. Unless they are known to be `own`, a library's are passed over."""
        for root in roots:
            if own and isinstance(root, type | FunctionType):
                self.packages |= {str(root.__module__).partition(".")[0]} - sys.stdlib_module_names
            self.follow(root, None, "")
        while self.work:
            code, naming = self.work.pop()
            if (id(code), naming) not in self.seen:
                self.seen[id(code), naming] = code
                if isinstance(code, ModuleType):
                    self.variables(code.__name__, "", vars(code).items())
                elif isinstance(code, type):
                    self.visit_class(code)
                else:
                    self.visit_function(code, naming)

    def visit_class(self, kind: type) -> None:
        self.work += [(base, True) for base in kind.__bases__ if self.is_own(base.__module__)]
        self.enter_module(kind.__module__)
        self.variables(kind.__module__, f"{kind.__qualname__}.", vars(kind).items())

    def visit_function(self, function: FunctionType, naming: bool) -> None:
        space, code = function.__globals__, function.__code__
        module = str(space.get("__name__")) if naming else None
        if definitions.module_with(space) is not None:
            self.enter_module(space["__name__"])
        else:
            for name in sorted(space.keys() & _globals_in(code)):
                if (id(space), name, naming) not in self.seen:
                    self.seen[id(space), name, naming] = space
                    self.follow(space[name], module, name)
        scope = code.co_qualname.rpartition("<locals>.")[0]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet bound
                self.follow(cell.cell_contents, module, f"{scope}<locals>.{name}")
        for place, default in enumerate([*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]):
            self.follow(default, module, f"{code.co_qualname}.<default {place}>")

    def compared_names(self) -> set[str]:
        """The variables and attributes that stand to the right of `is`, `==` or `!=`, or in a pattern."""
        own = (each for each in self.seen.values() if type(each) is FunctionType and self.is_own(each.__module__))
        return {name for function in own for name in _compared_in(function.__code__)}

    def has_tidy_generator(self) -> bool:
        """Whether the model's code has a generator that does something when it is dropped."""
        functions = [each for each in self.seen.values() if type(each) is FunctionType]
        own = [each for each in functions if self.is_own(each.__module__)]
        own += [inner for each in own if type(inner := vars(each).get("__wrapped__")) is FunctionType]
        return any(tidies(code) for function in own for code in definitions.nested(function.__code__))

    def enter_module(self, name: str) -> None:
        if name in sys.modules and name not in definitions.SCRIPT:
            self.work.append((sys.modules[name], True))

    def variables(self, module: str, prefix: str, variables: Iterable[tuple[str, object]]) -> None:
        for name, value in list(variables):
            if (function := definitions.function_in(value)) is not None:
                value = function
            elif type(value) in SCALARS or name.startswith("__"):
                continue
            self.follow(value, module, prefix + name)

    def follow(self, value: object, module: str | None, path: str) -> None:
        """Name a value and its parts, unless `module` is None, and take note of the code among them."""
        whole = type(value) is type or type(value) is ModuleType or type(value) is FunctionType
        for part, place in ((value, path),) if whole else parts(value, path, MOST_PARTS, self.is_own):
            if issubclass(type(part), ModuleType):  # isinstance would wake a proxy or a lazy module
                name = object.__getattribute__(part, "__dict__").get("__name__")
                if self.is_own(name):
                    self.enter_module(name)
            elif type(part) is FunctionType:
                self.note(part, module is not None)
            elif definitions.is_definition(part):
                self.note(part, True)
            else:
                self.note(type(part), True)
            if module is not None and not plans.plan_for(part).atom:
                self.found(part, module, place)

    def note(self, code: definitions.Definition, naming: bool) -> None:
        if (id(code), naming) not in self.seen:
            if self.is_own(getattr(code, "__module__", None)):
                self.work.append((code, naming))
            else:
                self.seen[id(code), naming] = code


@functools.lru_cache(maxsize=1024)
def instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for inner in definitions.nested(code) for step in dis.get_instructions(inner)]


@functools.lru_cache(maxsize=1024)
def _compared_in(code: CodeType) -> list[str]:
    return [
        load.argval
        for load, step in itertools.pairwise(instructions(code))
        if load.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_DEREF")
        if step.opname == "IS_OP" or (step.opname == "COMPARE_OP" and step.argval in ("==", "!="))
    ]


@functools.lru_cache(maxsize=1024)
def _globals_in(code: CodeType) -> frozenset[str]:
    return frozenset(step.argval for step in instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))


def parts(value: object, path: str, most: int, is_own: Callable[[object], bool]) -> Iterator[tuple[object, str]]:
    """A value and what it holds, nearest first, each with its path. Scalars are left out, but count towards `most`."""
    work, seen = deque([(value, path)]), set()
    while work:
        thing, path = work.popleft()
        if type(thing) in SCALARS or id(thing) in seen:
            continue
        seen.add(id(thing))
        yield thing, path
        inner, label = _inside(thing, most, is_own)
        most -= len(inner)
        work += [(part, path + label(inner, at)) for at, part in enumerate(inner) if type(part) not in SCALARS]


def hidden_in(thing: object, most: int = _MOST_HIDDEN) -> Iterator[object]:
    """The objects near the surface of any other, a library's too, nearest first. It enters no code or process."""
    work, seen = deque([thing]), {id(thing)}
    while work:
        yield (part := work.popleft())
        kind = type(part)
        kernels = hasattr(kind, "kernel_attributes") or hasattr(kind, "kernel_noted")
        closed = kernels or issubclass(kind, type | ModuleType | FunctionType | CodeType)
        if not closed and length(part) <= most:
            inner = [each for each in gc.get_referents(part) if type(each) not in SCALARS and id(each) not in seen]
            seen.update(map(id, inner := inner[:most]))
            most -= len(inner)
            work += inner


def length(thing: object) -> int:
    """That of a built-in container, and 0 for anything else."""
    base = forms.c_base(type(thing))
    return base.__len__(thing) if issubclass(base, list | tuple | dict | set | frozenset | deque) else 0


def _inside(thing: Any, most: int, is_own: Callable[[object], bool]) -> tuple[Parts, Callable[[Parts, int], str]]:
    if issubclass(type(thing), functools.partial):
        return (thing.func, *thing.args, *thing.keywords.values()), _by_place
    plan = plans.plan_for(thing).saving
    if isinstance(plan, forms.Container | forms.Tuple):
        if isinstance(plan, forms.Set | forms.FrozenSet) or forms.c_base(type(thing)).__len__(thing) > most:
            return (), _by_place
        return plan.head(thing) if plan.fixed else plan.body(thing), _by_key if plan.hashed else _by_place
    if isinstance(plan, forms.Instance) and most > 0 and (plan.base is not object or is_own(type(thing).__module__)):
        return plan.body(thing), _by_name
    return plan.head(thing) if plan.fixed else (), _by_place


def _by_place(inner: Parts, at: int) -> str:
    return f"[{at}]"


def _by_name(inner: Parts, at: int) -> str:
    return f".{inner[at - 1]}"


def _by_key(inner: Parts, at: int) -> str:
    key = inner[at - 1] if at % 2 else None
    return f"[{key!r}]" if type(key) in (str, int) or issubclass(type(key), enum.Enum) else f"[#{at}]"
