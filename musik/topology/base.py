# cython: binding=True, embedsignature=False
"""What grids and graphs share: nodes that are numbered from 0."""

from __future__ import annotations

import operator

from musik.services import ordinary


class Topology:
    _size: int

    def __len__(self) -> int:
        return self._size

    def _check_ranks(self, ranks: int) -> None:
        if operator.index(ranks) < 1:
            raise ValueError(f"cannot place a {type(self).__name__} on {ranks} ranks; give 1 or more")


def has_ordinary(topology: Topology, id: int) -> bool:
    """Whether this is the id of a node, and C arithmetic will do for it and for every other."""
    size = topology._size
    return ordinary.is_int(id) and ordinary.is_int(size) and 0 <= float(id) < float(size)


def checked(topology: Topology, id: int) -> int:
    if has_ordinary(topology, id):
        return id
    if isinstance(id, str):
        raise TypeError(f"{id!r} is not an id; give a whole number, such as a Graph's id(label) returns")
    if not 0 <= operator.index(id) < topology._size:
        raise IndexError(
            f"id {id} is not in this {type(topology).__name__} of {topology._size} nodes; number its processes from 0 "
            "by adding them to the model first, and give any others a placement and links of your own"
        )
    return operator.index(id)
