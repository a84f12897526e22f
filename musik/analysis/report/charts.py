"""Charts as inline SVG. Their colours are the classes c0 to c7 of page.css, so they follow the reader's theme."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from musik.analysis.report.markup import Markup, join, number, share, tag

Point = tuple[float, float]

WIDTH = 520
COLOURS = 8
_MOST_POINTS = 240


class Series(NamedTuple):
    name: str
    style: str
    points: Sequence[Point]


class Scale(NamedTuple):
    """A linear map from values to pixels."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, values: Iterable[float], start: float, end: float) -> "Scale":
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        return cls(low, high if high - low > 1e-300 else low + max(1.0, abs(low) * 1e-6), start, end)

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, each with a text that tells it from the next."""
        rough = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * next(factor for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
        values = [step * n for n in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)]
        brief = max(abs(self.low), abs(self.high)) < 100 * step
        return [(value, number(value) if brief else f"{value:.13g}") for value in values]


def svg(description: str, width: float, height: float, *parts: str) -> Markup:
    return tag("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    return tag("p", *(tag("span", tag("i", class_=style), name) for name, style in entries), class_="legend")


def x_axis(scale: Scale, top: float, bottom: float, title: str, most: int = 7) -> Markup:
    parts = [tag("text", title, x=(scale.start + scale.end) / 2, y=bottom + 32, class_="middle")]
    for value, text in scale.ticks(most):
        parts.append(tag("line", x1=scale(value), x2=scale(value), y1=top, y2=bottom, class_="grid"))
        parts.append(tag("text", text, x=scale(value), y=bottom + 15, class_="middle"))
    return join(parts)


def lines(series: Sequence[Series], y_title: str, from_zero: bool = True) -> Markup:
    """Series against the clock."""
    height, left, top, bottom = 250, 56, 24, 212
    points = [point for one in series for point in one.points]
    x = Scale.over([0.0, *(clock for clock, _ in points)], left, WIDTH - 16)
    y = Scale.over([value for _, value in points] + [0.0] * from_zero, bottom, top)
    parts = [x_axis(x, top, bottom, "seconds on the clock"), _y_axis(y, x, y_title)]
    for one in series:
        shown = _thinned([point for point in one.points if math.isfinite(point[1])])
        path = " ".join(f"{x(clock):.1f},{y(value):.1f}" for clock, value in shown)
        parts.append(tag("polyline", tag("title", one.name), points=path, class_=one.style))
    return join([svg(y_title, WIDTH, height, *parts), legend((one.name, one.style) for one in series)])


def histogram(bins: Sequence[tuple[float, float, float]], y_title: str) -> Markup:
    """Each bin is its low edge, its high edge and its weight."""
    height, left, top, bottom = 220, 56, 24, 196
    whole = sum(weight for _, _, weight in bins)
    x = Scale.over([bins[0][0], bins[-1][1]], left, WIDTH - 16)
    y = Scale.over([0.0, *(weight / whole for _, _, weight in bins)], bottom, top)
    parts = [x_axis(x, top, bottom, ""), _y_axis(y, x, y_title)]
    for low, high, weight in bins:
        tip, edge = tag("title", f"from {low:.9g} up to {high:.9g}: {share(weight, whole)}"), y(weight / whole)
        width = max(1.0, x(high) - x(low) - 1)
        parts.append(tag("rect", tip, x=x(low), y=edge, width=width, height=bottom - edge, class_="c0"))
    return svg(y_title, WIDTH, height, *parts)


def _y_axis(y: Scale, x: Scale, title: str) -> Markup:
    parts = [tag("text", title, x=4, y=12)]
    for value, text in y.ticks(6):
        parts.append(tag("line", x1=x.start, x2=x.end, y1=y(value), y2=y(value), class_="grid"))
        parts.append(tag("text", text, x=x.start - 6, y=y(value) + 4, class_="end"))
    return join(parts)


def _thinned(points: Sequence[Point]) -> Sequence[Point]:
    """The lowest and the highest of each run of points, so that peaks survive."""
    if len(points) <= _MOST_POINTS:
        return points
    size = math.ceil(2 * len(points) / _MOST_POINTS)
    kept = {points[0], points[-1]}
    for start in range(0, len(points), size):
        by_value = sorted(points[start : start + size], key=lambda point: point[1])
        kept |= {by_value[0], by_value[-1]}
    return sorted(kept)


def stacked_bars(rows: dict[str, Sequence[float]], kinds: Sequence[tuple[str, str]], description: str) -> Markup:
    """A bar for each row, divided among `kinds`, which are names with styles."""
    left, pitch = 96, min(44, max(18, 200 // len(rows)))
    parts = []
    for place, (name, values) in enumerate(rows.items()):
        top, x, whole = place * pitch + 4, float(left), sum(values)
        middle = top + 0.4 * pitch + 4
        parts.append(tag("text", name, x=left - 8, y=middle, class_="end"))
        for value, (kind, style) in zip(values, kinds, strict=True):
            if value > 0:
                width, text = value / whole * (WIDTH - left - 4), share(value, whole)
                tip = tag("title", f"{name}, {kind}: {text}")
                parts.append(tag("rect", tip, x=x, y=top, width=width, height=0.8 * pitch, class_=style))
                if width > 34:
                    parts.append(tag("text", text, x=x + width / 2, y=middle, class_="middle inside"))
                x += width
    return join([svg(description, WIDTH, len(rows) * pitch + 4, *parts), legend(kinds)])


def matrix(names: Sequence[str], cells: Sequence[Sequence[int]], description: str) -> Markup:
    """Counts from each row to each column, darker where there are more."""
    left, top, count = 96, 34, len(names)
    width, height = min(110, (WIDTH - left - 4) / count), min(44, max(13, 200 / count))
    largest = max(1, *(max(row) for row in cells))
    parts = [tag("text", "to rank", x=left + width * count / 2, y=11, class_="middle")]
    parts.append(tag("text", "from rank", x=left - 8, y=top - 6, class_="end"))
    for row, name in enumerate(names):
        y = top + row * height
        parts.append(tag("text", name, x=left - 8, y=y + height / 2 + 4, class_="end"))
        if row % math.ceil(8 * len(names[-1]) / width) == 0:
            parts.append(tag("text", name, x=left + (row + 0.5) * width, y=top - 6, class_="middle"))
        for column, value in enumerate(cells[row]):
            x, tip = left + column * width, tag("title", f"{name} to {names[column]}: {value:,}")
            paint = (
                {"class_": "c0", "fill_opacity": f"{0.1 + 0.6 * value / largest:.2f}"} if value else {"class_": "none"}
            )
            parts.append(tag("rect", tip, x=x, y=y, width=width - 1, height=height - 1, **paint))
            if value and width > 44:
                parts.append(tag("text", number(value), x=x + width / 2, y=y + height / 2 + 4, class_="middle strong"))
    return svg(description, WIDTH, round(top + count * height), *parts)
