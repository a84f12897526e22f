"""Freeze any value, and find where two frozen values differ.

A fingerprint is a pickle in which each object is replaced by a plain description, so taking one never fails and
reading one runs none of the model's code. Equal bytes settle a comparison at once. Unequal ones are read back and
compared by content: the order of a set or a dict does not count, and NaN equals NaN.
"""

import enum
import functools
import gc
import io
import itertools
import pickle
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from musik.services.process import SimProcess
from musik.state import plans
from musik.state.digest import is_cache
from musik.state.frames.form import FIRST_SLOT

Fingerprint = bytes
_ATOMS = frozenset({type(None), bool, int, float, str, bytes})
_NAMED = (type, types.FunctionType, types.BuiltinFunctionType, types.ModuleType)
_SHOWN = 160  # characters of a value in a message


class _Thing:
    """An object: the name of its class, and those of `arguments`, `fields` and `items` that it has."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.arguments: Iterable[object] = ()
        self.fields: dict[str, object] = {}
        self.items: object = None


_ABSENT = _Thing("nothing")


class Difference(NamedTuple):
    """Where two values part, as in `.queue[2]`, and what each has there."""

    path: str
    first: str
    second: str


class Change(NamedTuple):
    """A `Difference` in one of several named values. Its `path` starts with the name."""

    name: str
    path: str
    first: str
    second: str


def fingerprint(value: object) -> Fingerprint:
    """The value as it is now. What cannot be looked into, such as a lock, counts by its type alone."""
    if type(value) in _ATOMS:
        return pickle.dumps(value, 5)
    file = io.BytesIO()
    try:
        _Describer(file, 5).dump(value)
    except RecursionError:
        return pickle.dumps(_Thing(f"<{type(value).__name__}, nested too deeply>"), 5)
    return file.getvalue()


def fingerprints(values: Mapping[str, object]) -> dict[str, Fingerprint]:
    return {name: fingerprint(value) for name, value in values.items()}


def first_change(first: Mapping[str, Fingerprint], second: Mapping[str, Fingerprint]) -> Change | None:
    """The first named value that differs, such as an attribute between two states."""
    if first != second:
        for name in {**first, **second}:
            if found := difference(first.get(name), second.get(name)):
                return Change(name, name + found.path, found.first, found.second)
    return None


def difference(first: Fingerprint | None, second: Fingerprint | None) -> Difference | None:
    """The first place where two fingerprints differ, if there is one. None stands for a value that is missing."""
    if first == second:
        return None
    waiting, seen = [("", _read(first), _read(second))], set()
    while waiting:
        path, a, b = waiting.pop()
        if type(a) in _ATOMS or type(b) in _ATOMS:
            parts: list[tuple[str, object, object]] | None = [] if a == b or (a != a and b != b) else None
        elif (id(a), id(b)) in seen:
            continue
        else:
            seen.add((id(a), id(b)))
            parts = _pair_parts(a, b)
        if parts is None:
            return Difference(path, *_contrast(_text(a), _text(b)))
        waiting += [(path + step, x, y) for step, x, y in reversed(parts)]
    return None


def show(value: Fingerprint) -> str:
    """A fingerprint as short text."""
    return _cut(_text(_read(value)))


def show_fields(value: Fingerprint) -> str:
    """The fingerprint of a dict of arguments, as they would be written in a call."""
    return ", ".join(f"{name}={_cut(_text(item))}" for name, item in pickle.loads(value).items())


def _read(value: Fingerprint | None) -> object:
    return _ABSENT if value is None else pickle.loads(value)


def _itself(value: object) -> object:
    return value


def _listed(array: bytes) -> object:
    return pickle.loads(array).tolist()


class _Describer(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        if value is _Thing or value is _itself or value is _listed:
            return NotImplemented
        if isinstance(value, _NAMED):
            return _Thing, (getattr(value, "__name__", "?"),)
        if isinstance(value, SimProcess):
            return _Thing, ("<a process>",)
        if isinstance(value, enum.Enum | itertools.count | range | complex):
            return _Thing, (str(value),)
        if isinstance(value, set | frozenset):
            return _itself, (frozenset(value),)
        if isinstance(value, types.CellType):
            return _Thing, ("cell",), {"arguments": gc.get_referents(value)}
        numpy = sys.modules.get("numpy")
        if numpy is not None and isinstance(value, numpy.ndarray | numpy.generic):
            if value.dtype.hasobject or not value.ndim:
                return _itself, (repr(value) if value.dtype.char in "gG" else value.tolist(),)
            return _listed, (pickle.dumps(value, 5),)
        parts = _take_apart(value)
        return (_Thing, (f"<{type(value).__name__}>",)) if parts is None else (_Thing, (type(value).__name__,), parts)


def _take_apart(value: object) -> dict[str, object] | None:
    """What pickling would save of an object, or None if it would refuse."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return {"fields": dict(zip(value._fields, value, strict=True))}
    if (plan := plans.plan_for(value).saving).frame:
        return _variables(plan.body(value))
    if type(value).__module__ == "itertools":
        return None
    try:
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return {"arguments": (reduced,)}
        _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        parts: dict[str, object] = {
            "items": list(items) if items is not None else None if pairs is None else dict(pairs)
        }
    except Exception:
        return None
    kind: type = type(value)
    parts["arguments"] = [argument for argument in arguments or () if argument is not kind]
    if isinstance(state, tuple) and len(state) == 2 and all(part is None or type(part) is dict for part in state):
        state = {**(state[0] or {}), **(state[1] or {})}  # its __dict__ and its slots
    if type(state) is dict:
        parts["fields"] = {name: item for name, item in state.items() if not is_cache(kind, name)}
    elif state is not None:
        parts["fields"] = {"state": state}
    return parts


def _variables(body: tuple[Any, ...]) -> dict[str, object]:
    """A generator's, with its stack and its place in the code."""
    if not body:
        return {"arguments": ("finished",)}
    names, slots = body[0].variables, body[FIRST_SLOT:]
    return {"fields": {**dict(zip(names, slots, strict=False)), "<stack>": slots[len(names) :], "<place>": body[1]}}


def _pair_parts(a: object, b: object) -> list[tuple[str, object, object]] | None:
    """The parts of two containers side by side, or None if they differ as wholes."""
    if isinstance(a, set | frozenset) and isinstance(b, set | frozenset):
        return [] if a == b or _text(a) == _text(b) else None
    if type(a) is not type(b):
        return None
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        if len(a) != len(b) and max(len(a), len(b)) <= 8:
            return None
        pairs = itertools.zip_longest(a, b, fillvalue=_ABSENT)
        return [(f"[{i}]", x, y) for i, (x, y) in enumerate(pairs) if type(x) not in _ATOMS or x != y]
    if isinstance(a, dict) and isinstance(b, dict):
        one, other = ({f"[{_text(key)}]": item for key, item in side.items()} for side in (a, b))
        return [(key, one.get(key, _ABSENT), other.get(key, _ABSENT)) for key in one | other]
    if not isinstance(a, _Thing) or not isinstance(b, _Thing):
        return [] if a == b else None
    if a.kind != b.kind:
        return None
    fields = [(f".{name}", a.fields.get(name, _ABSENT), b.fields.get(name, _ABSENT)) for name in a.fields | b.fields]
    return [*fields, ("", a.items, b.items), ("", a.arguments, b.arguments)]


def _text(value: object, inside: tuple[int, ...] = ()) -> str:
    """The same text for the same content."""
    if not isinstance(value, _Thing | dict | set | frozenset | list | tuple):
        return hex(value) if type(value) is int and value.bit_length() > 4096 else repr(value)
    if id(value) in inside or len(inside) > 5:
        return "..."
    text = functools.partial(_text, inside=(*inside, id(value)))
    if isinstance(value, _Thing):
        parts = [*map(text, value.arguments), *([] if value.items is None else [text(value.items)])]
        parts += [f"{name}={text(item)}" for name, item in value.fields.items()]
        return f"{value.kind}({', '.join(parts)})" if parts else value.kind
    if isinstance(value, dict):
        return "{" + ", ".join(f"{text(key)}: {text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(text, value))) + "}" if value else "set()"
    return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(text, value)))


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN else text[:_SHOWN] + "..."


def _contrast(a: str, b: str) -> tuple[str, str]:
    """Two texts, cut so that the place where they part is still shown."""
    alike = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    if alike > _SHOWN - 20:
        a, b = "..." + a[alike - 20 :], "..." + b[alike - 20 :]
    return _cut(a), _cut(b)
