"""A forest fire in a steady wind, as a Cell-DEVS model with a Python rule and inertial delays.

A cell's value is the minute at which it catches fire. It takes the earliest time that any burning neighbour offers,
and because the delay is inertial, a better offer replaces one that is still pending. So the values are the shortest
paths from where the fire starts.

The spread rates are Rothermel's for fuel model 9 and a wind of 24 km/h, as given in Qi Liu's thesis on PCD++.
"""

import math
import operator

import musik
from musik import devs

UNTIL = math.inf
CELL_METRES = 15.24
RATES = {  # metres a minute, from the neighbour at each offset
    (1, -1): 17.967136,
    (1, 0): 5.106976,
    (0, -1): 5.106976,
    (-1, -1): 1.872060,
    (1, 1): 1.872060,
    (-1, 0): 1.146091,
    (0, 1): 1.146091,
    (-1, 1): 0.987474,
}
MINUTES = [CELL_METRES * math.hypot(*offset) / rate for offset, rate in RATES.items()]
UNBURNT = math.inf


def forest(cell: devs.Cell) -> tuple[float, float] | None:
    if cell.value != UNBURNT:
        return None
    ignition = min(map(operator.add, cell.neighbours, MINUTES))
    return ignition, max(ignition - cell.now, 0.0)


def water(cell: devs.Cell) -> None:
    return None


def build(size: int = 100, lake: bool = True) -> musik.Model:
    """A square forest that is lit near its lower left corner, with or without a lake in the fire's way."""
    if size < 5:
        raise ValueError(f"size is {size}; the forest must be at least 5 cells across")
    start = (size * 4 // 5, size // 5)
    space = devs.CellSpace(
        (size, size),
        list(RATES),
        forest,
        initial=lambda position: 0.0 if position == start else UNBURNT,
        outside=UNBURNT,
        delay="inertial",
        zones=[devs.Zone((size * 2 // 5, size * 2 // 5), (size // 2, size * 7 // 10), water)] if lake else [],
    )
    return devs.build(space)


def summary(result: musik.Result, **_: object) -> str:
    burnt = [minute for minute in devs.grids(result)["top"].values if minute != UNBURNT]
    hectares = len(burnt) * CELL_METRES**2 / 10_000
    return f"{len(burnt):,} cells ({hectares:,.0f} ha) have burnt, the last after {max(burnt):,.1f} minutes."


def draw(result: musik.Result, path: str, **_: object) -> None:
    from matplotlib.figure import Figure

    grid = devs.grids(result)["top"]
    size = grid.shape[0]
    rows = [[grid[row, column] for column in range(size)] for row in range(size)]
    figure = Figure(figsize=(5.6, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.set(title="Forest fire", facecolor="lightsteelblue", xticks=[], yticks=[])
    figure.colorbar(axes.imshow(rows, cmap="inferno_r"), label="minutes until it catches fire")
    axes.contour(rows, levels=12, colors="white", linewidths=0.5)
    figure.savefig(path)
