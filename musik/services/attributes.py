"""An object's own attributes, as `vars` has them. attributes.pyx is the compiled twin."""

from __future__ import annotations

from typing import Any


def is_inline(thing: Any) -> bool:
    """Whether the interpreter keeps the attributes without a dict, so that reading `__dict__` would slow it down."""
    return False


def pairs(thing: Any) -> tuple[Any, ...]:
    """Name, value, name, value..., in order of creation. Slots are not among them."""
    return tuple(part for pair in getattr(thing, "__dict__", {}).items() for part in pair)


def as_dict(flat: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


class Method:
    """Calls the method of one name on the objects of one class, as `thing.name(argument)` would."""

    def __init__(self, name: str) -> None:
        self.name = name

    def call(self, thing: Any, argument: Any) -> Any:
        return getattr(thing, self.name)(argument)
