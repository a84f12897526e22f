"""Pictures of cell spaces. They need the `plot` extra.

The first axis runs down and the second across. A space with more axes is drawn as one panel for each place on the
others, side by side.
"""

from __future__ import annotations

import bisect
import importlib.util
import math
import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import musik
from musik.devs.reading import CellGrid, grids, history, only_space, traced

if TYPE_CHECKING:
    from PIL.Image import Image

Colour = tuple[int, int, int]
Palette = Sequence[tuple[float, float, Colour]]

_SIDE = 640  # pixels that a picture aims for
_BLANK, _UNDEFINED, _GAP = (255, 255, 255), (160, 160, 160), (60, 60, 60)
_ANIMATIONS = (".gif", ".png", ".webp")


def draw(
    grid: CellGrid, path: str | os.PathLike[str], *, palette: Palette | None = None, port: str | None = None
) -> None:
    """Save a picture of a grid, in the format that the file's name says.

    palette: (low, high, (red, green, blue)) for each range of values; without one, a scale from the least to the
    greatest value. Anything that is not a finite number is grey. port: a CD++ neighbour port to show.
    """
    check_picture(path, animated=False)
    values = _plane(grid, port)
    _Painter(palette, values).paint(grid.shape, values).save(path)


def animate(
    result: musik.Result,
    path: str | os.PathLike[str],
    *,
    space: str | None = None,
    palette: Palette | None = None,
    port: str | None = None,
    frames: int = 200,
) -> None:
    """Save a run that was built with `trace=True` as an animated GIF, PNG or WebP. The rest is as for `draw`.

    There is a frame for each time at which something changed; if those are more than `frames`, for even intervals.
    """
    check_picture(path, animated=True)
    if frames < 2:
        raise ValueError(f"frames is {frames}; an animation needs at least 2")
    times = sorted({row["time"] for row in traced(result, only_space(grids(result), space))})
    if len(times) > frames:
        marks = [times[-1] * (frame / (frames - 1)) for frame in range(frames)]
        times = [times[bisect.bisect(times, mark) - 1] for mark in marks]
    wanted = set(times)
    shown = {time: grid for time, grid in history(result, space) if time in wanted}
    painter = _Painter(palette, (value for grid in shown.values() for value in _plane(grid, port)))
    first, *rest = [painter.paint(shown[time].shape, _plane(shown[time], port)) for time in times]
    first.save(path, save_all=True, append_images=rest, duration=100, loop=0)


def check_picture(path: str | os.PathLike[str], *, animated: bool) -> None:
    """Refuse a picture that could not be made, so that a caller can find out before a long run."""
    if not all(map(importlib.util.find_spec, ("PIL", "matplotlib"))):
        raise ValueError("pictures need musik's `plot` extra; install it, or `pip install matplotlib pillow`")
    formats = _ANIMATIONS if animated else (*_ANIMATIONS, ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pdf")
    if Path(path).suffix.lower() not in formats:
        raise ValueError(f"cannot draw {path}: end the name with the picture's format, one of {', '.join(formats)}")


class _Painter:
    def __init__(self, palette: Palette | None, values: Iterable[object]) -> None:
        self.palette = palette
        self.known: dict[object, Colour] = {}
        if palette is None:
            from matplotlib import colormaps

            self.scale = [(int(r), int(g), int(b)) for r, g, b, _ in colormaps["viridis"](range(256), bytes=True)]
            finite = [value for value in set(values) if _is_finite(value)] or [0]
            self.low, self.high = min(finite), max(finite)

    def paint(self, shape: Sequence[int], values: list[object]) -> Image:
        from PIL import Image

        rows, columns = (1, shape[0]) if len(shape) == 1 else shape[:2]
        panels = len(values) // (rows * columns)
        across = panels if panels <= 4 else math.ceil(math.sqrt(panels))
        down = math.ceil(panels / across)
        zoom = max(1, min(_SIDE // max(across * columns, down * rows), 32))
        width, height, gap = columns * zoom, rows * zoom, 4
        picture = Image.new("RGB", (across * (width + gap) - gap, down * (height + gap) - gap), _GAP)
        known = self.known = {value: self.known.get(value) or self._colour(value) for value in set(values)}
        for panel in range(panels):
            image = Image.new("RGB", (columns, rows))
            image.putdata([known[value] for value in values[panel::panels]])
            corner = (panel % across * (width + gap), panel // across * (height + gap))
            picture.paste(image.resize((width, height), Image.Resampling.NEAREST), corner)
        return picture

    def _colour(self, value: object) -> Colour:
        if not _is_finite(value):
            return _UNDEFINED
        if self.palette is None:
            span = self.high / 2 - self.low / 2  # halves, so that the greatest floats do not overflow
            return self.scale[round(255 * ((value / 2 - self.low / 2) / span)) if span else 0]
        # Where two ranges meet, the value belongs to the one that starts there.
        inside = [colour for low, high, colour in self.palette if low <= value < high]
        return (inside or [colour for _, high, colour in self.palette if value == high] or [_BLANK])[0]


def _is_finite(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _plane(grid: CellGrid, port: str | None) -> list[object]:
    if port is not None and port not in grid.ports:
        raise ValueError(f"the cells have no neighbour port {port!r}; they have {', '.join(grid.ports) or 'none'}")
    return grid.values if port is None else grid.ports[port]
