"""What a model's code mentions: the functions that it may call, and the variables outside its processes.

It goes by the names in bytecode, so it may find more than a run uses. It does not go into libraries.
"""

from __future__ import annotations

import dis
import enum
import functools
import inspect
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

from musik.state import copier, definitions, survey
from musik.state.variables import CACHED, OVERLOADS, SUBCLASSES, Absent, Holder, Variable

_ANY_ATTRIBUTE = frozenset({"getattr", "vars", "__dict__", "attrgetter"})
_ANY_GLOBAL = frozenset({"globals", "eval", "exec"})
_NO_SETTINGS = re.compile("__.*__|_abc_impl|_fields|_field_defaults")
_NO_HANDLERS = frozenset({"commit", "result", "__init__", "<lambda>"})
_CODE = (FunctionType, type, ModuleType, property, staticmethod, classmethod, MemberDescriptorType)
_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
_FIELDS = ("__dataclass_fields__", "__attrs_attrs__", "__pydantic_fields__", "__pydantic_decorators__")
_SEARCHED = 8  # objects of one class of a library


class Reach:
    """
    Attributes:
        variables: Each with the name of the first function that was seen to mention it, if any was.
        words: All the names in the code.
        defaults: What the declarations of records' fields hold, such as default factories, with the class's name.
        libraries: The packages, other than the model's, of all that the code or its variables refer to.
    """

    def __init__(self, is_own: Callable[[object], bool], roots: Iterable[object] = ()) -> None:
        self.is_own = is_own
        self.variables: dict[Variable, str] = {}
        self.functions: list[FunctionType] = []
        self.words: set[str] = set()
        self.hooks: set[str] = set()  # the members of musik's classes
        self.libraries: set[str] = set()
        self.defaults: list[tuple[object, str]] = []
        self.searched: Counter[type] = Counter()
        self.spaces: list[dict[str, object]] = []  # of the modules that are held as objects, so that any word counts
        self.seen: dict[object, object] = {}
        self.work: list[object] = []
        self.in_state = False
        self.add(roots)

    def add(self, roots: Iterable[object]) -> None:
        self.work += roots
        walked: dict[int, object] = {}
        while self.work:
            while self.work:
                if is_code(value := self.work.pop()):
                    self.meet(value)
                elif type(value) not in survey.SCALARS and id(value) not in walked:
                    walked[id(value)] = value
                    for part, _ in survey.parts(value, "", survey.MOST_PARTS, self.is_own):
                        self.meet(part)
            for space in self.spaces:
                self.note_all(space, space if _is_compiled(space) or self.words & _ANY_ATTRIBUTE else self.words, "")
            if "__subclasses__" in self.words:
                for kind in [each for each in self.seen.values() if issubclass(type(each), type)]:
                    if self.is_own(kind.__module__):
                        self.note(kind, SUBCLASSES, "")  # type: ignore[arg-type]

    def add_state(self, values: Iterable[object]) -> None:
        """Follow the code that processes hold. The variables of their closures are state, so those are not noted."""
        self.in_state = True
        self.add(values)
        self.in_state = False

    def look_again(self) -> None:
        """Find the variables that have come into being."""
        for code in list(self.seen.values()):
            if type(code) is FunctionType and code in self.functions:
                self.note_all(code.__globals__, words_in(code.__code__), code.__qualname__)
            elif issubclass(type(code), type):
                self.visit_class(code)  # type: ignore[arg-type]
        self.add(())

    def words_from(self, names: Iterable[str]) -> set[str]:
        """These names, those in the functions so called, and those in the functions that they may call."""
        words, more = set[str](), set(names)
        while more:
            words |= more
            more = {
                word for each in self.functions if each.__name__ in more for word in words_in(each.__code__)
            } - words
        return words

    def effects(self) -> set[str]:
        """The names that `commit` uses and no other handler does, so that they cannot steer the run."""
        if not (words := self.words_from(["commit"]) - {"commit"}):
            return words
        others = {each.__name__ for each in self.functions} - words - _NO_HANDLERS
        return words - self.words_from(others) | {"commit"}

    def environment(self) -> set[str]:
        """Those of the environment's variables that handlers seem to read. Their values may be secret."""
        effects = self.effects()
        readers = [each.__code__ for each in self.functions if each.__name__ not in effects]
        readers = [code for code in readers if {"environ", "getenv"} & set(code.co_names)]
        return {part for code in readers for part in code.co_consts if type(part) is str and part in os.environ}

    def meet(self, part: object) -> None:
        if type(part) is definitions.Source:
            part = self.seen.setdefault(part, part.function())
        elif type(part) is property:
            self.work += [part.fset, part.fdel]
        elif type(part).__name__ == "cython_function_or_method" and self.is_own(part.__module__):
            self.work.append(sys.modules.get(part.__module__))  # it has no bytecode, so any variable there counts
        code = part if issubclass(type(part), ModuleType | type) else definitions.function_in(part) or type(part)
        if code is type(part) and self.may_hide_code(part):
            self.take_functions(survey.hidden_in(part))
        elif type(code) is FunctionType and type(part) is definitions.CACHE and _holds_one_value(part, code):
            self.note(code, CACHED, code.__qualname__)
        if id(code) in self.seen:
            return
        self.seen[id(code)] = code
        if isinstance(code, type):
            self.visit_class(code)
        elif isinstance(code, FunctionType):
            self.visit_function(code)
        elif self.owns((space := object.__getattribute__(code, "__dict__")).get("__name__")):
            self.spaces.append(space)
            self.work.append(space.get("__getattr__"))

    def may_hide_code(self, part: object) -> bool:
        """A wrapper such as `numpy.vectorize` may, or a descriptor, or a library's object with a callback."""
        kind = type(part)
        if callable(part) or hasattr(kind, "__get__"):
            return True
        self.searched[kind] += 1
        return self.searched[kind] <= _SEARCHED and kind.__module__ != "builtins" and not self.is_own(kind.__module__)

    def take_functions(self, things: Iterable[object]) -> None:
        functions = [each for each in things if type(each) is FunctionType and id(each) not in self.seen]
        self.work += [each for each in functions if self.is_own(each.__globals__.get("__name__"))]

    def owns(self, module: object) -> bool:
        if not (own := self.is_own(module)):
            self.libraries.add(str(module).partition(".")[0])
        return own

    def visit_class(self, kind: type) -> None:
        if not self.owns(kind.__module__):
            self.hooks.update(dir(kind) if str(kind.__module__).startswith("musik.") else ())
        else:
            self.work += [*kind.__bases__, type(kind)]
            space = getattr(module := sys.modules.get(kind.__module__), "__dict__", {})
            for name, member in list(vars(kind).items()):
                if isinstance(member, functools.singledispatchmethod | functools.partialmethod):
                    self.work.append(getattr(member, "dispatcher", member.func))
                elif name in _FIELDS:
                    self.visit_fields(member, kind)
                elif (_is_setting(name, space) and not issubclass(kind, enum.Enum)) or self.is_patch(member, kind):
                    self.note(kind, name, "")
                elif definitions.function_in(member) is not None and not name.startswith("__annotate"):
                    self.work.append(member)
                elif not name.startswith("_"):  # of an enum: a property, or a member that holds a function
                    self.take_functions(survey.hidden_in(member))
            if _is_compiled(space):  # so without bytecode
                self.work.append(module)

    def is_patch(self, member: object, kind: type) -> bool:
        """Whether it is a method that the model's code has put in a class from outside."""
        function = definitions.function_in(member)
        if function is None or (home := function.__globals__.get("__name__")) not in sys.modules:
            return False
        return self.is_own(home) and not (
            home == kind.__module__ and function.__qualname__.startswith(kind.__qualname__)
        )

    def visit_fields(self, fields: object, kind: type) -> None:
        if id(fields) not in self.seen:
            self.seen[id(fields)] = fields
            held = list(survey.hidden_in(fields, survey.MOST_PARTS))
            self.defaults += [(each, kind.__name__) for each in held]
            self.take_functions(held)

    def visit_function(self, function: FunctionType) -> None:
        self.work += [vars(function).get("__wrapped__"), *definitions.overloads(function).values()]
        if definitions.overloads(function) and self.is_own(function.__module__):
            self.note(function, OVERLOADS, function.__qualname__)
        if not self.owns(function.__globals__.get("__name__", function.__module__)):
            return self.take_functions(Variable(function, name).read() for name in function.__code__.co_freevars)
        code, space = function.__code__, function.__globals__
        generated = code.co_qualname.startswith("__create_fn__")  # by dataclasses, so it names every field
        words, user = frozenset() if generated else words_in(code), code.co_qualname.replace(".<locals>", "")
        self.functions.append(function)
        self.words |= words
        self.note_all(space, space if words & _ANY_GLOBAL else words, user)
        defaults = [name for name in ("__defaults__", "__kwdefaults__") if getattr(function, name)]
        for name in (*code.co_freevars, *defaults, *[name for name in vars(function) if name[:1] != "_"]):
            if generated or (self.in_state and "<locals>" in code.co_qualname):
                self.work.append(Variable(function, name).read())
            elif not name.startswith("__class"):
                self.note(function, name, user)
        self.work += [sys.modules.get(name) for name in imports_in(code, str(space.get("__package__")))]

    def note_all(self, space: dict[str, object], names: Iterable[str], user: str) -> None:
        for name in sorted(space.keys() & names):
            if _is_setting(name, space):
                self.note(space, name, user)

    def note(self, holder: Holder, name: str, user: str) -> None:
        variable = Variable(holder, name)
        key = id(variable.cell() or holder), name
        if key not in self.seen:
            self.seen[key] = variable
            if (value := variable.read()) is not Absent:
                self.variables[variable] = user
                self.work.append(value)


def is_code(thing: object) -> bool:
    return issubclass(type(thing), _CODE)  # isinstance would wake a proxy or a lazy module


def _is_compiled(space: dict[str, object]) -> bool:
    return not str(space.get("__file__") or ".py").endswith(".py")


def _is_setting(name: str, space: dict[str, object]) -> bool:
    """Whether it may be one, as neither Python nor `musik compile` made it. `space` has its module's variables."""
    return not (_NO_SETTINGS.fullmatch(name) or (name.startswith("kernel_") and _is_compiled(space)))


def _holds_one_value(cache: Any, function: FunctionType) -> bool:
    """Whether it is like `get_settings()`, and has been called, so that a script may have changed what it gave."""
    named = "<" not in function.__qualname__ and definitions.importable(cache)
    bare = not function.__code__.co_argcount and not function.__code__.co_flags & _STARRED
    return named and bare and cache.cache_info().currsize == 1 and not copier.is_immutable(cache())


@functools.lru_cache(maxsize=1024)
def words_in(code: CodeType) -> frozenset[str]:
    codes = list(definitions.nested(code))
    words = {name for inner in codes for name in (*inner.co_names, *inner.co_freevars)}
    if "query" in words:  # as pandas has it, where `@name` is a variable
        words.update(re.findall(r"@(\w+)", " ".join(c for inner in codes for c in inner.co_consts if type(c) is str)))
    return frozenset(words)


@functools.lru_cache(maxsize=1024)
def imports_in(code: CodeType, package: str) -> list[str]:
    """All the modules that the imports within a function may mean."""
    if "import_module" in words_in(code):
        return [part for inner in definitions.nested(code) for part in inner.co_consts if type(part) is str]
    if not any(dis.opmap["IMPORT_NAME"] in inner.co_code[::2] for inner in definitions.nested(code)):
        return []
    found, modules = [], []
    for step in survey.instructions(code):
        if step.opname == "IMPORT_NAME":
            outer = [".".join(package.split(".")[:depth]) for depth in range(package.count(".") + 2)]
            modules = [f"{base}.{step.argval}".strip(".") for base in outer]
            found += modules
        elif step.opname == "IMPORT_FROM":
            found += [f"{module}.{step.argval}" for module in modules]
    return found
