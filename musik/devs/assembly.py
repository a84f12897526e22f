"""Make a kernel model from a DEVS model.

Process 0 is the root, the atomic models come next, and the blocks of cells last. So an atomic model's id, and with
it its random numbers, does not depend on how cells are grouped.
"""

import copy
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import musik
from musik.devs.atomic import Atomic
from musik.devs.block import Block
from musik.devs.coupled import Coupled, End, Network, listing
from musik.devs.flatten import Node, Tree
from musik.devs.hosts import ROOT, AtomicHost, Root, Route, Settings
from musik.devs.space import CellSpace, Position
from musik.devs.tiling import Tiling, index_of
from musik.devs.wiring import SpacePlan

MAX_ROUNDS = 100_000
MAX_ROUNDS_WITH_CELLS = 10_000  # one round of cells can be a great deal of work


class Part(NamedTuple):
    """Puts the component with this path on a rank: all of it, or the cells from corner `first` to corner `last`."""

    rank: int
    name: str
    first: Position | None = None
    last: Position | None = None


def build(
    top: Coupled | CellSpace,
    *,
    inputs: Iterable[tuple[float, str, Any]] = (),
    seed: int = 0,
    trace: bool = False,
    partition: Iterable[Part] | None = None,
    max_rounds: int | None = None,
) -> musik.Model:
    """Flatten a model into one that `musik.run` takes. Its outputs become `result.records("output")`.

    inputs: (time, port, value) for the top model's input ports.
    trace: keep every output of every model and cell, for `history`, `animate` and logs.
    partition: a rank for every atomic model and cell, each exactly once.
    max_rounds: how many rounds at one time make an endless loop; 100,000, or 10,000 if there are cells.
    """
    if not isinstance(top, Coupled | CellSpace):
        raise TypeError(f"the top of a model is a Coupled or a CellSpace, not {top!r}; add it to one")
    if max_rounds is not None and max_rounds < 1:
        raise ValueError(f"max_rounds is {max_rounds}; it must be at least 1")
    parts = None if partition is None else [Part(*part) for part in partition]
    assembly = _Assembly(Tree(top), parts or [], trace, max_rounds)
    events = list(inputs)
    for time, port, _ in events:
        if port not in top.inputs:
            raise ValueError(f"the input at time {time} is for port {port!r}; the inputs are {listing(top.inputs)}")

    model = musik.Model(seed=seed)
    assembly.populate(model, {port for _, port, _ in events})
    for time, port, value in events:
        model.schedule(ROOT, time, (0, (), port, (value,)))
    if parts is not None:
        model.placement = functools.partial(_placed, assembly.ranks(parts))
    return model


class _Assembly:
    """Which process runs each component."""

    def __init__(self, tree: Tree, parts: Sequence[Part], trace: bool, max_rounds: int | None) -> None:
        self.tree = tree
        atomics = [node for node in tree.nodes if isinstance(node.component, Atomic)]
        spaces = {node: node.component for node in tree.nodes if isinstance(node.component, CellSpace)}
        self.settings = Settings(trace, max_rounds or (MAX_ROUNDS_WITH_CELLS if spaces else MAX_ROUNDS))
        self.atomics = {node: process for process, node in enumerate(atomics, ROOT + 1)}
        self.plans: dict[Node, SpacePlan] = {}
        self.size = 1 + len(atomics)
        for node, original in spaces.items():
            original.check()
            space = copy.copy(original)
            space.zones, space.port_rules = space.zones.copy(), space.port_rules.copy()
            space.couplings = space.couplings.copy()
            tiling = Tiling(space.shape, space.block, [_box(space, part) for part in parts if part.name == node.path])
            self.plans[node] = SpacePlan(space, node.path, node.number + 1, tiling, self.size, {}, self.settings)
            self.size += len(tiling)

    def populate(self, model: musik.Model, inputs: set[str]) -> None:
        top = self.tree.top
        model.add(Root({port: self._routes(top, (None, port)) for port in sorted(inputs)}, self.settings))
        for node in self.atomics:
            assert isinstance(node.component, Atomic) and node.parent is not None
            routes = {port: self._routes(node.parent, (node.name, port)) for port in node.component.outputs}
            model.add(AtomicHost(node.component, node.prefix, node.name, node.number, routes, self.settings))
        for node, plan in self.plans.items():
            for position, port in plan.space.couplings:
                if position is not None:
                    ports = plan.routes.setdefault(index_of(plan.space.inside(position), plan.space.shape), {})
                    ports[port] = self._routes(node, (position, port))
            model.add_many(len(plan.tiling), functools.partial(Block, plan))

    def _routes(self, node: Node, source: End) -> list[Route]:
        assert isinstance(node.component, Network)
        routes: list[Route] = []
        for target, (position, port) in self.tree.destinations(node, source):
            if target is None:
                routes.append((ROOT, port))
            elif position is None:
                routes.append((self.atomics[target], port))
            else:
                plan = self.plans[target]
                block = plan.first_process + plan.tiling.owner(plan.space.inside(position))
                routes.append((block, (index_of(position, plan.space.shape), port)))
        return routes

    def ranks(self, parts: Sequence[Part]) -> list[int]:
        """The rank of each process."""
        nodes = {node.path: node for node in (*self.atomics, *self.plans)}
        ranks = {ROOT: 0}
        for part in parts:
            if part.name not in nodes or part.rank < 0:
                raise ValueError(
                    f"the partition puts {part.name!r} on rank {part.rank}; "
                    f"ranks count from 0, and the atomic models and cell spaces are {listing(list(nodes))}"
                )
            plan = self.plans.get(nodes[part.name])
            if plan is not None:
                processes = [plan.first_process + block for block in plan.tiling.owners(*_box(plan.space, part))]
            elif part.first is None:
                processes = [self.atomics[nodes[part.name]]]
            else:
                raise ValueError(f"the partition names cells of {part.name}, which is an atomic model")
            for process in processes:
                if ranks.setdefault(process, part.rank) != part.rank:
                    both = f"{ranks[process]} and {part.rank}"
                    raise ValueError(f"the partition puts {self._describe(process)} on ranks {both}; choose one")
        for process in range(self.size):
            if process not in ranks:
                raise ValueError(f"the partition leaves out {self._describe(process)}; give everything a rank")
        return [ranks[process] for process in range(self.size)]

    def _describe(self, process: int) -> str:
        for plan in reversed(self.plans.values()):
            if process >= plan.first_process:
                return f"cell {plan.tiling.box(process - plan.first_process)[0]} of {plan.name}"
        return list(self.atomics)[process - 1].path


def _box(space: CellSpace, part: Part) -> tuple[Position, Position]:
    if part.first is None:
        return (0,) * len(space.shape), tuple(size - 1 for size in space.shape)
    first, last = space.inside(part.first), space.inside(part.last or part.first)
    return tuple(map(min, first, last)), tuple(map(max, first, last))


def _placed(table: list[int], process: int, ranks: int) -> int:
    if ranks > 1 and table[process] >= ranks:
        raise ValueError(f"the partition is for {max(table) + 1} ranks, and this run has {ranks}; run it on that many")
    return table[process] if ranks > 1 else 0
