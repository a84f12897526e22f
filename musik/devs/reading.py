"""Read what a run of a DEVS model gave."""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import musik
from musik.devs.block import Piece
from musik.devs.changes import Changes, PortChanges
from musik.devs.coupled import listing
from musik.devs.group import Results
from musik.devs.tiling import Position, index_of, indices


@dataclass
class CellGrid:
    """The values of a cell space at one time. `grid[2, 3]` is one of them, and `values` all, in row-major order.

    `ports` has the same for each named neighbour port of a CD++ model, and `warnings` what the rules warned of.
    """

    shape: Position
    values: list[Any]
    ports: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, position: int | Position) -> Any:
        at = position if isinstance(position, tuple) else (position,)
        if len(at) != len(self.shape) or not all(0 <= i < size for i, size in zip(at, self.shape, strict=True)):
            raise IndexError(f"there is no cell {position} in a space of shape {self.shape}")
        return self.values[index_of(at, self.shape)]


def results(result: musik.Result) -> dict[str, Any]:
    """The `result()` of each atomic model that gave one, by its path, such as "factory.press"."""
    groups = [value for value in result.values.values() if isinstance(value, Results)]
    return {path: value for group in groups for path, value in group.items()}


def grids(result: musik.Result) -> dict[str, CellGrid]:
    """Each cell space as the run left it, by its path. A space that is the whole model is called "top"."""
    found = {}
    for name, pieces in _pieces(result).items():
        shape = pieces[0].shape
        values: list[object] = [None] * math.prod(shape)
        for piece in pieces:
            for index, value in zip(indices(piece.first, piece.last, shape), piece.values, strict=True):
                values[index] = value
        found[name] = _grid(pieces[0], values)
        found[name].warnings = _warnings(pieces)
    return found


def history(result: musik.Result, space: str | None = None) -> Iterator[tuple[float, CellGrid]]:
    """Each time at which a cell of the space gave an output, with the grid after it. Needs `build(..., trace=True)`.

    `space` is a path, and can be left out if there is only one.
    """
    pieces = _pieces(result)
    piece = pieces[only_space(pieces, space)][0]
    changes = PortChanges(0.0, piece.ports) if piece.ports else Changes()
    values: list[object] = [(None,) * (1 + len(piece.ports))] * math.prod(piece.shape)
    for time, rows in itertools.groupby(traced(result, piece.space), key=lambda row: row["time"]):
        for row in rows:
            for index, update in zip(row["indices"], row["updates"], strict=True):
                values[index] = changes.merge(values[index], update)
        yield time, _grid(piece, values.copy())


def traced(result: musik.Result, space: str) -> list[dict[str, Any]]:
    """The records of a space's changes."""
    rows = [row for row in result.records("cells") if row["space"] == space]
    if not rows:
        raise ValueError(f"the run kept no history of {space}; build the model with trace=True, and run it past time 0")
    return rows


def only_space(spaces: Collection[str], name: str | None) -> str:
    """The path of the space that `name` means. None means the only one."""
    if name is None and len(spaces) == 1:
        return next(iter(spaces))
    if not spaces:
        raise ValueError("the model has no cell space")
    if name is None or name not in spaces:
        raise ValueError(f"name one of the model's cell spaces: {listing(list(spaces))}")
    return name


def _pieces(result: musik.Result) -> dict[str, list[Piece]]:
    pieces: dict[str, list[Piece]] = {}
    for value in result.values.values():
        if isinstance(value, Piece):
            pieces.setdefault(value.space, []).append(value)
    return pieces


def _grid(piece: Piece, values: list[object]) -> CellGrid:
    if not piece.ports:
        return CellGrid(piece.shape, values)
    plain, *named = map(list, zip(*values, strict=True))
    return CellGrid(piece.shape, plain, dict(zip(piece.ports, named, strict=True)))


def _warnings(pieces: list[Piece]) -> list[str]:
    lines = []
    for text in sorted({text for piece in pieces for text in piece.warnings}):
        seen = [piece.warnings[text] for piece in pieces if text in piece.warnings]
        (time, position), count = min(seen)[0], sum(count for _, count in seen)
        lines.append(f"{text} ({count:,} time{'s' * (count > 1)}, first in cell {position} at time {time:.15g})")
    return lines
