"""What a model is, as a digest for each of its functions, classes and settings, the same in every interpreter.

Code counts by its instructions, so comments, docstrings and the rest of its file do not.
"""

from __future__ import annotations

import ast
import bisect
import dis
import enum
import functools
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, MethodType

from musik.analysis.sweep.footprint import Footprint, roots_of
from musik.state import definitions
from musik.state.digest import digest, is_cache
from musik.state.variables import GUARDED, SUBCLASSES, Variable

Identity = dict[str, str]

_IDLE = ("NOP", "EXTENDED_ARG")
_NOTES = ("__doc__", "__firstlineno__")  # which the body of a class stores
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
_COUNTED_ELSEWHERE = (*GUARDED, SUBCLASSES, "__defaults__", "__kwdefaults__")
_MOST_NAMED = 5


def identity_of(given: Mapping[str, object], footprint: Footprint | None = None, paths: bool = True) -> Identity:
    """That of some values, and of all that their code can use. `paths` says whether absolute ones count."""
    footprint = footprint or Footprint(roots_of(given.values()))
    parts = [*given.items(), *_parts(footprint)]
    parts += [(f"the environment variable {name}", os.environ[name]) for name in footprint.environment()]
    digests = defaultdict(set)  # for several functions may have one name
    for name, value in parts:
        if paths or not (isinstance(value, str | os.PathLike) and os.path.isabs(value)):
            digests[name].add(digest(_essence(value, footprint)))
    return {name: hashlib.sha256(b"".join(sorted(digests[name]))).hexdigest()[:16] for name in sorted(digests)}


def changes(before: Identity, now: Identity) -> str:
    """The names of a few things that differ, or nothing if none does."""
    altered = [name for name in now if name in before and before[name] != now[name]]
    # What a cache holds is known only once it has been called.
    names = altered or sorted(name for name in before.keys() ^ now.keys() if not name.endswith("()"))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _parts(footprint: Footprint) -> Iterator[tuple[str, object]]:
    for function in footprint.functions:
        defaults = [*(function.__defaults__ or ()), *sorted((function.__kwdefaults__ or {}).items())]
        yield function.__qualname__, (_steps(function.__code__), [_essence(each, footprint) for each in defaults])
    for kind in footprint.seen.values():
        if issubclass(type(kind), type) and footprint.is_own(kind.__module__):
            yield kind.__qualname__, _declaration(kind)  # type: ignore[attr-defined, arg-type]
    effects = footprint.effects()
    for variable in footprint.variables:
        if variable.name in (*effects, *_COUNTED_ELSEWHERE) or _is_musiks(variable):
            continue
        value = variable.read()
        if type(value).__module__ == "argparse" and not footprint.words & {"getattr", "vars"}:
            # A script's flags: some are for the model, and others, such as the replications, for the sweep.
            value = {name: part for name, part in sorted(vars(value).items()) if name in footprint.words}
        yield _name_of(variable), value
    for space in footprint.spaces:
        if not (file := str(space.get("__file__") or ".py")).endswith(".py"):  # compiled, so it has no instructions
            from musik.state.written import Sources

            source = Sources(None).text(str(space["__name__"]))
            yield str(space["__name__"]), ast.dump(ast.parse(source)) if source else Path(file).read_bytes()


def _is_musiks(variable: Variable) -> bool:
    """Whether it is one that a class gets when it is first used."""
    return isinstance(variable.holder, type) and (variable.name in ("id", "rng") or variable.name.startswith("kernel_"))


def _name_of(variable: Variable) -> str:
    """A script has the same names as when it is imported, and a function the same as its variable."""
    if (function := definitions.function_in(variable.read())) is not None and function.__name__ == variable.name:
        return function.__qualname__
    return str(variable.address)


def _essence(value: object, footprint: Footprint) -> object:
    """A function as its instructions, where a digest would count its docstring too."""
    if (function := definitions.function_in(value)) is not None:
        own = footprint.is_own(function.__globals__.get("__name__"))
        return _steps(function.__code__) if own else value
    if isinstance(value, functools.partial):
        return _essence(value.func, footprint), value.args, sorted(value.keywords.items())
    if str(type(value).__module__).startswith("networkx.") and hasattr(type(value), "adj"):
        kind: type = type(value)  # a graph keeps each view that anybody has asked for
        return kind, {name: part for name, part in vars(value).items() if not is_cache(kind, name)}
    if type(value) is MethodType:
        return value.__name__, value.__self__
    return value


def _declaration(kind: type) -> object:
    space = vars(kind)
    fields = space.get("__dataclass_fields__") or space.get("__pydantic_fields__") or {}
    return (
        [base.__qualname__ for base in kind.__bases__],
        [getattr(kind, name, None) for name in (*GUARDED, "_fields", "_field_defaults")],
        [(name, each.value) for name, each in kind.__members__.items()] if issubclass(kind, enum.Enum) else None,
        [(name, field.default, field.default_factory) for name, field in fields.items()],
    )


@functools.lru_cache(maxsize=1024)
def _steps(code: CodeType) -> str:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _IDLE]
    place = functools.partial(bisect.bisect_left, [step.offset for step in steps])

    def operand(step: dis.Instruction, following: dis.Instruction) -> object:
        if following.opname == "STORE_NAME" and following.argval in _NOTES:
            return None
        if step.opcode in _JUMPS:
            return place(step.argval)
        if step.opcode not in dis.hasconst or step.arg is None:
            return step.argval
        constant = code.co_consts[step.arg]
        return _steps(constant) if type(constant) is CodeType else digest(constant)

    handlers = [(each.start, each.end, each.target) for each in dis.Bytecode(code).exception_entries]  # type: ignore[attr-defined]
    return repr(
        (
            code.co_varnames[: code.co_argcount + code.co_kwonlyargcount],
            [
                (step.opname, operand(step, following))
                for step, following in zip(steps, steps[1:] + steps, strict=False)
            ],
            [list(map(place, offsets)) for offsets in handlers],
        )
    )
