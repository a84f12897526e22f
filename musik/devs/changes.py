"""When a cell's value has changed, and what is sent when it has.

A rule's result is compared with the value before it. What differs is the *update*, which travels to the neighbours
and is merged into their copies. For a plain cell the update is simply the new value.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

UNCHANGED = object()


class Changes:
    """Cells with one value. Numbers within `tolerance` of each other are the same, and so are two NaNs."""

    ports: tuple[str, ...] = ()

    def __init__(self, tolerance: float = 0.0) -> None:
        self.tolerance = tolerance

    def update(self, new: Any, old: Any, quantum: float) -> object:
        """What to send for the result `new`, or UNCHANGED."""
        if new == old:
            return UNCHANGED
        if isinstance(new, tuple) and isinstance(old, tuple) and len(new) == len(old):
            same = all(Changes.update(self, *pair, quantum) is UNCHANGED for pair in zip(new, old, strict=True))
        elif new != new or old != old:
            same = new != new and old != old
        else:
            try:
                same = _level(new, quantum) == _level(old, quantum) if quantum else abs(new - old) <= self.tolerance
            except TypeError:  # they are not both numbers
                same = False
        return UNCHANGED if same else new

    def from_input(self, value: object) -> object:
        """The result of a cell that takes on a value from a port."""
        return value

    def merge(self, old: Any, update: Any) -> object:
        """The value after an update."""
        return update

    def outputs(self, update: Any) -> list[tuple[str, object]]:
        """The ports of the cell on which an update comes out, each with its value."""
        return [("out", update)]


class PortChanges(Changes):
    """Cells with named ports towards their neighbours, beside the plain value.

    A value is the tuple (plain, port 1, port 2, ...). In a result or an update, None leaves that place as it is.
    """

    def __init__(self, tolerance: float, ports: Sequence[str]) -> None:
        super().__init__(tolerance)
        self.ports = tuple(ports)

    def update(self, new: tuple[object, ...], old: tuple[object, ...], quantum: float) -> object:
        update = tuple(
            None if value is None or Changes.update(self, value, before, quantum) is UNCHANGED else value
            for value, before in zip(new, old, strict=True)
        )
        return UNCHANGED if update.count(None) == len(update) else update

    def from_input(self, value: object) -> object:
        return (value, *[None] * len(self.ports))

    def merge(self, old: tuple[object, ...], update: tuple[object, ...]) -> object:
        return tuple([before if value is None else value for before, value in zip(old, update, strict=True)])

    def outputs(self, update: tuple[object, ...]) -> list[tuple[str, object]]:
        names = ["out", *(f"out_{port}" for port in self.ports)]
        return [(name, value) for name, value in zip(names, update, strict=True) if value is not None]


def _level(value: float, quantum: float) -> float:
    """How many whole quanta lie between 0 and the value. The nudge keeps 0.3 / 0.1 from counting as 2."""
    return math.modf(value / quantum * (1 + 2 * sys.float_info.epsilon))[1]
