"""Whether this interpreter's frames can be saved. A description is tried on a known generator before it is used."""

from __future__ import annotations

import dis
import functools
import gc
import importlib
import sys
from collections.abc import Generator
from types import CodeType
from typing import Any

from musik.state.frames import access
from musik.state.frames.layout import CLEARED, FINALIZED, RUNNING, WORD, Layout

_DESCRIBED = ((3, 11), (3, 12), (3, 13), (3, 14))


@functools.cache
def layout() -> Layout | None:
    """This interpreter's, which `access` has then adopted. None if it has none."""
    unusual = "t" in getattr(sys, "abiflags", "") or hasattr(sys, "getobjects") or sys.maxsize != 2**63 - 1
    if sys.version_info[:2] not in _DESCRIBED or sys.version_info.releaselevel != "final" or unusual:
        return None
    found: Layout = importlib.import_module("musik.state.frames.cpython{}{}".format(*sys.version_info)).LAYOUT
    if not holds(found):
        return None
    access.adopt(found)
    return found


def refusal() -> str:
    """Why there is no layout."""
    known = ", ".join("{}.{}".format(*version) for version in _DESCRIBED)
    return f"musik knows the frames of the usual 64-bit builds of CPython {known}, and not of {sys.version.split()[0]}"


def _specimen(mark: object) -> Generator[int, None, None]:
    try:
        raise KeyError
    except KeyError as error:  # noqa: F841
        yield 1


def holds(at: Layout) -> bool:
    """It only reads numbers from within a generator, and compares them with addresses that it knows."""
    import ctypes

    def number(offset: int, size: int = WORD) -> int:
        return int.from_bytes(ctypes.string_at(id(specimen) + offset, size), sys.byteorder, signed=True)

    mark = object()
    specimen: Any = _specimen(mark)
    if specimen.__sizeof__() < at.slots + 3 * WORD or number(at.stage, 1) >= RUNNING:
        return False
    next(specimen)
    code, frame = specimen.gi_code, specimen.gi_frame
    error = frame.f_locals["error"]
    offsets = at.handled, at.code, at.function, at.globals, at.builtins, at.frame_object, at.slots, at.slots + WORD
    things = error, code, _specimen, globals(), frame.f_builtins, frame, mark, error
    count = (number(at.top) - id(specimen) - at.slots) // WORD if at.tag else number(at.top, 4)
    paused = next(step.offset for step in dis.get_instructions(code) if step.opname == "YIELD_VALUE")
    facts = [
        [number(offset) & ~at.tag for offset in offsets] == list(map(id, things)),
        number(at.locals) in (0, id(frame.f_locals)),
        number(at.previous) == 0,
        number(at.place) == id(code) + CodeType.__basicsize__ + paused + at.beyond,
        count == 3,  # the last holds the exception that was being handled before: None
        number(at.slots + 2 * WORD) == id(None) | at.tag,
        number(at.stage, 1) < RUNNING,
        not number(-WORD) & FINALIZED and not gc.is_finalized(specimen),
    ]
    next(specimen, None)
    return all(facts) and number(at.stage, 1) == CLEARED
