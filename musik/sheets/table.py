"""Find the table among a file's rows, and the numbers in its cells.

The header is the row with the most names that the caller expects, or else the first that is as wide as the table.
Cells stay text until a number is asked for, and the file's other numbers then say whether 1.234 is over a thousand.
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Collection, Sequence

from musik.sheets.numbers import MARKS, marks_shown, readings
from musik.sheets.rows import SAMPLE, Comment, Row, SheetError, error_at, read_rows, usual_width


class AmbiguousNumber(SheetError):
    """A cell such as 1,234 in a file that does not show which decimal mark it uses."""


class Sheet:
    """A table. `header` names its columns, and each of `rows` has a cell for each, which may be empty.

    A name may be empty too, and all are if the file has no header. `titles` are the rows above the table.
    """

    def __init__(self, file: str, header: Row, rows: list[Row], titles: list[Row], separator: str, decimal: str | None):
        self.file, self.header, self.header_line, self.rows, self.titles = file, header.cells, header.line, rows, titles
        self._separator, self._decimal = separator, decimal
        self._marks: dict[int, frozenset[str]] = {}

    def error(self, line: int, message: str) -> SheetError:
        """An error to raise, which names the file and the line."""
        return error_at(self.file, line, message)

    def is_number(self, row: Row, column: int) -> bool:
        """Whether a cell looks like a number. `number` may still find it ambiguous."""
        return bool(readings(row.cells[column]))

    def number(self, row: Row, column: int) -> int | float:
        """A cell as an int if it has no decimal mark or exponent, and otherwise as a float, which may be inf or nan."""
        text = row.cells[column]
        values = readings(text)
        if not values:
            raise self.error(row.line, f"{self.cell(row, column)} is not a number; write one such as 12 or 0.5")
        if "." not in text and "," not in text:
            return values["."]
        mark = self._decimal or (next(iter(values)) if len(values) == 1 else self._mark_for(text, column))
        if mark is None:
            fraction, whole = sorted(values.values(), key=abs)
            raise AmbiguousNumber(
                f"{self.file}, line {row.line}: {self.cell(row, column)} could be {fraction} or {whole}; "
                f"write {text}0 for the first or {whole} for the second"
            )
        if mark not in values:
            raise self.error(row.line, f"{self.cell(row, column)} does not have {mark!r} as its decimal mark; use it")
        return values[mark]

    def cell(self, row: Row, column: int) -> str:
        """A cell and its column, in words for a message."""
        name = f"column {shown(self.header[column])}" if self.header[column] else f"cell {column + 1}"
        return f"{shown(row.cells[column])} in {name}"

    def _mark_for(self, text: str, column: int) -> str | None:
        """The decimal mark that the column's numbers show, or else the file's."""
        marks = self._marks_in(column) or frozenset().union(*map(self._marks_in, range(len(self.header))))
        if not marks and self._separator in ", " and "." in text:
            return "."  # as programs write it: a spreadsheet that groups digits with points separates with semicolons
        return next(iter(marks)) if len(marks) == 1 else None

    def _marks_in(self, column: int) -> frozenset[str]:
        if column not in self._marks:
            self._marks[column] = marks_shown(row.cells[column] for row in self.rows)
        return self._marks[column]


def read_sheet(
    path: str | os.PathLike[str],
    *,
    names: Collection[str] = (),
    header: bool | None = True,
    decimal: str | None = None,
    spaces: bool = False,
) -> Sheet:
    """Read a table of up to 64 MiB, or raise a SheetError.

    `names` are those that the header is likely to have, in any letter case: they tell it from a title. If `header` is
    None, only a row with two of them is one. `decimal` is "." or ",", if it is known. With `spaces`, runs of white
    space may be what separates the cells, and % starts a comment as # does.
    """
    file = os.fspath(path)
    if decimal not in (None, *MARKS):
        raise ValueError(f"decimal is the mark before a fraction, '.' or ',', not {decimal!r}")
    rows, separator = read_rows(file, spaces)
    first = next((index for index, row in enumerate(rows) if type(row) is Row), None)
    if first is None:
        raise SheetError(f"{file} has no table in it; check that it is the file you meant")
    start, headed = _start(rows[: first + SAMPLE], set(map(folded, names)), header)
    top = _uncommented(rows[start]) if headed else Row(rows[start].line, ())
    body = _body(file, rows[start + headed :], top, separator)
    titles = [row for row in rows[:start] if type(row) is Row]
    return Sheet(file, Row(top.line, top.cells or ("",) * len(body[0].cells)), body, titles, separator, decimal)


def folded(name: str) -> str:
    """A column's name, without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def shown(text: str) -> str:
    """A cell in quotes, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _uncommented(row: Row) -> Row:
    """A header, which SNAP and NumPy write as a comment."""
    if type(row) is Row:
        return row
    first = row.cells[0].lstrip("#% ")
    return Row(row.line, (first, *row.cells[1:]))


def _start(rows: Sequence[Row], names: set[str], header: bool | None) -> tuple[int, bool]:
    """The index of the table's first row, below any titles and comments, and whether that is a header."""
    width = usual_width(rows)[1]
    split = [index for index, row in enumerate(rows) if type(row) is Row and len(row.cells) >= min(width, 2)]
    if header is not False:
        commented = [index for index in range(split[0]) if len(rows[index].cells) == width]
        matches = {index: _matches(rows[index], names, index == split[0]) for index in [*split, *reversed(commented)]}
        best = max(matches, key=matches.__getitem__)
        if matches[best] >= (1 if header else 2):
            return best, True
    if not header:
        filled = [index for index in split if all(rows[index].cells[:2])]
        hashed = [index for index in range(split[0]) if _may_be_data(rows[index], width)]
        return (hashed or filled or split)[0], False
    if width == 1:  # only an empty line can set a title apart
        words = list(itertools.takewhile(lambda index: not _has_number(rows[index]), split))
        for above, index, below in zip(words, words[1:], split[2:], strict=False):
            if rows[above].line + 1 < rows[index].line == rows[below].line - 1:
                return index, True
    wide = next(index for index in split if len(rows[index].cells) >= width)
    if wide and type(rows[wide - 1]) is Comment and rows[wide - 1].cells[0] == "#" and _has_number(rows[wide]):
        return wide - 1, True  # a column of row numbers
    # A row with numbers is no header: the one above it is, though it lacks a name.
    return (split[split.index(wide) - 1] if wide > split[0] and _has_number(rows[wide]) else wide), True


def _has_number(row: Row) -> bool:
    return any(map(readings, row.cells))


def _matches(row: Row, names: set[str], is_first: bool) -> int:
    """How many of the names a row has. One with a number in it is more likely data, unless it is first and wide."""
    if _has_number(row) and not (is_first and len(row.cells) > 3):
        return 0
    return len(names.intersection(map(folded, row.cells)))


def _may_be_data(row: Row, width: int) -> bool:
    """Whether what starts like a comment may be a row, such as #python,#java."""
    return len(row.cells) == width > 1 and re.fullmatch(r"#[^\s#]+", row.cells[0]) is not None


def _body(file: str, rows: Sequence[Row], top: Row, separator: str) -> list[Row]:
    """The rows at full width, without comments, and without the header where it comes again."""
    width = len(top.cells) or max(len(row.cells) for row in rows if type(row) is Row)
    body = []
    for row in rows:
        line, cells = row
        if type(row) is Comment:
            if separator == " " or not _may_be_data(row, width):
                continue
            if not cells[1].startswith("#"):
                cure = "put a space after the # of a comment, or quotes round a cell"
                raise error_at(file, line, f"{shown(cells[0])} could start a comment or a row; {cure}")
        if len(cells) > width:
            raise error_at(
                file,
                line,
                f"{shown(cells[-1])} is beyond the last column of the header on line {top.line}; "
                f"name its column, or put quotes round a cell that has {separator!r} in it",
            )
        if cells != top.cells:
            body.append(row if len(cells) == width else Row(line, cells + ("",) * (width - len(cells))))
    return body
