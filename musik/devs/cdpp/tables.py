"""The initial values of a space's cells, kept in little room."""

from array import array
from collections.abc import Iterable, Sequence

from musik.devs.cdpp.values import Value, Vector
from musik.devs.tiling import Position, index_of

_PAGE = 64  # numbers that are given room together


class Table:
    """For each cell some values, which are `default` until they are set. A number takes 32 bits, as in CD++.

    A *slot* is a place in the values of all cells, in row-major order.
    """

    def __init__(self, shape: Position, default: Sequence[Value]) -> None:
        self.shape, self.default = shape, tuple(default)
        self.pages: dict[int, array[float]] = {}
        self.tuples: dict[int, Vector] = {}  # these hide what the pages have in their slots

    def fill(self, first: Position, values: Iterable[Value]) -> None:
        """Set values one after another, starting with those of one cell."""
        pages, tuples = self.pages, self.tuples
        for slot, value in enumerate(values, index_of(first, self.shape) * len(self.default)):
            page = pages.get(slot // _PAGE) or self._new_page(slot // _PAGE)
            if isinstance(value, Vector):
                tuples[slot] = value
            else:
                page[slot % _PAGE] = value
                if tuples:
                    tuples.pop(slot, None)

    def values(self, position: Position) -> tuple[Value, ...]:
        """All that a cell has."""
        first = index_of(position, self.shape) * len(self.default)
        return tuple([self._value(slot) for slot in range(first, first + len(self.default))])

    def _value(self, slot: int) -> Value:
        page = self.pages.get(slot // _PAGE)
        if page is None:
            return self.default[slot % len(self.default)]
        return self.tuples.get(slot, page[slot % _PAGE])

    def _new_page(self, number: int) -> "array[float]":
        page = self.pages[number] = array("f", [0]) * _PAGE
        for slot in range(number * _PAGE, (number + 1) * _PAGE):
            value = self.default[slot % len(self.default)]
            if isinstance(value, Vector):
                self.tuples[slot] = value
            else:
                page[slot % _PAGE] = value
        return page
