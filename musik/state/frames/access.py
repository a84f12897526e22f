"""Reading and writing a generator's frame where it lies. access.pyx is the compiled twin.

Its contents are a tuple: something that the caller puts first, its shape, the exception that it is handling, and what
each slot holds, with None for an empty one. Callers vouch that a thing is a generator or a coroutine.
"""

from __future__ import annotations

import ctypes
import sys
from _ctypes import Py_DECREF, Py_INCREF, PyObj_FromPtr
from types import CodeType
from typing import Any

from musik.state.frames.layout import CLEARED, EMPTY, FINALIZED, HEADER, NUMBER, OBJECT, RUNNING, WORD, Layout

_IMMORTAL = 1 << 31  # or more references
_Words = ctypes.c_ssize_t * (1 << 24)
_at: Layout


def adopt(layout: Layout) -> None:
    """Call it before anything else here."""
    global _at
    _at = layout


def _word(thing: object, offset: int) -> ctypes.c_ssize_t:
    return ctypes.c_ssize_t.from_address(id(thing) + offset)


def _stage(thing: object) -> ctypes.c_int8:
    return ctypes.c_int8.from_address(id(thing) + _at.stage)


def _object(word: int) -> Any:
    return PyObj_FromPtr(word & ~_at.tag)


def _reference(part: object) -> int:
    """A new one, as a slot holds it."""
    Py_INCREF(part)
    return id(part) | (_at.tag and sys.getrefcount(part) >= _IMMORTAL)


def _slots(thing: object) -> list[int]:
    if _at.tag:
        count = (_word(thing, _at.top).value - id(thing) - _at.slots) // WORD
    else:
        count = ctypes.c_int.from_address(id(thing) + _at.top).value
    return _Words.from_address(id(thing) + _at.slots)[:count]


def _set_top(thing: object, count: int) -> None:
    if _at.tag:
        _word(thing, _at.top).value = id(thing) + _at.slots + count * WORD
    else:
        ctypes.c_int.from_address(id(thing) + _at.top).value = count


def code_of(thing: Any) -> CodeType | None:
    """None if it has finished."""
    if _stage(thing).value == RUNNING:
        raise TypeError(f"the generator {thing.__qualname__} is running")
    return _object(_word(thing, _at.code).value) if _stage(thing).value < RUNNING else None


def space_of(thing: object) -> dict[str, object]:
    """The globals of one that has not finished."""
    return _object(_word(thing, _at.globals).value)  # type: ignore[no-any-return]


def read(thing: object, first: object) -> tuple[Any, ...]:
    """The contents of one that has not finished."""
    place = _word(thing, _at.place).value - (_word(thing, _at.code).value & ~_at.tag) - CodeType.__basicsize__
    shape, parts = bytearray([_stage(thing).value & 255, *place.to_bytes(HEADER - 1, "little")]), []
    for word in _slots(thing):
        kind = NUMBER if word & 3 == 3 else OBJECT if word > 1 else EMPTY
        shape.append(kind)
        parts.append(word >> 2 if kind == NUMBER else _object(word) if kind == OBJECT else None)
    handled = _word(thing, _at.handled).value
    return first, bytes(shape), _object(handled) if handled else None, *parts


def write(thing: Any, function: Any, contents: tuple[Any, ...]) -> None:
    """Give it contents that were read from a frame of the same code, which `function` has. It may have finished."""
    shape, handled, code, stage = contents[1], contents[2], function.__code__, _stage(thing)
    if stage.value == RUNNING or code is not getattr(thing, "gi_code" if hasattr(thing, "gi_code") else "cr_code"):
        raise TypeError(f"the generator {thing.__qualname__} is running, or has other code")
    words = [
        _reference(part) if kind == OBJECT else part << 2 | 3 if kind == NUMBER else _at.tag
        for kind, part in zip(shape[HEADER:], contents[3:], strict=True)
    ]
    dropped = [_word(thing, _at.handled).value]
    if stage.value == CLEARED:  # what the frame still shows is no longer its own
        _word(thing, _at.function).value = _reference(function)
        _word(thing, _at.globals).value = id(function.__globals__)
        _word(thing, _at.builtins).value = id(function.__builtins__)
        for offset in (_at.locals, _at.frame_object, _at.previous):
            _word(thing, offset).value = 0
        if _at.drops_code:
            _word(thing, _at.code).value = _reference(code)
    else:
        dropped += _slots(thing)
    _set_top(thing, 0)  # the collector may look at any moment
    _Words.from_address(id(thing) + _at.slots)[: len(words)] = words
    _set_top(thing, len(words))
    _word(thing, _at.place).value = id(code) + CodeType.__basicsize__ + int.from_bytes(shape[1:HEADER], "little")
    _word(thing, _at.handled).value = 0 if handled is None else _reference(handled)
    stage.value = shape[0] - 256
    for word in dropped:
        if word and not word & 1:
            Py_DECREF(_object(word))


def arm(thing: object, on: bool) -> None:
    """Whether it is to be closed when it is dropped, which runs its `finally` blocks and the exits of its `with`."""
    word, flip = _word(thing, -WORD), FINALIZED * (not on)
    word.value = word.value & ~FINALIZED | flip  # no call, so no other thread and no collection comes in between
