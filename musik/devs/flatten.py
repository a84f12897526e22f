"""Turn a tree of coupled models into a list of components and direct routes between them. Nothing here recurses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from musik.devs.atomic import Atomic
from musik.devs.coupled import Coupled, End, Network
from musik.devs.space import CellSpace

MAX_COPIES = 1_000_000  # of one value, beyond one for each coupling in the model


@dataclass(eq=False, repr=False)
class Node:
    """A component at one place in the tree.

    Numbers count from 1 at the top, depth first, and the cells of a space follow it in row-major order. They order
    the values in a bag, and they are the ids in a CD++ log.
    """

    component: Atomic | Network
    name: str
    parent: Node | None
    number: int
    prefix: str  # siblings share it, so the paths of a deep model take little room
    children: dict[str, Node] = field(default_factory=dict)

    @property
    def path(self) -> str:
        """The names from below the top down to this one, joined by dots."""
        return self.prefix + self.name


class Tree:
    """Every component of a model, in the order of their numbers."""

    def __init__(self, top: Atomic | Network) -> None:
        self.top = Node(top, "top", None, 1, "")
        self.nodes = list(self._walk())
        networks = [node.component for node in self.nodes if isinstance(node.component, Network)]
        self._most_hops = MAX_COPIES + sum(len(ends) for network in networks for ends in network.couplings.values())

    def _walk(self) -> Iterator[Node]:
        waiting, number = [(self.top, 0)], 1
        above: dict[object, None] = {}  # the coupled models round the current one
        while waiting:
            node, depth = waiting.pop()
            node.number = number
            yield node
            component = node.component
            number += 1 + (math.prod(component.shape) if isinstance(component, CellSpace) else 0)
            if isinstance(component, Coupled):
                if not _descend(above, depth, id(component)):
                    raise ValueError(f"the coupled model {node.path} contains itself")
                prefix = f"{node.path}." if node.parent else ""
                node.children = {name: Node(c, name, node, 0, prefix) for name, c in component.components.items()}
                waiting += [(child, depth + 1) for child in reversed(node.children.values())]

    def destinations(self, node: Node, source: End) -> list[tuple[Node | None, End]]:
        """Where a value goes from `source`, an end of a coupling inside `node`.

        Each is an atomic model with (None, port), a cell space with (position, port), or None with (None, an output
        port of the top). A value that has two ways to one place arrives twice.
        """
        found: list[tuple[Node | None, End]] = []
        waiting = [(node, source, 0)]
        way: dict[object, None] = {}
        for _ in range(self._most_hops):
            if not waiting:
                return found
            here, start, depth = waiting.pop()
            if not _descend(way, depth, (here, start)):
                raise ValueError(f"the couplings at port {start[1]!r} of {here.path} form a ring with no model in it")
            assert isinstance(here.component, Network)
            for part, port in here.component.couplings.get(start, ()):
                if part is None and here.parent is not None:
                    waiting.append((here.parent, (here.name, port), depth + 1))
                elif part is None:
                    found.append((None, (None, port)))
                elif isinstance(part, tuple):
                    found.append((here, (part, port)))
                elif isinstance(here.children[part].component, Atomic):
                    found.append((here.children[part], (None, port)))
                else:
                    waiting.append((here.children[part], (None, port), depth + 1))
            if len(found) > self._most_hops:
                break
        raise ValueError(f"the couplings from port {source[1]!r} in {node.path} copy a value over {MAX_COPIES:,} times")


def _descend(way: dict[object, None], depth: int, step: object) -> bool:
    """Make `step` the entry at `depth` on the way down a depth-first search. False if it is already on the way."""
    while len(way) > depth:
        way.popitem()
    if step in way:
        return False
    way[step] = None
    return True
