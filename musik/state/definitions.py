"""Pickles of code: classes and functions, for those that cannot be imported too.

cloudpickle sends such a class by value, and each load rewrites the class that is already there. Here a class is
built once for each interpreter and known by a token from then on. A script's top-level functions are treated as its
classes are, so that they keep their identity too.
"""

from __future__ import annotations

import enum
import functools
import gc
import io
import operator
import os
import pickle
import random
import sys
import weakref
from collections.abc import Iterator, Mapping
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeGuard

Definition = type | FunctionType

_tokens: weakref.WeakKeyDictionary[Definition, bytes] = weakref.WeakKeyDictionary()
_definitions: weakref.WeakKeyDictionary[Definition, bytes] = weakref.WeakKeyDictionary()
_adopted: list[Definition] = []  # kept alive: they came from elsewhere, so no module holds them
by_token: weakref.WeakValueDictionary[bytes, Definition] = weakref.WeakValueDictionary()

SCRIPT = ("__main__", "__mp_main__")  # its module's name, which is the second in a worker of multiprocessing
SHARED_RANDOM: random.Random = random.random.__self__  # type: ignore[attr-defined]  # of that module's functions
CACHE, _KEY = type(functools.cache(len)), type(functools.cmp_to_key(operator.sub))
_WRAPPERS = {
    **dict.fromkeys((staticmethod, classmethod, CACHE), "__wrapped__"),
    property: "fget",
    functools.cached_property: "func",
}


def is_definition(thing: object) -> TypeGuard[Definition]:
    """Whether it is a class, or a function that is made once, and so must come back as itself."""
    if type(thing) is FunctionType:
        return "<locals>" not in thing.__code__.co_qualname or importable(thing)
    return issubclass(type(thing), type)


def importable(kind: Definition) -> bool:
    found: object = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is kind


def is_installed(module: str) -> bool:
    """Whether it comes with Python, or lies among the packages that were installed."""
    loaded = sys.modules.get(module)
    file = str(object.__getattribute__(loaded, "__dict__").get("__file__")) if loaded is not None else ""
    in_site = "site-packages" in file or "dist-packages" in file
    return module.partition(".")[0] in sys.stdlib_module_names or (in_site and module not in SCRIPT)


def module_with(space: dict[str, object]) -> ModuleType | None:
    """The module whose variables these are, if another interpreter can import it."""
    module = sys.modules.get(str(space.get("__name__")))
    return module if getattr(module, "__dict__", None) is space and space["__name__"] not in SCRIPT else None


def dumps(flat: object) -> bytes:
    """Pickle code, or a tape, for an interpreter that runs the same model."""
    try:
        return pickle.dumps(flat, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError):
        file = io.BytesIO()
        _token_pickler()(file, pickle.HIGHEST_PROTOCOL).dump(flat)
        return file.getvalue()


def comes_back(thing: object) -> bool:
    """Whether its pickle loads."""
    try:
        pickle.loads(dumps(thing))
    except Exception:
        return False
    return True


def token(kind: Definition) -> bytes:
    if kind not in _tokens:
        _tokens[kind] = os.urandom(16)
        by_token[_tokens[kind]] = kind
    return _tokens[kind]


def adopt(token: bytes, kind: Definition) -> None:
    by_token[token] = kind
    _tokens.setdefault(kind, token)
    _adopted.append(kind)


def _known(token: bytes, definition: bytes) -> Definition:
    if token not in by_token:
        adopt(token, pickle.loads(definition))
    return by_token[token]


class Source:
    """What the functions made by one inner `def` or `lambda` have in common: code, and the globals that it sees."""

    def __init__(self, code: CodeType, home: ModuleType | Definition, member: str | None = None) -> None:
        """`home` is a module, or a function with the same globals, or a class of which `member` is one."""
        self.code, self.home, self.member = code, home, member
        holder: Any = home if member is None else function_in(vars(home)[member])
        self.space: dict[str, object] = vars(holder) if isinstance(holder, ModuleType) else holder.__globals__

    def __reduce__(self) -> tuple[object, ...]:
        return Source, (self.code, self.home, self.member)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and self.code == other.code and self.space is other.space

    def __hash__(self) -> int:
        return hash(self.code)

    def function(self) -> FunctionType:
        return unbound(self.code, self.space)

    def __repr__(self) -> str:
        return f"<the source of {self.code.co_qualname}>"


def source_of(function: FunctionType) -> Source:
    """One that finds the model's own globals on another rank, and only failing that takes copies of them along."""
    code, space = function.__code__, function.__globals__
    if (module := module_with(space)) is not None:
        return Source(code, module)
    candidates = [*by_token.values(), *space.values(), *vars(sys.modules["__main__"]).values()]
    for home in filter(is_definition, candidates):
        for member, value in vars(home).items() if isinstance(home, type) else [(None, home)]:
            outer = function_in(value)
            if outer is not None and outer.__globals__ is space and code in nested(outer.__code__):
                return Source(code, home, member)
    return Source(code, unbound(code, space))


def unbound(code: CodeType, space: dict[str, object]) -> FunctionType:
    """A function with empty cells."""
    return FunctionType(code, space, closure=tuple(CellType() for _ in code.co_freevars))


def function_in(member: object) -> FunctionType | None:
    """The function that a member of a class is or wraps, if any."""
    holder = _WRAPPERS.get(type(member))
    member = member if holder is None else getattr(member, holder)
    return member if type(member) is FunctionType else None


def overloads(function: FunctionType) -> Mapping[type, object]:
    """The implementations of a function that `functools.singledispatch` made, by class. Any other has none."""
    return vars(function).get("registry", {}) if function.__globals__ is vars(functools) else {}


def nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of all the functions within it."""
    yield code
    for part in code.co_consts:
        if type(part) is CodeType:
            yield from nested(part)


@functools.cache
def by_value_pickler() -> type[pickle.Pickler]:
    """cloudpickle's pickler, but that code keeps its file name, so that tracebacks show the model's own lines."""
    import cloudpickle

    for name in SCRIPT:  # cloudpickle takes a class of `__mp_main__` for importable, and that name may be an alias
        if name in sys.modules:
            cloudpickle.register_pickle_by_value(ModuleType(name))

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: object) -> object:
            if (wrapper := _functools_wrapper(thing)) is not None:
                return wrapper
            if type(thing) in (MethodType, BuiltinMethodType) and thing.__self__ is SHARED_RANDOM:  # type: ignore[attr-defined]
                return getattr, (random, thing.__name__)  # type: ignore[attr-defined]  # as `from random import` gives
            if type(thing) is not CodeType:
                reduced = super().reducer_override(thing)
                return _with_aliases(thing, reduced) if isinstance(thing, enum.EnumType) else reduced
            make, arguments = self.dispatch_table[CodeType](thing)
            return make, tuple(thing.co_filename if part == "<dynamic-code>" else part for part in arguments)

    return Pickler


class _Made:
    """Is pickled as the result of a call."""

    def __init__(self, *call: object) -> None:
        self.call = call

    def __reduce__(self) -> tuple[object, ...]:
        return self.call[0], self.call[1:]


def _functools_wrapper(thing: Any) -> tuple[object, ...] | None:
    """The reduction of one that holds a lock or weak references, or whose name another interpreter lacks."""
    kind = type(thing)
    if kind is functools.cached_property:
        return kind, (thing.func,), {"attrname": thing.attrname}
    if kind is functools.singledispatchmethod:
        return kind, (thing.func,), {"dispatcher": thing.dispatcher}
    if kind is _KEY:
        return functools.cmp_to_key, tuple(filter(callable, gc.get_referents(thing)))[-1:]
    if kind is not CACHE and not (kind is FunctionType and overloads(thing)):
        return None
    if hasattr(thing, "__qualname__") and importable(thing) and thing.__module__ not in SCRIPT:
        return None
    if kind is CACHE:
        return operator.call, (_Made(functools.lru_cache, *thing.cache_parameters().values()), thing.__wrapped__)
    register = lambda made, registry: [made.register(*pair) for pair in registry.items()]  # noqa: E731  # by value
    return functools.singledispatch, (thing.registry[object],), dict(thing.registry), None, None, register


def _with_aliases(kind: enum.EnumType, reduced: Any) -> object:
    """cloudpickle takes an enum's aliases for plain attributes, which are then not found by name, and cannot be set."""
    if reduced is NotImplemented or len(reduced) < 3:
        return reduced
    make, arguments, (attributes, *state), *rest = reduced
    named: Mapping[str, enum.Enum] = kind.__members__
    members = {name: member.value for name, member in named.items()}
    attributes = {name: value for name, value in attributes.items() if name not in members}
    return make, tuple(members if type(part) is dict else part for part in arguments), (attributes, *state), *rest


@functools.cache
def _token_pickler() -> type[pickle.Pickler]:
    class Pickler(by_value_pickler()):  # type: ignore[misc]
        def reducer_override(self, thing: object) -> object:
            if not is_definition(thing) or thing.__module__ == "builtins":
                return super().reducer_override(thing)
            if importable(thing):
                return NotImplemented
            if thing not in _definitions:
                file = io.BytesIO()
                by_value_pickler()(file, pickle.HIGHEST_PROTOCOL).dump(thing)
                _definitions[thing] = file.getvalue()
            return _known, (token(thing), _definitions[thing])

    return Pickler
