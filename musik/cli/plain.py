"""Any value as what JSON can hold."""

import base64
import contextlib
import dataclasses
import enum
import json
import math
from collections import deque
from collections.abc import Mapping, Set
from typing import TypeGuard

from musik.services.monitors.figures import Figures

DEEPEST = 100
_WIDEST_INTEGER = 14_000  # bits; Python writes no more than 4,300 digits


def plain(value: object, within: tuple[int, ...] = ()) -> object:
    """`within` has the ids of the objects that hold it."""
    if isinstance(value, enum.Enum):
        return value.name or plain(value.value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return value if value.bit_length() <= _WIDEST_INTEGER else hex(value)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes | bytearray):
        return base64.b64encode(value).decode()
    if id(value) in within or len(within) >= DEEPEST:
        return "<cycle>" if id(value) in within else "<too deep>"
    within = (*within, id(value))
    opened = _opened(value)
    if isinstance(opened, Mapping) or _is_table(opened):
        pairs = [(plain(key, within), plain(item, within)) for key, item in opened.items()]
        keyed = {key if isinstance(key, str) else json.dumps(key): item for key, item in pairs}
        return keyed if len(keyed) == len(pairs) else pairs
    if isinstance(opened, Set):
        return sorted((plain(item, within) for item in opened), key=_order)
    if isinstance(opened, list | tuple | deque):
        return [plain(item, within) for item in opened]
    return plain(opened, within)


def _opened(value: object) -> object:
    """A container with what a value holds, or else a number or text that stands for it."""
    if isinstance(value, type):
        return value.__qualname__
    if isinstance(value, Figures):
        return None if value._clashes() else {**value._row(), "histogram": value.histogram()}
    if hasattr(type(value), "kernel_figures"):  # a monitor
        return _opened(value.kernel_figures(True))  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, Mapping | Set | list | tuple | deque) or _is_table(value):
        return value
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    for method in ("to_dict", "model_dump", "tolist"):  # the second is pydantic's
        with contextlib.suppress(AttributeError, TypeError):  # it has none, or one that wants arguments
            if type(converted := getattr(value, method)()) is not type(value):
                return converted
    if type(value).__str__ is not object.__str__:
        return str(value)
    slots = getattr(type(value), "__slots__", ())
    names = [*getattr(value, "__dict__", ()), *([slots] if isinstance(slots, str) else slots)]
    return {name: getattr(value, name, None) for name in names if not name.startswith("_")} or repr(value)


def _is_table(value: object) -> TypeGuard[Mapping[object, object]]:
    """One of pandas, whose `to_dict` would keep only the last of the rows that have one label."""
    return hasattr(type(value), "iloc") and hasattr(type(value), "items")


def _order(item: object) -> tuple[int, float, str]:
    return (0, item, "") if isinstance(item, int | float) else (1, 0, json.dumps(item))
