# cython: binding=True, embedsignature=False
"""Grids and graphs: who is next to whom, and which rank should host whom.

A topology numbers its nodes from 0, as a model numbers its processes, so add its processes first:

    model.add_many(len(grid), lambda i: Cell(grid.neighbours(i)))
    model.placement = grid.placement
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import itertools
import math
import operator
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from musik.services import ordinary

Label = TypeVar("Label", bound=Hashable)

_IMBALANCE = 1.1  # how far above an even share a rank's block of a grid may be
_MOST_AXES = 64  # for `_gather`, which calls itself for each


class _Topology:
    _size: int

    def __len__(self) -> int:
        return self._size

    def _check_ranks(self, ranks: int) -> None:
        if operator.index(ranks) < 1:
            raise ValueError(f"cannot place a {type(self).__name__} on {ranks} ranks; give 1 or more")


def _has_ordinary(topology: _Topology, id: int) -> bool:
    """Whether this is the id of a node, and C arithmetic will do for it and for every other."""
    size = topology._size
    return ordinary.is_int(id) and ordinary.is_int(size) and 0 <= float(id) < float(size)


def _checked(topology: _Topology, id: int) -> int:
    if _has_ordinary(topology, id):
        return id
    if not 0 <= operator.index(id) < topology._size:
        raise IndexError(
            f"id {id} is not in this {type(topology).__name__} of {topology._size} nodes; number its processes from 0 "
            "by adding them to the model first, and give any others a placement and links of your own"
        )
    return operator.index(id)


class Grid(_Topology):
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
        if _has_ordinary(self, id):
            return _position(tuple(self.shape), id)
        rest, backwards = _checked(self, id), []
        for length in reversed(self.shape):
            rest, position = divmod(rest, length)
            backwards.append(position)
        return tuple(reversed(backwards))

    def id(self, coordinates: Sequence[int]) -> int:
        """Return the node at `coordinates`, which wrap round on a torus."""
        shape = tuple(self.shape)
        if _has_ordinary(self, 0) and _is_ordinary_vector(coordinates, shape):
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
    return _has_ordinary(grid, id) and (kind is Grid or kind.coordinates is Grid.coordinates)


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


class Graph(_Topology):
    """A graph, from pairs of node labels or from a networkx graph.

    Ids follow the sorted order of the labels, so labels 0 to n - 1 are their own ids; labels that cannot be sorted
    keep the order in which they first appear. `nodes` adds nodes that no edge touches, and `positions` gives
    coordinates by label. A networkx graph brings its own nodes, direction and `pos` attributes.
    """

    def __init__(
        self,
        edges: Iterable[object],
        *,
        nodes: Iterable[Hashable] = (),
        directed: bool = False,
        positions: Mapping[Label, Iterable[float]] | None = None,
    ) -> None:
        source: Any = edges
        if hasattr(source, "is_directed"):
            edges, nodes, directed = source.edges(), [*source.nodes, *nodes], directed or source.is_directed()
            if directed and not source.is_directed():
                raise ValueError("this networkx graph has no directions; drop directed=True, or give a DiGraph")
            if positions is None:
                positions = {label: pos for label, pos in source.nodes(data="pos") if pos is not None}
        pairs = [_pair(edge) for edge in edges]
        self._labels = list(dict.fromkeys(itertools.chain(nodes, *pairs)))
        with contextlib.suppress(TypeError):
            self._labels = sorted(self._labels)  # type: ignore[type-var]
        self._size = len(self._labels)
        self._ids = {label: id for id, label in enumerate(self._labels)}
        self._neighbours = _adjacency(self._size, ((self._ids[a], self._ids[b]) for a, b in pairs), directed)
        self._positions = {self.id(label): tuple(map(float, pos)) for label, pos in (positions or {}).items()}

    @functools.cached_property
    def _partitions(self) -> dict[int, list[int]]:
        """The rank of each node, for each number of ranks that has been asked for."""
        return {}

    def id(self, label: Hashable) -> int:
        """Return the id of the node with this label."""
        found = self._ids.get(label)
        if found is None:
            raise KeyError(f"the Graph has no node {label!r}; name it in an edge or in `nodes`")
        return found

    def label(self, id: int) -> Hashable:
        """Return the label that a node was given."""
        return self._labels[_checked(self, id)]

    def coordinates(self, id: int) -> tuple[float, ...]:
        """Return the position that a node was given."""
        if id not in self._positions:
            raise ValueError(f"node {self.label(id)!r} has no coordinates; give it in `positions`, or a networkx `pos`")
        return self._positions[id]

    def neighbours(self, id: int) -> tuple[int, ...]:
        """Return the nodes that an edge leads to, each once, in ascending order."""
        return self._neighbours[_checked(self, id)]

    def placement(self, id: int, ranks: int) -> int:
        """Return the rank of a node in an even partition that cuts few edges. It needs the `partition` extra."""
        if ranks not in self._partitions:
            self._check_ranks(ranks)
            self._partitions[ranks] = self._partition(ranks)
        return self._partitions[ranks][_checked(self, id)]

    def _partition(self, ranks: int) -> list[int]:
        if ranks == 1 or ranks >= self._size:
            return [id % ranks for id in range(self._size)]
        try:
            pymetis = importlib.import_module("pymetis")
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError(
                "Graph.placement needs pymetis; install musik with its `partition` extra, or use placement='block'",
                name="pymetis",
            ) from error
        # METIS wants every edge in both directions, and no loops.
        links = ((a, b) for a, others in enumerate(self._neighbours) for b in others if a != b)
        adjacency = _adjacency(self._size, links, directed=False)
        # Each rank works this out for itself, so the seed is what makes them agree.
        _, parts = pymetis.part_graph(ranks, adjacency, recursive=True, options=pymetis.Options(seed=1))
        return list(parts)


def _pair(edge: object) -> tuple[Hashable, Hashable]:
    ends = tuple(edge) if isinstance(edge, Iterable) and not isinstance(edge, str | bytes) else ()
    if len(ends) != 2:
        raise ValueError(f"an edge is a pair of node labels, such as (0, 1), with no weight; got {edge!r}")
    return ends[0], ends[1]


def _adjacency(size: int, edges: Iterable[tuple[int, int]], directed: bool) -> list[tuple[int, ...]]:
    found: list[set[int]] = [set() for _ in range(size)]
    for a, b in edges:
        found[a].add(b)
        if not directed:
            found[b].add(a)
    return [tuple(sorted(others)) for others in found]
