"""The weights and attributes of a graph's edges: what they may be, and how an edge that is given twice becomes one."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Literal, NamedTuple, SupportsFloat

from musik.state import pickling

Attributes = Mapping[Hashable, object]
Duplicates = Literal["sum", "min", "max", "first", "last"]
Ends = tuple[int, int]

NO_ATTRIBUTES: Attributes = {}
_SCALARS = frozenset({int, float, str, bool, bytes, type(None)})
_CHOICES: dict[str | None, Callable[[Sequence[float]], int]] = {  # the place of the edge that stands for them all
    None: lambda weights: 0,
    "sum": lambda weights: 0,
    "min": lambda weights: weights.index(min(weights)),
    "max": lambda weights: weights.index(max(weights)),
    "first": lambda weights: 0,
    "last": lambda weights: len(weights) - 1,
}


class Edge(NamedTuple):
    """An edge as it was given. Its weight is None if it has none, and `place` is where a file has it."""

    source: Hashable
    target: Hashable
    weight: object
    attributes: Attributes
    place: str = ""

    def error(self, message: str) -> ValueError:
        return ValueError(
            f"{self.place}{self.place and ': '}the edge from {self.source!r} to {self.target!r} {message}"
        )


def check_rule(duplicates: object) -> None:
    if not isinstance(duplicates, str | None) or duplicates not in _CHOICES:
        raise ValueError(f"duplicates is 'sum', 'min', 'max', 'first' or 'last', not {duplicates!r}")


def check_name(name: str, edges: Collection[Edge]) -> None:
    if all(edge.weight is None for edge in edges):
        known = list(dict.fromkeys(key for edge in edges for key in edge.attributes))
        raise ValueError(f"no edge has the attribute {name!r}; give weight= one of {known}, or leave it out")


def doubt(edges: Iterable[Edge]) -> str | None:
    """Why edges with no weight are not taken to weigh 1, if they have numbers by other names."""
    names = dict.fromkeys(key for edge in edges for key, value in edge.attributes.items() if isinstance(value, Real))
    cure = f"give weight= one of {list(names)}, or weight=False for each to weigh 1"
    return f"the Graph's edges have numbers, but none named 'weight'; {cure}" if names else None


def merged(edges: Sequence[Edge], duplicates: Duplicates | None, weighted: bool) -> tuple[float, Attributes]:
    """The weight and attributes of the one edge that stands for these, which join the same nodes."""
    weights = [_weight(edge) if weighted else 1.0 for edge in edges]
    if duplicates is None:
        for edge, weight in zip(edges, weights, strict=True):
            if weight != weights[0]:
                raise edge.error(
                    f"has the weight {weight}, and had {weights[0]} before; give duplicates='sum', 'min', 'max', "
                    "'first' or 'last', or directed=True if the two ways differ"
                )
    chosen = _CHOICES[duplicates](weights)
    return math.fsum(weights) if duplicates == "sum" else weights[chosen], edges[chosen].attributes


def _weight(edge: Edge) -> float:
    weight = edge.weight
    if weight is None:
        raise edge.error("has no weight, though others have; give every edge one, or give weight=False")
    try:
        number = float(weight) if isinstance(weight, SupportsFloat) and not isinstance(weight, str) else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise edge.error(f"has the weight {weight!r}; give it a finite number, or leave the edge out")
    return number


def copied(tables: Iterable[Attributes]) -> list[Attributes]:
    """Copies that share nothing with the originals that could change, and that can go wherever a process goes."""
    copies = [dict(table) for table in tables]
    holders: dict[Hashable, list[dict[Hashable, object]]] = {}
    for table in copies:
        for name, value in table.items():
            if type(value) not in _SCALARS:
                holders.setdefault(name, []).append(table)
    for name, having in holders.items():
        try:
            values = pickling.loads(pickling.dumps([table[name] for table in having]))
        except Exception as error:
            cure = "remove it, or give attributes=False"
            warnings.warn(
                f"a Graph leaves out the attribute {name!r}, which cannot be pickled ({error}); {cure}", stacklevel=2
            )
            for table in having:
                del table[name]
        else:
            for table, value in zip(having, values, strict=True):
                table[name] = value
    return list(copies)
