"""A few idioms that a function's bytecode shows. Each test errs towards finding nothing wrong."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from types import CodeType

from musik.state import survey
from musik.state.reach import words_in

_SEEDLESS = frozenset({"Random", "default_rng", "RandomState"})  # if they are called with nothing
_ENTROPY = frozenset({"SystemRandom", "urandom", "uuid4", "uuid1", "token_hex", "token_bytes", "randbelow"})
_FILLERS = frozenset({"setdefault", "update", "append", "extend", "add"})


def entropy_in(code: CodeType) -> str | None:
    """The name of a source of randomness that it calls with no seed."""
    names = words_in(code)
    if names & (_SEEDLESS | _ENTROPY):
        for _, name, arguments in _calls(code):
            if name in _ENTROPY or (name in _SEEDLESS and arguments == 0 and not names & {"seed", "setstate", "state"}):
                return name
    return None


def reseeds(code: CodeType) -> bool:
    return "seed" in code.co_names and any(name == "seed" and before != "rng" for before, name, _ in _calls(code))


def is_registry(name: str, codes: Iterable[CodeType]) -> bool:
    """Whether one function adds to a container of this name and another only reads it. A cache's reader fills it."""
    return {_fills(code) for code in codes if name in words_in(code)} == {True, False}


def _fills(code: CodeType) -> bool:
    return bool(words_in(code) & _FILLERS) or any(step.opname == "STORE_SUBSCR" for step in survey.instructions(code))


def _calls(code: CodeType) -> Iterator[tuple[str, str, int | None]]:
    """The names that a function loads before its first branch: each with the one before, and any count of arguments."""
    steps = [step for step in survey.instructions(code) if step.opname not in ("PUSH_NULL", "PRECALL")]
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        if "JUMP" in step.opname and "IF" in step.opname:
            return
        if step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "LOAD_DEREF"):
            yield str(before.argval), step.argval, after.arg if after.opname == "CALL" else None
