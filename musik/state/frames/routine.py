"""The code of a frame. Its pickle has a name and a hash, so a frame is built only on the code that it came from."""

from __future__ import annotations

import contextlib
import dis
import functools
import itertools
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

from musik.state import definitions
from musik.state.definitions import Definition, Source

_SUSPENDS = 0x20 | 0x80 | 0x200  # the flags of the code of a generator, a coroutine and an asynchronous generator
_MEANINGFUL = _SUSPENDS | 0x4 | 0x8 | 0x100  # with those for *args, **kwargs and types.coroutine
_NAMING = ("LOAD_", "BUILD_TUPLE", "EXTENDED_ARG")  # the steps that name the class in an `except`


class Mismatch(ValueError):
    """A frame was saved by other code than is here."""


class Routine:
    """Code, with the globals that it sees. `likely` are classes that may well hold it."""

    def __init__(self, code: CodeType, space: dict[str, object], likely: Iterable[type] = ()) -> None:
        self.code, self.space, self.likely = code, space, tuple(likely)

    @functools.cached_property
    def function(self) -> FunctionType:
        """One with empty cells. A frame has taken its own from the function by the time it is first suspended."""
        return definitions.unbound(self.code, self.space)

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of the slots below the stack."""
        return (*dict.fromkeys(self.code.co_varnames + self.code.co_cellvars), *self.code.co_freevars)

    def blank(self) -> Any:
        """A generator that has not started."""
        code = self.code
        keywords = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
        return self.function(*[None] * code.co_argcount, **dict.fromkeys(keywords))

    @functools.cached_property
    def home(self) -> Definition | Source:
        """A class or a function in which another interpreter can find the code, or else the code itself."""
        named = self.space.get(self.code.co_qualname.partition(".")[0])
        others = itertools.chain(definitions.by_token.values(), self.space.values())
        for home in filter(definitions.is_definition, itertools.chain(self.likely, [named], list(others))):
            if any(code is self.code and space is self.space for code, space in _codes_in(home)):
                return home
        module = definitions.module_with(self.space)
        return Source(self.code, module or definitions.unbound(self.code, self.space))

    def __reduce__(self) -> tuple[object, ...]:
        return find, (self.code.co_qualname, tuple(sys.version_info[:2]), digest(self.code), self.home)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Routine) and self.code == other.code and self.space is other.space

    def __hash__(self) -> int:
        return hash(self.code)

    def __repr__(self) -> str:
        return f"<the code of {self.code.co_qualname}>"


def finished(is_coroutine: bool) -> Any:
    """One that has ended, which needs none of its own code."""

    async def coroutine() -> None:
        pass

    thing = coroutine() if is_coroutine else (nothing for nothing in range(0))
    thing.close()
    return thing


def find(name: str, python: tuple[int, int], expected: bytes, home: Definition | Source) -> Routine:
    """The routine that was pickled. Its arguments are part of the format of checkpoints."""
    if python != sys.version_info[:2]:
        raise Mismatch("the generator {} was saved by Python {}.{}; use that Python".format(name, *python))
    for code, space in [(home.code, home.space)] if isinstance(home, Source) else _codes_in(home):
        if code.co_qualname == name and digest(code) == expected:
            return Routine(code, space)
    raise Mismatch(f"the code of {name} has changed since a generator was saved within it; put it back, or start anew")


def _codes_in(home: Definition) -> Iterator[tuple[CodeType, dict[str, object]]]:
    """With their globals. A decorator may have hidden a function in an attribute or a closure."""
    work: list[object] = [home]
    seen = set()
    while work:
        thing = work.pop()
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, type):
            if thing is home or thing.__qualname__.startswith(f"{home.__qualname__}."):
                work += vars(thing).values()
        elif (function := definitions.function_in(thing)) is not None:
            yield from ((code, function.__globals__) for code in definitions.nested(function.__code__))
            work += [*vars(function).values(), *definitions.overloads(function).values()]
            for cell in function.__closure__ or ():
                with contextlib.suppress(ValueError):  # not yet bound
                    work.append(cell.cell_contents)
        elif callable(thing) or hasattr(type(thing), "__get__"):
            work += [*getattr(thing, "__dict__", {}).values(), getattr(thing, "func", None)]


@functools.lru_cache(maxsize=1024)
def digest(code: CodeType) -> bytes:
    """A hash of what the code does, whatever its file and lines."""
    import hashlib

    names = code.co_names, code.co_varnames, code.co_cellvars, code.co_freevars
    counts = code.co_argcount, code.co_kwonlyargcount, code.co_stacksize, code.co_flags & _MEANINGFUL
    facts = code.co_code, code.co_exceptiontable, names, counts, [_spelling(part) for part in code.co_consts]
    return hashlib.sha256(repr(facts).encode(errors="surrogatepass")).digest()[:16]


def _spelling(constant: object) -> str:
    if type(constant) is CodeType:
        return digest(constant).hex()
    if type(constant) is frozenset:
        return repr(sorted(map(_spelling, constant)))
    return hex(constant) if type(constant) is int else repr(constant)


@functools.lru_cache(maxsize=1024)
def tidies(code: CodeType, place: int | None = None) -> bool:
    """Whether closing a generator there, or anywhere, would run its `with`, `finally` or a catch-all."""
    if not (code.co_flags & _SUSPENDS and code.co_exceptiontable):
        return False
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    handlers = {entry.target for entry in entries} if place is None else set()
    while place is not None:  # a handler lies within the blocks that are around its own
        place = next((e.target for e in entries if e.start <= place < e.end and e.target not in handlers), None)
        handlers.add(place)
    steps = [step for step in dis.get_instructions(code) if not step.opname.startswith(_NAMING)]
    pairs = itertools.pairwise(steps)
    begun = {two.opname for one, two in pairs if one.opname == "PUSH_EXC_INFO" and one.offset in handlers}
    return bool(begun - {"CHECK_EXC_MATCH"} or (begun and {"GeneratorExit", "BaseException"} & set(code.co_names)))
