"""Rain running off hills into lakes, written in the CD++ language.

The model is watershed.ma, beside this file, which `musik run` also takes as it is. Every cell works in every step,
and no rule has a delay below one step, so the model gains from more ranks.
"""

from pathlib import Path

import musik
from musik import devs
from musik.devs import cdpp

UNTIL = 60_001.0


def build(size: int = 60, quantum: float = 0.0) -> musik.Model:
    """A square of land. With a `quantum`, a cell ignores a change of depth that crosses no multiple of it."""
    top = cdpp.load(Path(__file__).with_name("watershed.ma"), quantum=quantum)
    assert isinstance(top, devs.Coupled)
    space = top.components["watershed"]
    assert isinstance(space, devs.CellSpace)
    space.shape = (size, size, 2)
    return devs.build(top)


def summary(result: musik.Result, **_: object) -> str:
    depths = devs.grids(result)["watershed"].values[::2]
    return f"The water is {sum(depths) / len(depths):.3f} mm deep on average, and {max(depths):.1f} mm at most."


def draw(result: musik.Result, path: str, **_: object) -> None:
    from matplotlib.figure import Figure

    grid = devs.grids(result)["watershed"]
    side = range(grid.shape[0])
    water, ground = ([[grid[row, column, plane] for column in side] for row in side] for plane in (0, 1))
    figure = Figure(figsize=(5.6, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.set(title="Watershed, with the contours of the ground", xticks=[], yticks=[])
    figure.colorbar(axes.imshow(water, cmap="Blues"), label="depth of water, mm")
    axes.contour(ground, levels=8, colors="sienna", linewidths=0.5, linestyles="solid")
    figure.savefig(path)
