"""A few idioms that bytecode shows: how code treats a variable, and where its random numbers come from."""

from __future__ import annotations

import dis
import functools
import itertools
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import NamedTuple

from musik.state import survey
from musik.state.reach import words_in

_SEEDLESS = frozenset({"Random", "default_rng", "RandomState"})  # if they are called with nothing
_ENTROPY = frozenset({"SystemRandom", "urandom", "uuid4", "uuid1", "token_hex", "token_bytes", "randbelow"})
_CHANGERS = ("setdefault", "update", "append", "extend", "insert", "add", "put", "pop", "remove", "discard")
_INTO = ("STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR")
_STORES = ("STORE_GLOBAL", "STORE_DEREF", *_INTO)
_MISSES = frozenset({"KeyError", "AttributeError", "IndexError"})


class Use(NamedTuple):
    """How some code treats a variable, judged from the lines that name it.

    Attributes:
        writes: Some line stores to it or into it.
        alters: Some line stores into it.
        caches: It writes only after asking whether it must, never adds to what is there, and stores no draw or time.
        shares: One function writes it, and another names it too.
    """

    writes: bool
    alters: bool
    caches: bool
    shares: bool


def use_of(name: str, codes: Iterable[CodeType]) -> Use:
    lines = {code: _lines(code, name) for code in codes if name in words_in(code)}
    writers = {code: found for code in lines if (found := [line for line in lines[code] if _writes(line, name)])}
    askers = [code for code in lines if words_in(code) & _MISSES or any(_asks(line, name) for line in lines[code])]
    askers += filter(_sets_flag, writers)
    guarded = all(any(asker is code or code.co_name in words_in(asker) for asker in askers) for code in writers)
    impure = any(_adds(line) or _stores_chance(line, name) for found in writers.values() for line in found)
    alters = any(_adds(line) or _writes(line, name, _INTO) for found in writers.values() for line in found)
    return Use(bool(writers), alters, guarded and not impure, bool(writers) and len(lines) > 1)


@functools.lru_cache(maxsize=1024)
def _lines(code: CodeType, name: str) -> list[list[dis.Instruction]]:
    groups = itertools.groupby(survey.instructions(code), lambda step: step.positions and step.positions.lineno)
    return [line for line in (list(steps) for _, steps in groups) if any(_names(step, name) for step in line)]


def _calls_any(step: dis.Instruction, starts: tuple[str, ...]) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval.startswith(starts)


def _names(step: dis.Instruction, name: str) -> bool:
    return type(step.argval) is str and step.argval == name and step.opname != "LOAD_CONST"


def _writes(line: list[dis.Instruction], name: str, stores: tuple[str, ...] = _STORES) -> bool:
    """The target of a store, like the owner of a method, begins in the column where the variable does."""
    columns = {_column(step) for step in line if _names(step, name)}
    changes = [step for step in line if step.opname in stores or _calls_any(step, _CHANGERS)]
    return any(_column(step) in columns for step in changes)


def _asks(line: list[dis.Instruction], name: str) -> bool:
    after = list(itertools.dropwhile(lambda step: not _names(step, name), line))
    lookups = ("setdefault",) if _writes(line, name) else ("get",)
    return any(_is_branch(step) or _calls_any(step, lookups) for step in after)


def _sets_flag(code: CodeType) -> bool:
    steps = itertools.pairwise(survey.instructions(code))
    return any(load.argval is True and step.opname == "STORE_GLOBAL" for load, step in steps)


def _adds(line: list[dis.Instruction]) -> bool:
    return any(step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in line)


def _stores_chance(line: list[dis.Instruction], name: str) -> bool:
    """Whether the value depends on who stores it first: by a process's draw, or by a time that is not in the key."""
    start = max(place for place, step in enumerate(line) if _names(step, name))
    before, after = line[:start], line[start + 1 :]
    if after and _calls_any(after[0], _CHANGERS):
        inside = itertools.takewhile(lambda step: step.opname != "CALL" or _column(step) != _column(line[start]), after)
        return "rng" in _attributes(inside)
    return bool({"rng", "now"} & _attributes(before) - _attributes(after))  # a value is taken before its target


def _attributes(steps: Iterable[dis.Instruction]) -> set[str]:
    return {step.argval for step in steps if step.opname == "LOAD_ATTR"}


def _column(step: dis.Instruction) -> int | None:
    return step.positions.col_offset if step.positions else None


def _is_branch(step: dis.Instruction) -> bool:
    return "JUMP" in step.opname and "IF" in step.opname


def entropy_in(code: CodeType) -> str | None:
    """The name of a source of randomness that it calls with no seed, and not just as a last resort."""
    names = words_in(code)
    if names & (_SEEDLESS | _ENTROPY):
        for _, name, arguments in _calls(code):
            if name in _ENTROPY or (name in _SEEDLESS and arguments == 0 and not names & {"seed", "setstate", "state"}):
                return name
    return None


def entropy_of(thing: object) -> str | None:
    """The name of a function that is such a source, if this is one."""
    name = thing.__name__ if type(thing) is FunctionType else None
    return name if name in _ENTROPY and thing.__module__ in ("uuid", "secrets") else None


def reseeds(code: CodeType) -> bool:
    return "seed" in code.co_names and any(name == "seed" and before != "rng" for before, name, _ in _calls(code))


def _calls(code: CodeType) -> Iterator[tuple[str, str, int | None]]:
    """The names that a function loads outside its branches: each with the one before, and any count of arguments."""
    steps = [step for step in survey.instructions(code) if step.opname not in ("PUSH_NULL", "PRECALL")]
    branch_ends = 0
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        if _is_branch(step) or step.opname == "JUMP_FORWARD":
            branch_ends = max(branch_ends, step.argval)
        elif step.offset >= branch_ends and step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "LOAD_DEREF"):
            yield str(before.argval), step.argval, after.arg if after.opname == "CALL" else None
