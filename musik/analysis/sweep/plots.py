"""A study's pictures. matplotlib is imported when one is drawn."""

from __future__ import annotations

import functools
import importlib.util
import io
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from musik.analysis.sweep.designs import describe
from musik.analysis.sweep.job import Course

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS, MOST_LINES = 24, 40

_MARKERS, _DASHES, _COLOURS = "osD^", ("-", "--", "-.", ":"), 10

Place = str | os.PathLike[str] | None


def check(panels: int, lines: int) -> None:
    """Refuse a picture that could not be drawn, or read."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError("a plot needs matplotlib; install musik's `plot` extra, or `pip install matplotlib`")
    if not 0 < panels <= MOST_PANELS:
        raise ValueError(f"there are {panels} measures, and a picture can have 1 to {MOST_PANELS}; name one")
    if lines > MOST_LINES:
        raise ValueError(f"that makes {lines:,} lines, and a picture can have {MOST_LINES}; plot part of summary()")


def bands(
    rows: Sequence[Mapping[str, Any]], names: list[str], measures: list[str], x: str, confidence: float, path: Place
) -> Figure:
    """Values that are not all finite numbers are spaced evenly, and have bars in place of a band."""
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        others = {name: row[name] for name in names if name != x}
        lines.setdefault(describe(others) if others else "", []).append(row)
    figure, panels = _panels(measures, len(lines), x)
    numeric = all(type(row[x]) in (int, float) and math.isfinite(row[x]) for row in rows)
    places = {value: place for place, value in enumerate(dict.fromkeys(repr(row[x]) for row in rows))}
    for measure, axes in panels.items():
        handles: list[Artist] = []
        for number, line in enumerate(lines.values()):
            points = [row for row in line if row["measure"] == measure]
            points.sort(key=lambda row: row[x] if numeric else places[repr(row[x])])
            shift = 0.5 * ((number + 0.5) / len(lines) - 0.5)
            xs = [row[x] if numeric else places[repr(row[x])] + shift for row in points]
            means, lows, highs = ([row[name] for row in points] for name in ("mean", "low", "high"))
            colour, marker = f"C{number % _COLOURS}", _MARKERS[number // _COLOURS]
            handles += axes.plot(xs, means, color=colour, marker=marker, linestyle="-" if numeric else "")
            if numeric and len(xs) > 1:
                axes.fill_between(xs, lows, highs, color=colour, alpha=0.2, linewidth=0)
            else:
                axes.vlines(xs, lows, highs, color=colour)
        if not numeric:
            axes.set_xticks(range(len(places)), list({repr(row[x]): _text(row[x]) for row in rows}.values()))
            axes.set_xlim(-0.5, len(places) - 0.5)
        elif all(type(row[x]) is int for row in rows):
            axes.locator_params(axis="x", integer=True)
    return _finish(figure, f"Means, with {100 * confidence:g}% intervals", handles, list(lines), path)


def warm_up(
    times: list[float], designs: list[tuple[str, list[Course]]], monitors: list[str], window: int, path: Place
) -> Figure:
    figure, panels = _panels(monitors, len(designs), "time")
    middles = [time - times[0] / 2 for time in times]
    for monitor, axes in panels.items():
        handles: list[Artist] = []
        for number, (_, courses) in enumerate(designs):
            means = moving_means([each[monitor] for each in courses if monitor in each], len(times), window)
            style = {"color": f"C{number % _COLOURS}", "linestyle": _DASHES[number // _COLOURS]}
            handles += axes.plot(middles, means, **style)  # type: ignore[arg-type]
        axes.set_xlim(0, times[-1])
    return _finish(figure, "Moving means over all runs, with no warm-up", handles, [each for each, _ in designs], path)


def moving_means(courses: list[list[tuple[float, float]]], points: int, window: int) -> list[float]:
    """As Welch has it, the window narrows towards the start, to stay centred. At the end it is cut off."""
    totals, weights = (
        [0.0, *(math.fsum(course[point][part] for course in courses) for point in range(points))] for part in (0, 1)
    )
    means = []
    for point in range(points):
        reach = min(window, point)
        start, end = point - reach, min(point + reach + 1, points)
        weight = weights[end] - weights[start]
        means.append((totals[end] - totals[start]) / weight if weight > 0 else math.nan)
    return means


def _panels(names: list[str], lines: int, x: str) -> tuple[Figure, dict[str, Axes]]:
    check(len(names), lines)
    from matplotlib.figure import Figure

    columns = min(math.ceil(math.sqrt(len(names))), 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(2.5 + 4.5 * columns, 1 + 3.5 * rows), layout="constrained")
    panels = {name: figure.add_subplot(rows, columns, place) for name, place in zip(names, itertools.count(1))}
    for name, axes in panels.items():
        axes.set(xlabel=_text(x), ylabel=_text(name))
        axes.grid(alpha=0.3)
    return figure, panels


def _finish(figure: Figure, title: str, handles: list[Artist], labels: list[str], path: Place) -> Figure:
    figure.suptitle(title, fontsize="medium")
    if any(labels):
        legend = figure.legend(handles, ["."] * len(labels), loc="outside right center", fontsize="small")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(_text(label))  # a legend may leave out a label that starts with an underscore
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)  # a notebook shows only pyplot's figures by itself
    if path is not None:
        from musik.storage.places import refuse_stored

        refuse_stored(path)
        figure.savefig(Path(path).expanduser(), dpi=150)
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


def _text(label: object) -> str:
    """matplotlib would typeset what is between dollar signs."""
    return str(label).replace("$", r"\$")
