"""The plans of generators and coroutines.

A body is what `access` reads, with a `Routine` first. One that has finished has none.
"""

from __future__ import annotations

import dis
import gc
from collections.abc import Coroutine, Generator
from types import AsyncGeneratorType, CellType, CoroutineType, GeneratorType
from typing import Any

from musik.state import identities
from musik.state.frames import access, interpreter
from musik.state.frames.layout import EMPTY, HEADER, NUMBER, OBJECT
from musik.state.frames.routine import Routine, finished, tidies
from musik.state.plan import Parts, Plan, enter

FIRST_SLOT = 3  # of a body
_PAUSES = (dis.opmap["YIELD_VALUE"], dis.opmap["RETURN_GENERATOR"])

copies = 0  # of generators, that this interpreter has made


class Frame(Plan):
    """For rollback. It runs none of the generator's code, and can bring one back that has finished."""

    flags = ("frame",)

    def __init__(self) -> None:
        Plan.__init__(self)
        self.routines: identities.IdentityMap[Routine] = identities.empty()

    def body(self, thing: object) -> Parts:
        code = access.code_of(thing)
        if code is None:
            return ()
        routine = self.routines.get(code)
        if routine is None or routine.space is not access.space_of(thing):
            first = access.read(thing, None)[FIRST_SLOT : FIRST_SLOT + 1]
            routine = Routine(code, access.space_of(thing), type(first[0]).__mro__ if first else ())
            self.routines.put(code, routine)
        return access.read(thing, routine)

    def mend(self, thing: Any, body: tuple[Any, ...]) -> bool:
        self.fill(thing, body)
        return True

    def fill(self, thing: Any, body: tuple[Any, ...]) -> None:
        if len(body):
            access.write(thing, body[0].function, body)
        elif len(present := self.body(thing)):  # one that has not started is closed without running
            self.fill(thing, self.body(blank(present[0])))
            thing.close()


def blank(routine: Any) -> Any:
    """A generator that has not started, and runs nothing when it is dropped."""
    thing = routine.blank()
    access.arm(thing, False)
    return thing


class Copied(Plan):
    """For a tape. Its head is its routine, or else whether it is a coroutine, and its names.

    Its body ends with one more part: each exception that it holds, with the cause and the context that a pickle drops.
    """

    word = "frame"
    flags = ("frame",)

    def __init__(self, kind: type | None) -> None:
        Plan.__init__(self)
        self.saving, self.vetted = Frame(), False

    def vet(self, thing: object) -> None:
        raise TypeError(f"cannot pickle {describe(thing)}, which only a process's state may hold")

    def head(self, thing: Any) -> Parts:
        body = self.saving.body(thing)
        return body[0] if len(body) else type(thing) is CoroutineType, thing.__name__, thing.__qualname__

    def body(self, thing: object) -> Parts:
        body = self.saving.body(thing)
        return (*body, _links(body)) if len(body) else ()

    def make(self, head: tuple[Any, ...]) -> object:
        global copies
        if interpreter.layout() is None:
            raise ValueError(f"the generator {head[2]} cannot be rebuilt: {interpreter.refusal()}")
        if type(head[0]) is Routine:
            thing = blank(head[0])
            copies += 1
        else:
            thing = finished(head[0])
        thing.__name__, thing.__qualname__ = head[1:]
        return thing

    def fill(self, thing: Any, body: tuple[Any, ...]) -> None:
        end = len(body) - 1
        if not _fits(body[0], body[1], body[2], body[FIRST_SLOT:end]):
            raise ValueError(f"what was saved of the generator {thing.__qualname__} does not fit its code")
        self.saving.fill(thing, body[:end])
        for error, *links in body[end]:
            error.__cause__, error.__context__, error.__suppress_context__ = links


def _links(body: Parts) -> Parts:
    found: dict[int, Parts] = {}
    work = list(body)
    while work:
        error: Any = work.pop()
        if issubclass(type(error), BaseException) and id(error) not in found:
            found[id(error)] = error, error.__cause__, error.__context__, error.__suppress_context__
            work += [error.__cause__, error.__context__]
    return tuple(found.values())


def _fits(routine: Routine, shape: bytes, handled: object, slots: Parts) -> bool:
    """Whether the interpreter could have left these in a frame of that code."""
    layout, code, variables = interpreter.layout(), routine.code, routine.variables
    if layout is None or len(shape) != HEADER + len(slots) or not 0 <= len(slots) - len(variables) <= code.co_stacksize:
        return False
    place = int.from_bytes(shape[1:HEADER], "little") - layout.beyond
    if place % 2 or not 0 <= place < len(code.co_code) or code.co_code[place] not in _PAUSES or shape[0] < 253:
        return False
    if code.co_code[place] == _PAUSES[1] and len(slots) > len(variables):  # it has not started, so it has no stack
        return False
    free = slots[len(variables) - len(code.co_freevars) : len(variables)]
    kinds = {OBJECT, EMPTY, NUMBER} if layout.tag else {OBJECT, EMPTY}
    handles = handled is None or isinstance(handled, BaseException)
    return handles and kinds.issuperset(shape[HEADER:]) and all(type(cell) is CellType for cell in free)


class Awaited(Plan):
    """What a coroutine's `__await__` gives."""

    word = "awaited"
    flags = ("fixed",)

    def head(self, thing: object) -> Parts:
        return tuple(gc.get_referents(thing))

    def make(self, head: tuple[Coroutine[Any, Any, Any]]) -> object:
        return head[0].__await__()


class Refused(Plan):
    flags = ("hooked",)

    def __init__(self, why: str) -> None:
        Plan.__init__(self)
        self.why = why

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        raise TypeError(f"cannot pickle {describe(thing)}: {self.why}")


def plan_for(kind: type) -> Plan | None:
    """That of a class whose objects have frames."""
    if kind is GeneratorType or kind is CoroutineType:
        return Refused(interpreter.refusal()) if interpreter.layout() is None else Copied(None)
    if kind is AsyncGeneratorType:
        return Refused("it is asynchronous; use a plain generator or a coroutine")
    if str(kind.__module__).startswith("_cython") and issubclass(kind, Generator | Coroutine):
        return Refused("Cython has compiled it; keep it in a plain Python module")
    return Awaited() if (kind.__module__, kind.__name__) == ("builtins", "coroutine_wrapper") else None


def would_tidy(thing: Any) -> bool:
    """Whether closing one that is suspended would run any of its code."""
    frame: Any = thing.gi_frame if type(thing) is GeneratorType else thing.cr_frame
    return tidies(frame.f_code, frame.f_lasti)


def describe(thing: Any) -> str:
    """A generator's function, and the line at which it waits."""
    prefix = "gi" if hasattr(thing, "gi_code") else "cr" if hasattr(thing, "cr_code") else "ag"
    code, frame = getattr(thing, f"{prefix}_code"), getattr(thing, f"{prefix}_frame", None)
    place = "" if code is None else f" ({code.co_filename}, line {(frame and frame.f_lineno) or code.co_firstlineno})"
    return f"the {'coroutine' if prefix == 'cr' else 'generator'} {thing.__qualname__}{place}"


enter(Copied, Awaited)
