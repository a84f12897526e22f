"""From a file to rows of cells. The separator is the one that splits the most rows alike."""

from __future__ import annotations

import codecs
import collections
import contextlib
import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from musik.sheets.numbers import readings

MOST_MEBIBYTES = 64
SAMPLE = 200  # rows that decide the separator and the header
FAILED_FORMULA = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)")  # what a spreadsheet leaves in its cell

_BINARY = re.compile(r"[\0-\x08]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")  # byte-order mark, zero-width space, and the end-of-file mark of DOS
_DECLARED = re.compile(r'"?sep=([^"])"?[,;\t ]*', re.IGNORECASE)


class SheetError(ValueError):
    """A file that cannot be read as a table, or a cell that is not what it should be."""


class Row(NamedTuple):
    """The cells of a row, without spaces round them, and the number of the line on which it starts."""

    line: int
    cells: tuple[str, ...]


class Comment(Row):
    """A line that starts with a comment's mark. It is split too, for it may be the header."""

    __slots__ = ()


def error_at(file: str, line: int, message: str) -> SheetError:
    return SheetError(f"{file}, line {line}: {message}")


def read_rows(file: str, spaces: bool) -> tuple[list[Row], str]:
    """The rows that are not empty, each without its last empty cells, and their separator."""
    lines = _read_text(file).split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0], separator = "", declared[1]
    else:
        separator = _separator(file, lines, spaces)
    return list(_split(file, lines, separator, spaces)), separator


def usual_width(rows: Iterable[Row]) -> tuple[int, int]:
    """How many rows have the commonest width above one, and that width."""
    widths = collections.Counter(len(row.cells) for row in rows if len(row.cells) > 1 and type(row) is Row)
    return max(((count, width) for width, count in widths.items()), default=(0, 1))


def _read_text(file: str) -> str:
    """A file in UTF-8, UTF-16 or Windows-1252, whose line ends have all become newlines."""
    with open(file, "rb") as stream:
        data = stream.read(MOST_MEBIBYTES * 2**20 + 1)
    if len(data) > MOST_MEBIBYTES * 2**20:
        cure = "check that it is the file you meant, or make it smaller"
        raise SheetError(f"{file} is over the limit of {MOST_MEBIBYTES} MiB for a table; {cure}")
    for encoding in ["utf-16"] if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            if not _BINARY.search(text := data.decode(encoding)):
                return re.sub(r"\r\r?\n|\r", "\n", unicodedata.normalize("NFC", _INVISIBLE.sub("", text)))
    raise SheetError(f"{file} is not text that can be read; save it as CSV in UTF-8, not as a workbook or compressed")


def _split(file: str, lines: Iterable[str], separator: str, spaces: bool) -> Iterator[Row]:
    marks = ("#", "%") if spaces else ("#",)
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        kind = Comment if line.lstrip().startswith(marks) and not FAILED_FORMULA.match(line) else Row
        if separator == " ":
            line = line.replace("\t", " ").strip()
            line = line.lstrip("#% ") if kind is Comment else line if '"' in line else line.partition(" #")[0]
        if kind is Row and '"' in line:
            cells = _quoted(file, number, itertools.chain([line], (text for _, text in numbered)), separator)
        else:
            cells = line.split(None if separator == " " else separator)
        cells = list(map(str.strip, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield kind(number, tuple(cells))


def _quoted(file: str, number: int, lines: Iterable[str], separator: str) -> list[str]:
    """The cells of one row, for which it takes as many of the lines as it needs."""

    def feed() -> Iterator[str]:
        for line in lines:
            yield line + "\n"
        raise csv.Error

    try:
        return next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise error_at(file, number, "a quote is opened and not closed; close it, or take it out") from None


def _sample(file: str, lines: Iterable[str], separator: str, spaces: bool) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(SheetError):  # it is raised again if this turns out to be the separator
        for row in itertools.islice(
            (row for row in _split(file, lines, separator, spaces) if type(row) is Row), SAMPLE
        ):
            rows.append(row)
    return rows


def _separator(file: str, lines: Sequence[str], spaces: bool) -> str:
    samples = {each: _sample(file, lines, each, spaces) for each in "\t;,|"}
    # Where none splits a row, the best is one that takes the empty columns off.
    best = max(samples, key=lambda each: (usual_width(samples[each])[0], any(each in line for line in lines[:SAMPLE])))
    if spaces:
        return " " if _is_spaced(_sample(file, lines, " ", spaces), samples[best], best) else best
    whole = [row.cells[0] for row in samples[";"]]
    if best == "," and len(whole) > 1 and "," not in whole[0] and all(map(readings, whole[1:])):
        return ";"  # one column, with decimal commas
    return best


def _is_spaced(spaced: Sequence[Row], separated: Sequence[Row], separator: str) -> bool:
    """Whether white space splits the rows better than the best of the separators, whose cells may have spaces."""
    (count, width), (rival_count, rival_width) = usual_width(spaced), usual_width(separated)
    if separator == "\t":
        if any(" " in row.cells[0] for row in separated) and all(
            readings(cell) for row in spaced for cell in row.cells
        ):
            return True  # numbers between both spaces and tabs
        return count > rival_count and (width == rival_width or count > 2 * rival_count)
    marked = [(column, cell) for row in spaced for column, cell in enumerate(row.cells) if separator in cell]
    only_decimals = separator == "," and all(column > 1 and readings(cell) for column, cell in marked)
    return count > 2 * rival_count or (only_decimals and count >= rival_count)
