"""A table whose keys are told apart by identity. identities.pyx is the compiled twin."""

from __future__ import annotations

from typing import Any


class IdentityMap:
    """It keeps its keys alive, so that no id is used again. No value may be None."""

    def __init__(self) -> None:
        self.entries: dict[int, tuple[Any, Any]] = {}

    def get(self, key: Any) -> Any:
        """The key's value, or None."""
        entry = self.entries.get(id(key))
        return None if entry is None else entry[1]

    def put(self, key: Any, value: Any) -> None:
        self.entries[id(key)] = key, value


def empty() -> IdentityMap:
    """Compiled, this is much quicker than calling the class."""
    return IdentityMap()
