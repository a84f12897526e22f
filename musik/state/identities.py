"""A table whose keys are told apart by identity. identities.pyx is the compiled twin."""

from __future__ import annotations

from typing import Generic, TypeVar

V = TypeVar("V")


class IdentityMap(Generic[V]):
    """It keeps its keys alive, so that no id is used again. No value may be None."""

    def __init__(self) -> None:
        self.entries: dict[int, tuple[object, V]] = {}

    def get(self, key: object) -> V | None:
        """The key's value, or None."""
        entry = self.entries.get(id(key))
        return None if entry is None else entry[1]

    def put(self, key: object, value: V) -> None:
        self.entries[id(key)] = key, value


def empty() -> IdentityMap[V]:
    """Compiled, this is much quicker than calling the class."""
    return IdentityMap()
