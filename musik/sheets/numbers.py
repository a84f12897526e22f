"""Numbers as they are spelled with a decimal point or a decimal comma."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable

MARKS = (".", ",")

_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<sign>[+\-\u2212]?)(?=[{mark}]?\d)(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{other}'\u2019 \xa0\u202f]\d{{3}})+)"
        rf"(?P<fraction>[{mark}]\d*)?(?P<power>[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_GROUPING = re.compile(r"\D")


def readings(text: str) -> dict[str, int | float]:
    """The value of a cell under each decimal mark with which it is a number."""
    if _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(MARKS, float(text))
    values: dict[str, int | float] = {}
    for mark, spelling in _SPELLINGS.items():
        if found := spelling.fullmatch(text):
            sign, whole, fraction, power = found.groups("")
            grouped = not whole.isdigit() and bool(whole)
            digits = sign.replace("\u2212", "-") + (_GROUPING.sub("", whole) if grouped else whole)
            if not (grouped and power):
                with contextlib.suppress(ValueError):  # more digits than Python reads
                    values[mark] = float(f"{digits}.{fraction[1:]}{power}") if fraction or power else int(digits)
    return values


def marks_shown(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    marked = {cell for cell in cells if "." in cell or "," in cell}
    return frozenset(mark for values in map(readings, marked) if len(values) == 1 for mark in values)
