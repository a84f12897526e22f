"""Tell which of some values a handler changed, at a cost that does not grow with their size."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from musik.analysis.fingerprint import Difference, Fingerprint, difference, fingerprint

Label = TypeVar("Label", bound=Hashable)
_SMALL = 4096  # bytes of fingerprint; a value n times as large is looked at for one handler in n
_ATOMS = (type(None), bool, int, float, str)


@dataclass
class _Large(Generic[Label]):
    label: Label
    value: object
    first: Fingerprint
    size: int
    credit: int = 0


class Watch(Generic[Label]):
    """Call `look` before a handler, and `changes` after it."""

    def __init__(self) -> None:
        self._large: dict[int, _Large[Label]] = {}

    def look(self, values: dict[Label, object]) -> dict[Label, tuple[object, Fingerprint | None]]:
        """Each value, with its fingerprint if it is small or its turn has come."""
        return {label: (value, self._fingerprint(label, value)) for label, value in values.items()}

    def changes(
        self, before: dict[Label, tuple[object, Fingerprint | None]], values: dict[Label, object]
    ) -> Iterator[tuple[Label, Difference]]:
        """The values that are not as they were, with those that came or went."""
        for label in before | values:
            old, taken = before.get(label, (None, None))
            if taken is None and label in before:
                if label in values and values[label] is old:
                    continue
                taken = fingerprint(old)
            if found := difference(taken, fingerprint(values[label]) if label in values else None):
                yield label, found

    def large_changes(self) -> Iterator[tuple[Label, Difference]]:
        """The large values that have changed since they were first seen, perhaps while nobody looked."""
        for large in self._large.values():
            if found := difference(large.first, fingerprint(large.value)):
                yield large.label, found

    def _fingerprint(self, label: Label, value: object) -> Fingerprint | None:
        if type(value) in _ATOMS:
            return None
        large = self._large.get(id(value))
        if large is not None:
            large.credit += _SMALL
            if large.credit < large.size:
                return None
        taken = fingerprint(value)
        if large is not None:
            large.size, large.credit = len(taken), 0
        elif len(taken) > _SMALL:
            self._large[id(value)] = _Large(label, value, taken, len(taken))
        return taken
