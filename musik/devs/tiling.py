"""The geometry of blocks: how a space is cut into boxes, and which cells of a box read which."""

import bisect
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

Position = tuple[int, ...]

_LEAST_BLOCK, _MOST_BLOCK, _BLOCKS_WANTED = 16, 1024, 16


def positions(first: Sequence[int], last: Sequence[int]) -> Iterator[Position]:
    """The positions in a box, corners included, in row-major order."""
    return itertools.product(*(range(low, high + 1) for low, high in zip(first, last, strict=True)))


def index_of(position: Sequence[int], shape: Sequence[int]) -> int:
    """The place of a position in row-major order."""
    index = 0
    for at, size in zip(position, shape, strict=True):
        index = index * size + at
    return index


def position_of(index: int, shape: Sequence[int]) -> Position:
    """The inverse of `index_of`."""
    position = []
    for size in reversed(shape):
        index, at = divmod(index, size)
        position.append(at)
    return tuple(reversed(position))


def indices(first: Sequence[int], last: Sequence[int], shape: Sequence[int]) -> list[int]:
    """`index_of` each of the `positions` in a box."""
    found = [0]
    for low, high, size in zip(first, last, shape, strict=True):
        found = [index * size + at for index in found for at in range(low, high + 1)]
    return found


class Tiling:
    """A space cut along each axis into boxes of at most `block` cells, none of which straddles one of `borders`.

    Blocks are numbered in row-major order, so a run of them is a slab of the space.
    """

    def __init__(self, shape: Position, block: int | None, borders: Iterable[tuple[Position, Position]] = ()) -> None:
        if block is None:
            block = min(max(math.prod(shape) // _BLOCKS_WANTED, _LEAST_BLOCK), _MOST_BLOCK)
        pieces, sides = [1] * len(shape), list(shape)
        while math.prod(sides) > block:
            axis = sides.index(max(sides))
            pieces[axis] = min(2 * pieces[axis], shape[axis])
            sides[axis] = math.ceil(shape[axis] / pieces[axis])
        cuts = [{size * i // count for i in range(count + 1)} for size, count in zip(shape, pieces, strict=True)]
        for first, last in borders:
            for cut, low, high in zip(cuts, first, last, strict=True):
                cut.update((low, high + 1))
        self._cuts = [sorted(cut) for cut in cuts]
        self._counts = [len(cut) - 1 for cut in cuts]

    def __len__(self) -> int:
        return math.prod(self._counts)

    def box(self, block: int) -> tuple[Position, Position]:
        """The first and last cells of a block."""
        tiles = list(zip(self._cuts, position_of(block, self._counts), strict=True))
        return tuple(cut[tile] for cut, tile in tiles), tuple(cut[tile + 1] - 1 for cut, tile in tiles)

    def owner(self, position: Position) -> int:
        """The block that a cell is in."""
        return index_of(self._tile(position), self._counts)

    def owners(self, first: Position, last: Position) -> list[int]:
        """The blocks that a box touches."""
        return indices(self._tile(first), self._tile(last), self._counts)

    def _tile(self, position: Position) -> list[int]:
        return [after - 1 for after in map(bisect.bisect, self._cuts, position)]


class Layout(NamedTuple):
    """How a box keeps values in one list of *slots*: its own cells first, then the *halo* of outside ones it reads."""

    halo: list[Position]  # from the box's first corner, and not wrapped
    gather: list[Callable[[list[object]], tuple[object, ...]]]  # for each cell, picks its neighbours' values
    readers: list[list[int]]  # for each slot, the cells that have it as a neighbour


@functools.lru_cache(maxsize=256)
def layout(sides: Position, neighbourhood: tuple[Position, ...]) -> Layout:
    """The layout of a box, which all boxes of the same sides share."""
    cells = list(itertools.product(*map(range, sides)))
    slots = {position: slot for slot, position in enumerate(cells)}
    reads = [
        [slots.setdefault(tuple(map(operator.add, cell, offset)), len(slots)) for offset in neighbourhood]
        for cell in cells
    ]
    readers: list[list[int]] = [[] for _ in slots]
    for cell, read in enumerate(reads):
        for slot in read:
            readers[slot].append(cell)
    gather = [operator.itemgetter(*read) if len(read) > 1 else functools.partial(_only, read[0]) for read in reads]
    return Layout(list(slots)[len(cells) :], list(gather), readers)


def _only(slot: int, values: list[object]) -> tuple[object, ...]:
    return (values[slot],)
