"""Find the table in a file, and the numbers in its cells.

The separator is the one that splits the most rows alike. The header is the first row with a name that the caller
expects, or else the first that is as wide as the table. Cells stay text until a number is asked for, and the file's
other numbers then say whether 1.234 is more than a thousand.
"""

from __future__ import annotations

import codecs
import collections
import contextlib
import csv
import functools
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

MOST_MEBIBYTES = 64

_SAMPLE = 200  # rows that decide the separator and the header
_BINARY = re.compile(r"[\0-\x08]")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE)
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<sign>[+\-\u2212]?)(?=[{mark}]?\d)(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{other}'\u2019 \xa0\u202f]\d{{3}})+)"
        rf"(?P<fraction>[{mark}]\d*)?(?P<power>[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class SheetError(ValueError):
    """A file that cannot be read as a table, or a cell that is not what it should be."""


class AmbiguousNumber(SheetError):
    """A cell such as 1,234 in a file that does not show which decimal mark it uses."""


class Row(NamedTuple):
    """The cells of a row, without spaces round them, and the number of the line on which it starts."""

    line: int
    cells: tuple[str, ...]


class Sheet:
    """A table. `header` names its columns, and each of `rows` has a cell for each, which may be empty.

    A name may be empty too, and all are if the file has no header. `titles` are the rows above the table.
    """

    def __init__(self, file: str, header: Row, rows: list[Row], titles: list[Row], separator: str, decimal: str | None):
        self.file, self.header, self.header_line, self.rows, self.titles = file, header.cells, header.line, rows, titles
        self._separator, self._decimal = separator, decimal
        self._marks_in = functools.cache(functools.partial(_marks_shown, rows))

    def error(self, line: int, message: str) -> SheetError:
        """An error to raise, which names the file and the line."""
        return _error(self.file, line, message)

    def is_number(self, row: Row, column: int) -> bool:
        """Whether a cell looks like a number. `number` may still find it ambiguous."""
        return bool(_readings(row.cells[column]))

    def number(self, row: Row, column: int) -> int | float:
        """A cell as an int if it has no decimal mark or exponent, and otherwise as a float, which may be inf or nan."""
        text = row.cells[column]
        readings = _readings(text)
        if len(readings) == 2 and repr(readings["."]) == repr(readings[","]):
            return readings["."]
        if not readings:
            raise self.error(row.line, f"{self._cell(text, column)} is not a number; write one such as 12 or 0.5")
        mark = self._decimal or (next(iter(readings)) if len(readings) == 1 else self._mark_for(text, column))
        if mark is None:
            small, large = sorted(readings.values(), key=abs)
            raise AmbiguousNumber(
                f"{self.file}, line {row.line}: {self._cell(text, column)} could be {small} or {large}; "
                f"write {text}0 for the first or {large} for the second"
            )
        if mark not in readings:
            raise self.error(row.line, f"{self._cell(text, column)} does not have {mark!r} as its decimal mark; use it")
        return readings[mark]

    def _cell(self, text: str, column: int) -> str:
        return f"{shown(text)} in column {shown(self.header[column]) if self.header[column] else column + 1}"

    def _mark_for(self, text: str, column: int) -> str | None:
        """The decimal mark that the column's numbers show, or else the file's."""
        marks = self._marks_in(column) or frozenset().union(*map(self._marks_in, range(len(self.header))))
        if not marks and self._separator in ", " and "." in text:
            return "."  # as programs write it: a spreadsheet that groups digits with points separates with semicolons
        return next(iter(marks)) if len(marks) == 1 else None


def read_sheet(
    path: str | os.PathLike[str],
    *,
    names: Collection[str] = (),
    header: bool = True,
    decimal: str | None = None,
    spaces: bool = False,
) -> Sheet:
    """Read a table of up to `MOST_MEBIBYTES`, or raise a SheetError.

    `names` are those that the header is likely to have, in any letter case: they tell it from a title. `decimal` is
    "." or ",", if it is known. With `spaces`, runs of white space may be what separates the cells.
    """
    file = os.fspath(path)
    if decimal not in (None, *_SPELLINGS):
        raise ValueError(f"decimal is the mark before a fraction, '.' or ',', not {decimal!r}")
    lines = _read_text(file).split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0], separator = "", declared[1]
    else:
        separator = _separator(file, lines, spaces)
    rows = list(_rows(file, lines, separator))
    if not rows:
        raise SheetError(f"{file} has no table in it; check that it is the file you meant")
    start = _start(rows, {name.casefold() for name in names} if header else set())
    titles = [row for row in rows[:start] if not _is_comment(row)]
    top = rows[start] if header else Row(rows[start].line, ())
    body = rows[start + header :]
    width = len(top.cells) if header else max(len(row.cells) for row in body)
    for index, (line, cells) in enumerate(body):
        if len(cells) > width:
            raise _error(
                file,
                line,
                f"{shown(cells[-1])} is beyond the last column of the header on line {top.line}; "
                f"name its column, or put quotes round a cell that has {separator!r} in it",
            )
        if len(cells) < width:
            body[index] = Row(line, cells + ("",) * (width - len(cells)))
    return Sheet(file, Row(top.line, top.cells or ("",) * width), body, titles, separator, decimal)


def shown(text: str) -> str:
    """A cell in quotes, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _error(file: str, line: int, message: str) -> SheetError:
    return SheetError(f"{file}, line {line}: {message}")


def _read_text(file: str) -> str:
    """A file in UTF-8, UTF-16 or Windows-1252, whose line ends have all become newlines."""
    with open(file, "rb") as stream:
        data = stream.read(MOST_MEBIBYTES * 2**20 + 1)
    if len(data) > MOST_MEBIBYTES * 2**20:
        cure = "check that it is the file you meant, or make it smaller"
        raise SheetError(f"{file} is over the limit of {MOST_MEBIBYTES} MiB for a table; {cure}")
    for encoding in ["utf-16"] if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else ["utf-8-sig", "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            if not _BINARY.search(text := data.decode(encoding)):
                return re.sub(r"\r\r?\n?", "\n", text)
    raise SheetError(f"{file} is not text that can be read; save it as CSV in UTF-8, not as a workbook or compressed")


def _rows(file: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Those that are not empty, each without its last empty cells."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, tuple(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise _error(file, line, f"{error}; look for a quote that is not closed") from None


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _usual_width(rows: Iterable[Row]) -> tuple[int, int]:
    """How many rows have the commonest width above one, and that width."""
    widths = collections.Counter(len(row.cells) for row in rows if len(row.cells) > 1 and not _is_comment(row))
    return max(((count, width) for width, count in widths.items()), default=(0, 1))


def _separator(file: str, lines: Sequence[str], spaces: bool) -> str:
    samples = {each: list(itertools.islice(_rows(file, lines, each), _SAMPLE)) for each in "\t;," + " " * spaces}
    # Where none splits a row, the best is the one that leaves no empty columns in the cells.
    best = max(samples, key=lambda each: (_usual_width(samples[each])[0], each in "".join(lines[:_SAMPLE])))
    whole = [row.cells[0] for row in samples[";"] if not _is_comment(row)]
    if best == "," and not spaces and len(whole) > 1 and "," not in whole[0] and all(map(_readings, whole[1:])):
        return ";"  # one column, with decimal commas
    return best


def _start(rows: Sequence[Row], names: set[str]) -> int:
    """The index of the table's first row, below any titles and comments."""
    sample = [(index, row) for index, row in enumerate(rows[:_SAMPLE]) if not _is_comment(row)]
    width = _usual_width(rows[:_SAMPLE])[1]
    wide = [(index, row) for index, row in sample if len(row.cells) >= width]
    named = (index for index, row in wide if names.intersection(map(str.casefold, row.cells)))
    return next(named, wide[0][0] if wide else 0)


def _readings(text: str) -> dict[str, int | float]:
    """The value of a cell under each decimal mark with which it is a number."""
    if _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(_SPELLINGS, float(text))
    readings: dict[str, int | float] = {}
    for mark, spelling in _SPELLINGS.items():
        if found := spelling.fullmatch(text):
            sign, whole, fraction, power = found.groups("")
            digits = sign.replace("\u2212", "-") + re.sub(r"\D", "", whole)
            with contextlib.suppress(ValueError):  # more digits than Python reads
                readings[mark] = float(f"{digits}.{fraction[1:]}{power}") if fraction or power else int(digits)
    return readings


def _marks_shown(rows: Iterable[Row], column: int) -> frozenset[str]:
    """The decimal marks of those numbers in a column that can be read in only one way."""
    cells = {row.cells[column] for row in rows}
    return frozenset(mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings)
