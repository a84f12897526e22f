"""What a rule sees of its cell."""

from collections.abc import Sequence
from typing import Any, Protocol

import musik
from musik.devs.hosts import stream
from musik.devs.tiling import Position

Warnings = dict[str, tuple[tuple[float, Position], int]]  # for each text, when and where it came first, and how often


class _Wiring(Protocol):
    offsets: dict[Position, int]
    positions: list[Position]


class _Block(Protocol):
    """What a cell needs of the process that runs it."""

    values: list[object]
    states: list[object]
    draws: dict[int, int]
    received: dict[tuple[int, str], object]
    warnings: Warnings

    @property
    def wiring(self) -> _Wiring: ...
    @property
    def now(self) -> float: ...
    @property
    def rng(self) -> musik.Rng: ...
    def number(self, cell: int) -> int: ...
    def send_now(self, cell: int, port: str, value: object) -> None: ...


class Cell:
    """The cell that a rule is being applied to. It is valid only during that call.

    neighbours: the last output of each neighbour, in the order of the neighbourhood. `cell[0, -1]` is one of them.
    bag: the (port, value) pairs that this round brought from outside the space; empty in most rounds.
    """

    __slots__ = ("_block", "_slot", "_streams", "bag", "neighbours")

    neighbours: tuple[Any, ...]

    def __init__(self, block: _Block) -> None:
        self._block, self._slot = block, 0
        self.bag: Sequence[tuple[str, Any]] = ()
        self._streams: dict[int, musik.Rng] = {}

    def __getitem__(self, offset: int | Position) -> Any:
        place = self._block.wiring.offsets.get(offset if isinstance(offset, tuple) else (offset,))
        if place is None:
            raise LookupError(f"the offset {offset} is not in the neighbourhood; add it there to read it")
        return self.neighbours[place]

    @property
    def value(self) -> Any:
        """Its own last output. A result becomes its value only when the delay has passed."""
        return self._block.values[self._slot]

    @property
    def position(self) -> Position:
        """Its place in the space."""
        return self._block.wiring.positions[self._slot]

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._block.now

    @property
    def state(self) -> Any:
        """An immutable value that only this cell sees. Assigning to it takes effect at once."""
        return self._block.states[self._slot]

    @state.setter
    def state(self, state: object) -> None:
        self._block.states[self._slot] = immutable(state)

    @property
    def rng(self) -> musik.Rng:
        """The cell's own stream of random numbers."""
        if self._slot not in self._streams:
            block = self._block
            self._streams[self._slot] = stream(block.rng, block.number(self._slot))
            self._streams[self._slot].draws = block.draws.get(self._slot, 0)
        return self._streams[self._slot]

    def received(self, port: str, default: object = None) -> Any:
        """The last value that came on one of the cell's input ports."""
        return self._block.received.get((self._slot, port), default)

    def send(self, port: str, value: object) -> None:
        """Output a value on one of the cell's connected ports, with no delay."""
        self._block.send_now(self._slot, port, value)

    def warn(self, text: str) -> None:
        """Count a doubtful occurrence, for `CellGrid.warnings`."""
        block = self._block
        here = (block.now, self.position)
        first, count = block.warnings.get(text, (here, 0))
        block.warnings[text] = (min(first, here), count + 1)


def immutable(value: object) -> object:
    """Refuse a value that could be changed in place, since cells share values and rollback does not copy them."""
    try:
        hash(value)
        if hasattr(value, "__dict__") and type(value).__hash__ is object.__hash__ and not callable(value):
            raise TypeError
    except TypeError:
        raise TypeError(f"a cell cannot hold {value!r}, which can be changed in place; use a tuple") from None
    return value
