"""HTML in which every string is text unless `tag` made it, so nothing from a model can become markup."""

import html
from collections.abc import Iterable, Sequence


class Markup(str):
    """A string that is already HTML."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str | float) -> Markup:
    """An element. In an attribute's name `_` stands for `-`, and a last one is dropped, as in `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value) if isinstance(value, str) else round(value, 1)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    return tag("table", head, tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)))


def number(value: float) -> str:
    """About three significant digits, with k, M or G for a large one."""
    for unit, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if 0.9995 * unit <= abs(value) < 0.9995e12:
            return number(value / unit) + suffix
    return f"{value:.3g}"


def duration(seconds: float) -> str:
    for unit, name in (3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"):
        if seconds >= 0.9995 * unit:
            return f"{number(seconds / unit)} {name}"
    return f"{number(seconds * 1e6)} µs"


def share(part: float, whole: float) -> str:
    fraction = part / whole if whole else 0.0
    return f"{fraction:.1%}" if 0 < fraction < 0.095 else f"{fraction:.0%}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"
