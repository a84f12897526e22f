# cython: binding=True, embedsignature=False
"""Grids and tori, by arithmetic alone."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence

from musik.services import ordinary
from musik.topology import base

_IMBALANCE = 1.1  # how far above an even share a rank's block of a grid may be
_MOST_AXES = 64  # for `_gather`, which calls itself for each


class Grid(base.Topology):
    """A grid of any dimension, such as `Grid(100, 100)`. It stores nothing for each node, so any size is free.

    Ids count along the last axis first, as in a NumPy array. On a `torus` every axis wraps round. With `diagonal`,
    nodes that touch at a corner are neighbours too.
    """

    def __init__(self, *shape: int, torus: bool = False, diagonal: bool = False) -> None:
        if not shape or not all(hasattr(length, "__index__") and length >= 1 for length in shape):
            raise ValueError(f"a Grid takes a whole length of 1 or more for each axis, as in Grid(3, 4), not {shape}")
        self.shape = tuple(map(operator.index, shape))
        self.torus, self.diagonal = torus, diagonal
        self._size = math.prod(self.shape)

    def __repr__(self) -> str:
        return f"Grid({', '.join(map(str, self.shape))}, torus={self.torus}, diagonal={self.diagonal})"

    def coordinates(self, id: int) -> tuple[int, ...]:
        """Return the position of a node along each axis."""
        if base.has_ordinary(self, id):
            return _position(tuple(self.shape), id)
        rest, backwards = base.checked(self, id), []
        for length in reversed(self.shape):
            rest, position = divmod(rest, length)
            backwards.append(position)
        return tuple(reversed(backwards))

    def id(self, coordinates: Sequence[int]) -> int:
        """Return the node at `coordinates`, which wrap round on a torus."""
        shape = tuple(self.shape)
        if base.has_ordinary(self, 0) and _is_ordinary_vector(coordinates, shape):
            found = _moved(shape, self.torus, 0, coordinates)
        else:
            found = self._find(self._vector(coordinates))
        if found is None:
            raise IndexError(f"{tuple(coordinates)} is outside a Grid of shape {self.shape} that is not a torus")
        return found

    def neighbour(self, id: int, offset: Sequence[int]) -> int | None:
        """Return the node that lies `offset` away, or None if that is past the edge."""
        shape = tuple(self.shape)
        if _is_standard(self, id) and _is_ordinary_vector(offset, shape):
            return _moved(shape, self.torus, id, offset)
        return self._find(map(operator.add, self.coordinates(id), self._vector(offset)))

    def neighbours(self, id: int) -> tuple[int, ...]:
        """Return the other nodes one step away, each once, in ascending order."""
        shape = tuple(self.shape)
        if _is_standard(self, id) and len(shape) <= _MOST_AXES:
            ascending: list[int] = []
            _gather(ascending, shape, self.torus, self.diagonal, id, 0, self._size, 0)
            return tuple(ascending)
        here = self.coordinates(id)
        found = {self._find(map(operator.add, here, step)) for step in _unit_offsets(len(here), self.diagonal)}
        return tuple(sorted([other for other in found if other is not None and other != id]))

    def placement(self, id: int, ranks: int) -> int:
        """Return the rank of a node: blocks that cut the fewest edges, or even slabs if no blocks share out fairly."""
        if _is_standard(self, id) and ordinary.is_int(ranks) and 0 < float(ranks) * float(self._size) < 1e18:
            shape = tuple(self.shape)
            blocks = _block_counts(shape, self.torus, ranks)
            return _slab(shape, id, ranks) if blocks is None else _block(shape, id, blocks)
        self._check_ranks(ranks)
        here, counts = self.coordinates(id), _block_counts(self.shape, self.torus, ranks)
        if counts is None:
            order = 0
            for length, position in sorted(zip(self.shape, here, strict=True), key=lambda axis: -axis[0]):
                order = order * length + position
            return order * ranks // self._size
        rank = 0
        for length, position, count in zip(self.shape, here, counts, strict=True):
            rank = rank * count + position * count // length
        return rank

    def _vector(self, values: Sequence[int]) -> Iterable[int]:
        if len(values) != len(self.shape):
            raise ValueError(f"a Grid of shape {self.shape} needs one number for each axis, not {tuple(values)}")
        return map(operator.index, values)

    def _find(self, coordinates: Iterable[int]) -> int | None:
        found = 0
        for length, position in zip(self.shape, coordinates, strict=True):
            if not (self.torus or 0 <= position < length):
                return None
            found = found * length + position % length
        return found


# What Grid's methods do, in arithmetic that compiles to C. Huge grids, other kinds of number and mistakes do not
# come here.


def _is_standard(grid: Grid, id: int) -> bool:
    """Whether the id is ordinary, and no subclass has its own idea of where the node lies."""
    kind = type(grid)
    return base.has_ordinary(grid, id) and (kind is Grid or kind.coordinates is Grid.coordinates)


def _is_ordinary_vector(values: Sequence[int], shape: tuple[int, ...]) -> bool:
    if not (type(values) is tuple or type(values) is list) or len(values) != len(shape):
        return False
    for axis in range(len(shape)):  # noqa: SIM110  # a generator would not compile to a loop
        if not ordinary.is_int(values[axis]):
            return False
    return True


def _position(shape: tuple[int, ...], id: int) -> tuple[int, ...]:
    if len(shape) == 2:
        length = shape[1]
        return id // length, id % length
    position = list(shape)
    for axis in range(len(shape) - 1, -1, -1):
        length = shape[axis]
        position[axis] = id % length
        id //= length
    return tuple(position)


def _moved(shape: tuple[int, ...], torus: bool, id: int, offset: Sequence[int]) -> int | None:
    found, stride = 0, 1
    for axis in range(len(shape) - 1, -1, -1):
        length, position = shape[axis], offset[axis]
        position += id % length
        if not 0 <= position < length:
            if not torus:
                return None
            position %= length
        found += position * stride
        stride *= length
        id //= length
    return found


def _gather(
    found: list[int], shape: tuple[int, ...], torus: bool, diagonal: bool, id: int, axis: int, span: int, shift: int
) -> None:
    """Add the neighbours in ascending order, given that steps along the axes before `axis` have added `shift` to `id`.

    `span` is the product of the lengths from `axis` on.
    """
    if axis == len(shape) or (shift and not diagonal):
        if shift:
            found.append(id + shift)
        return
    length = shape[axis]
    stride = span // length
    position = id // stride % length
    wraps = torus and length > 2  # on a shorter axis the way round leads nowhere new
    if wraps and position == length - 1:
        _gather(found, shape, torus, diagonal, id, axis + 1, stride, shift - (span - stride))
    if position > 0:
        _gather(found, shape, torus, diagonal, id, axis + 1, stride, shift - stride)
    _gather(found, shape, torus, diagonal, id, axis + 1, stride, shift)
    if position < length - 1:
        _gather(found, shape, torus, diagonal, id, axis + 1, stride, shift + stride)
    if wraps and position == 0:
        _gather(found, shape, torus, diagonal, id, axis + 1, stride, shift + (span - stride))


def _block(shape: tuple[int, ...], id: int, counts: tuple[int, ...]) -> int:
    rank, stride = 0, 1
    for axis in range(len(shape) - 1, -1, -1):
        length, count = shape[axis], counts[axis]
        rank += id % length * count // length * stride
        stride *= count
        id //= length
    return rank


def _slab(shape: tuple[int, ...], id: int, ranks: int) -> int:
    """Number the nodes again, with the longest axis changing slowest, and share out those numbers evenly."""
    order, size = 0, 1
    for axis in range(len(shape) - 1, -1, -1):
        length, stride = shape[axis], 1
        for other in range(len(shape)):
            other_length = shape[other]
            if other_length < length or (other_length == length and other > axis):
                stride *= other_length
        order += id % length * stride
        size *= length
        id //= length
    return order * ranks // size


@functools.cache
def _unit_offsets(axes: int, diagonal: bool) -> list[tuple[int, ...]]:
    if diagonal:
        return list(itertools.product((-1, 0, 1), repeat=axes))
    return [tuple(sign * (axis == moved) for axis in range(axes)) for moved in range(axes) for sign in (-1, 1)]


def _factorings(number: int, limits: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yield each way to write `number` as a product with one factor up to each limit."""
    if not limits:
        if number == 1:
            yield ()
        return
    for factor in range(min(number, limits[0]), 0, -1):
        if number % factor == 0:
            yield from ((factor, *rest) for rest in _factorings(number // factor, limits[1:]))


@functools.cache
def _block_counts(shape: tuple[int, ...], torus: bool, ranks: int) -> tuple[int, ...] | None:
    """Return into how many parts to cut each axis, or None if every way leaves a rank with too much."""
    size = math.prod(shape)

    def fair(counts: tuple[int, ...]) -> bool:
        largest = math.prod(-(-length // count) for length, count in zip(shape, counts, strict=True))
        return largest <= _IMBALANCE * -(-size // ranks)

    def cut(counts: tuple[int, ...]) -> int:
        planes = (count if torus and count > 1 else count - 1 for count in counts)
        return sum(number * size // length for length, number in zip(shape, planes, strict=True))

    return min(filter(fair, _factorings(ranks, shape)), key=cut, default=None)
