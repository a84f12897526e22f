"""Grids and graphs: who is next to whom, and which rank should host whom.

A topology numbers its nodes from 0, as a model numbers its processes, so add its processes first:

    model.add_many(len(grid), lambda i: Cell(grid.neighbours(i)))
    model.placement = grid.placement
"""

from musik.topology.graph import Graph
from musik.topology.grid import Grid

__all__ = ["Graph", "Grid"]
