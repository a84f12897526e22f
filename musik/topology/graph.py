# cython: binding=True, embedsignature=False
"""Graphs with labelled nodes."""

from __future__ import annotations

import contextlib
import functools
import importlib
import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

from musik.topology import base

Label = TypeVar("Label", bound=Hashable)


class Graph(base.Topology):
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
        return self._labels[base.checked(self, id)]

    def coordinates(self, id: int) -> tuple[float, ...]:
        """Return the position that a node was given."""
        if id not in self._positions:
            raise ValueError(f"node {self.label(id)!r} has no coordinates; give it in `positions`, or a networkx `pos`")
        return self._positions[id]

    def neighbours(self, id: int) -> tuple[int, ...]:
        """Return the nodes that an edge leads to, each once, in ascending order."""
        return self._neighbours[base.checked(self, id)]

    def placement(self, id: int, ranks: int) -> int:
        """Return the rank of a node in an even partition that cuts few edges. It needs the `partition` extra."""
        if ranks not in self._partitions:
            self._check_ranks(ranks)
            self._partitions[ranks] = self._partition(ranks)
        return self._partitions[ranks][base.checked(self, id)]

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
