"""The fields of a C struct, read and written in place. It trusts its caller. raw.pyx is the compiled twin.

A field is an offset and a code. `q`, `i` and `b` are numbers of eight, four and one bytes. The rest are references:
`O` is never NULL, `N` has None for NULL, and `M`, which may hold None itself, comes as a tuple that is empty for NULL.
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from musik.state.plan import Parts, Plan

Fields = tuple[tuple[int, str], ...]

_REFERENCES = "ONM"
_hold = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_IncRef", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_DecRef", ctypes.pythonapi))


class Struct(Plan):
    """As a plan it is for rollback. `mend` is given only what `body` gave, but `fill` has `check` look first."""

    def __init__(self, fields: Fields, check: Callable[[Any, Parts], None] | None = None) -> None:
        Plan.__init__(self)
        self.check = check
        self.fields = [(offset, code, struct.Struct("q" if code in _REFERENCES else code)) for offset, code in fields]
        self.start = fields[0][0] if fields else 0
        self.memory_type = ctypes.c_char * (fields[-1][0] + self.fields[-1][2].size - self.start if fields else 0)

    def read(self, address: int) -> tuple[Any, ...]:
        memory, values = self.memory_type.from_address(address + self.start), []
        for offset, code, number in self.fields:
            (value,) = number.unpack_from(memory, offset - self.start)
            if code in _REFERENCES:
                held = (ctypes.py_object.from_address(address + offset).value,) if value else ()
                value = held if code == "M" else held[0] if held else None
            values.append(value)
        return tuple(values)

    def write(self, address: int, values: tuple[Any, ...]) -> None:
        """All at once, so that no finalizer or signal meets a mixture of the old and the new."""
        memory = self.memory_type.from_address(address + self.start)
        image, gained, lost = bytearray(memory), list[int](), list[int]()
        for (offset, code, number), value in zip(self.fields, values, strict=True):
            if code in _REFERENCES:
                held = value if code == "M" else () if code == "N" and value is None else (value,)
                value = id(held[0]) if held else 0
                gained.append(value)
                lost += number.unpack_from(image, offset - self.start)
            number.pack_into(image, offset - self.start, value)
        for reference in gained:
            _hold(reference)
        memory.raw = bytes(image)
        for reference in lost:
            _release(reference)

    def body(self, thing: object) -> Parts:
        return self.read(id(thing))

    def mend(self, thing: object, body: Parts) -> bool:
        self.write(id(thing), body)
        return True

    def fill(self, thing: object, body: Parts) -> None:
        if self.check is not None:
            self.check(thing, body)
        self.write(id(thing), body)
