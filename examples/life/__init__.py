"""Conway's Game of Life with a glider gun, written in the CD++ language.

The model is life.ma, beside this file, which `musik run` also takes as it is. A generation is 100 ms.
"""

from pathlib import Path

import musik
from musik import devs
from musik.devs import cdpp

UNTIL = 30_001.0
FOLDER = Path(__file__).parent


def build(rows: int = 48, columns: int = 64, wrapped: bool = False, animated: bool = False) -> musik.Model:
    """The gun in a space of any size. With `animated`, `draw` makes an animation of the whole run."""
    top = cdpp.load(FOLDER / "life.ma")
    assert isinstance(top, devs.Coupled)
    space = top.components["life"]
    assert isinstance(space, devs.CellSpace)
    space.shape, space.wrapped = (rows, columns), wrapped
    return devs.build(top, trace=animated)


def summary(result: musik.Result, **_: object) -> str:
    cells = devs.grids(result)["life"].values
    return f"{cells.count(1):,} of {len(cells):,} cells are alive in generation {result.time // 100:.0f}."


def draw(result: musik.Result, path: str, animated: bool = False, **_: object) -> None:
    palette = cdpp.read_palette(FOLDER / "life.pal")
    if animated:
        devs.animate(result, path, palette=palette)
    else:
        devs.draw(devs.grids(result)["life"], path, palette=palette)
