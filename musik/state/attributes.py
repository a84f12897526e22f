"""An object's attributes, read and written behind the back of its class. attributes.pyx is the compiled twin.

They come *flat*: name, value, name, value... `fields` are the descriptors of slots, which come first.
"""

from __future__ import annotations

import contextlib
from types import GetSetDescriptorType, MemberDescriptorType
from typing import Any

Flat = tuple[object, ...]
Fields = tuple[MemberDescriptorType, ...]
Rows = tuple[tuple[int, int], ...]  # where C numbers lie in an object, and their bytes


def is_scalar(value: object) -> bool:
    """For compiled callers the .pxd has this inline, and no other module sees it."""
    kind = type(value)
    return kind is float or kind is int or kind is str or value is None or kind is bool


def is_inline(thing: object) -> bool:
    """Whether the interpreter keeps the attributes without a dict, so that reading `__dict__` would slow it down."""
    return False


def _own(thing: object) -> dict[str, object]:
    return object.__getattribute__(thing, "__dict__") if type(thing).__dictoffset__ else {}


def pairs(thing: object, fields: Fields, skipped: frozenset[str] | None) -> Flat:
    """The fields that are set, and then what `vars` has but for `skipped`, in order of creation."""
    flat: list[object] = []
    for field in fields:
        with contextlib.suppress(AttributeError):
            flat += field.__name__, field.__get__(thing)
    for pair in _own(thing).items():
        if skipped is None or pair[0] not in skipped:
            flat += pair
    return tuple(flat)


def items(mapping: dict[object, object]) -> Flat:
    """Key, value, key, value..., whatever a subclass overrides."""
    return tuple([part for pair in dict.items(mapping) for part in pair])


def as_dict(flat: tuple[Any, ...]) -> dict[str, object]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def put(thing: object, name: str, value: object) -> None:
    """Set a field, or an entry of `vars`. No property or `__setattr__` runs."""
    member = next((vars(base)[name] for base in type(thing).__mro__ if name in vars(base)), None)
    if isinstance(member, MemberDescriptorType | GetSetDescriptorType):
        member.__set__(thing, value)
    else:
        object.__getattribute__(thing, "__dict__")[name] = value


def assign(thing: object, fields: Fields, skipped: frozenset[str] | None, flat: Flat) -> None:
    """Make `pairs` give `flat`."""
    place = 0
    for field in fields:
        if place < len(flat) and flat[place] == field.__name__:
            field.__set__(thing, flat[place + 1])
            place += 2
        else:
            with contextlib.suppress(AttributeError):
                field.__delete__(thing)
    own = _own(thing)
    for name in [name for name in own if skipped is None or name not in skipped]:
        del own[name]
    for name, value in as_dict(flat[place:]).items():
        put(thing, name, value)


def numbers(thing: object, rows: Rows) -> bytes:
    """Only a compiled class has rows, and that needs the twin."""
    return b""


def set_numbers(thing: object, rows: Rows, saved: bytes) -> None:
    """Make `numbers` give `saved`."""


def blank(kind: type) -> object:
    """An object with no attributes, of a class that has no base written in C."""
    return object.__new__(kind)


class Method:
    """Calls the method of one name on the objects of one class, as `thing.name(argument)` would."""

    def __init__(self, name: str) -> None:
        self.name = name

    def call(self, thing: object, argument: object) -> object:
        return getattr(thing, self.name)(argument)
