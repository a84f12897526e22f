"""Edges from a file: whether it has a header, which columns are which, and what its labels are."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

from musik.sheets import FAILED_FORMULA, AmbiguousNumber, Row, Sheet, SheetError, folded, read_sheet, shown
from musik.topology.weights import NO_ATTRIBUTES, Attributes, Edge

Column = str | int

# The usual names of each column. Those of a later group count only if the header has none of an earlier one.
_USUAL = {
    "source": ("source from src origin fromnodeid fromnode sourceid fromid sourcenode node1 id1", "u start tail"),
    "target": ("target to dst dest destination tonodeid tonode targetid toid targetnode node2 id2", "v end head"),
    "weight": ("weight weights", "cost distance length"),
}
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,99})(\.0)?|-?\d\.\d{18}e\+\d\d", re.ASCII)  # as Python, pandas and NumPy write one
_CODE = re.compile(r"\+|0[0-9]")  # how a postcode or a telephone number starts


def read_edges(
    path: str | os.PathLike[str],
    source: Column | None,
    target: Column | None,
    weight: Column | bool,
    header: bool | None,
    labels: Callable[[str], Hashable] | None,
    decimal: str | None,
    attributes: bool,
) -> tuple[list[Edge], str]:
    """The edges, and the name of their weight."""
    given = [column for column in (source, target, weight) if isinstance(column, str)]
    usual = [name for groups in _USUAL.values() for group in groups for name in group.split()]
    expected = True if header is None and given else header
    sheet = read_sheet(path, names=[*given, *usual], header=expected, decimal=decimal, spaces=True)
    _check_shape(sheet, header)
    if expected is None and not any(sheet.header) and any(not row.cells[0] for row in sheet.titles[-1:]):
        sheet = read_sheet(path, header=True, decimal=decimal, spaces=True)  # pandas gives its index no name
    ends = _ends(sheet, source, target)
    if expected is None and not any(sheet.header) and _starts_with_names(sheet, ends):
        sheet.header, sheet.rows = sheet.rows[0].cells, sheet.rows[1:]
        ends = _ends(sheet, source, target)
    weights = _weight_column(sheet, weight, ends)
    label = _labels(sheet, ends, labels)
    others = [column for column in range(len(sheet.header)) if attributes and column not in (*ends, weights)]
    try:
        edges = [
            Edge(
                label[row.cells[ends[0]]],
                label[row.cells[ends[1]]],
                sheet.number(row, weights) if weights is not None and row.cells[weights] else None,
                table,
                f"{sheet.file}, line {row.line}",
            )
            for row, table in zip(sheet.rows, _attributes(sheet, others), strict=True)
        ]
    except AmbiguousNumber as error:
        raise SheetError(f"{error}, or give decimal='.' or decimal=','") from None
    return edges, "weight" if weights is None else sheet.header[weights] or "weight"


def _check_shape(sheet: Sheet, header: bool | None) -> None:
    """Refuse what would otherwise be read as some other graph than it is."""
    if len(sheet.header) < 2:
        raise sheet.error(sheet.header_line, "there is one column; separate an edge's nodes with a comma or a space")
    if sheet.file.lower().endswith(".mtx") or _has_banner(sheet.file):
        raise SheetError(
            f"{sheet.file} is a Matrix Market file; read it with scipy.io.mmread, and give Graph its edges"
        )
    if not any(sheet.header) and len(sheet.header) > 2 and re.match(r"\{['}]", sheet.rows[0].cells[2]):
        cure = "give Graph what networkx.read_edgelist makes of the file"
        raise sheet.error(sheet.header_line, f"the edge's attributes are a Python dict; {cure}")
    titles = [row for row in sheet.titles if len(row.cells) == len(sheet.header)]
    if header is None and titles and any(sheet.header):
        cells = {cell for row in sheet.rows for cell in row.cells[:2]}.union(sheet.header)
        if any(cells.intersection(row.cells[:2]) for row in titles):
            raise sheet.error(
                sheet.header_line, "this could be the header or an edge; give header=True or header=False"
            )


def _has_banner(file: str) -> bool:
    with open(file, "rb") as stream:
        return stream.read(14).lower() == b"%%matrixmarket"


def _starts_with_names(sheet: Sheet, ends: Sequence[int]) -> bool:
    """Whether the first row is a header, though it has none of the usual names."""
    first, rest = sheet.rows[0], sheet.rows[1:]
    columns = range(len(first.cells))
    if not rest or any(sheet.is_number(first, column) for column in columns):
        return False
    if any(row.cells[column] in first.cells for row in rest for column in ends if row.cells[column]):
        return False
    if any(first.cells[column] and all(sheet.is_number(row, column) for row in rest) for column in columns):
        return True
    cells = " and ".join(shown(first.cells[column]) for column in ends)
    raise sheet.error(first.line, f"{cells} could be nodes or the names of columns; give header=False or header=True")


def _column(sheet: Sheet, role: str, given: Column | None) -> int | None:
    """The one that the user gave for a role, or else the one with a usual name."""
    names = sheet.header
    if given is None:
        groups = (group.split() for group in _USUAL[role])
        found = next(filter(None, ([at for at, name in enumerate(names) if folded(name) in g] for g in groups)), [])
    elif isinstance(given, str):
        found = [at for at, name in enumerate(names) if name == given]
        found = found or [at for at, name in enumerate(names) if folded(name) == folded(given)]
    else:
        found = [given] if given in range(len(names)) else []
    if len(found) > 1:
        choices = " and ".join(shown(names[at]) for at in found)
        raise sheet.error(sheet.header_line, f"{choices} could each be the {role}; give {role}= a name or a position")
    if given is not None and not found:
        raise sheet.error(sheet.header_line, f"there is no column {given!r}; give {role}= one of {_choices(sheet)}")
    return found[0] if found else None


def _choices(sheet: Sheet) -> str:
    return ", ".join(shown(name) if name else str(at) for at, name in enumerate(sheet.header[:20]))


def _ends(sheet: Sheet, source: Column | None, target: Column | None) -> tuple[int, int]:
    first, second = _column(sheet, "source", source), _column(sheet, "target", target)
    if first is None or second is None:
        weights = [at for at, name in enumerate(sheet.header) if folded(name) in " ".join(_USUAL["weight"]).split()]
        free = [at for at in range(len(sheet.header)) if at not in (first, second, *weights)]
        if any(sheet.header) and not sheet.header[0] and 0 in free:  # the index of a data frame
            free.remove(0)
        wanted = (first is None) + (second is None)
        if len(free) < wanted or (len(free) > wanted and any(sheet.header)):
            cure = f"give source= and target= two of {_choices(sheet)}"
            raise sheet.error(sheet.header_line, f"the header does not say which columns are an edge's nodes; {cure}")
        first = free.pop(0) if first is None else first
        second = free.pop(0) if second is None else second
    if first == second:
        raise sheet.error(sheet.header_line, "the source and the target are one column; give two")
    return first, second


def _weight_column(sheet: Sheet, weight: Column | bool, ends: tuple[int, int]) -> int | None:
    if weight is False:
        return None
    found = _column(sheet, "weight", None if weight is True else weight)
    if weight is True and not any(sheet.header) and len(sheet.header) > 2 and 2 not in ends:
        return 2 if any(sheet.is_number(row, 2) for row in sheet.rows) else None
    return None if weight is True and found in ends else found


def _labels(sheet: Sheet, ends: Sequence[int], convert: Callable[[str], Hashable] | None) -> dict[str, Hashable]:
    """The label for each text."""
    firsts: dict[str, tuple[Row, int]] = {}
    for row in sheet.rows:
        for column in ends:
            if row.cells[column] not in firsts:
                firsts[row.cells[column]] = row, column
    for text, (row, column) in firsts.items():
        if not text or FAILED_FORMULA.fullmatch(text):
            cure = "fill it in or delete the row, and give a node that has no edges in `nodes`"
            raise sheet.error(row.line, f"an edge needs two nodes, and has {sheet.cell(row, column)}; {cure}")
    if convert is None:
        whole = all(_WHOLE.fullmatch(text) and Decimal(text) == int(Decimal(text)) for text in firsts)
        return {text: int(Decimal(text)) if whole else text for text in firsts}
    found = {}
    for text, (row, column) in firsts.items():
        try:
            found[text] = convert(text)
        except (ValueError, LookupError) as error:
            message = f"`labels` refused {sheet.cell(row, column)} ({error}); correct it, or give labels=str"
            raise sheet.error(row.line, message) from error
    return found


def _attributes(sheet: Sheet, columns: Sequence[int]) -> list[Attributes]:
    """For each row, those of its cells that are not empty. A column is numbers only if it all is."""
    if any(sheet.header):
        columns = [column for column in columns if sheet.header[column]]  # pandas gives its index no name
    if not columns:
        return [NO_ATTRIBUTES] * len(sheet.rows)
    tables: list[dict[Hashable, object]] = [{} for _ in sheet.rows]
    for column in columns:
        name = sheet.header[column] or column
        if sheet.header[column] and sheet.header.count(sheet.header[column]) > 1:
            raise sheet.error(
                sheet.header_line, f"two columns are named {name!r}; rename one, or give attributes=False"
            )
        samples = {row.cells[column]: row for row in reversed(sheet.rows) if row.cells[column]}
        values: dict[str, object] = {text: text for text in samples}
        if all(sheet.is_number(row, column) and not _CODE.match(text) for text, row in samples.items()):
            values = {text: sheet.number(row, column) for text, row in samples.items()}
        for row, table in zip(sheet.rows, tables, strict=True):
            if row.cells[column]:
                table[name] = values[row.cells[column]]
    return list(tables)
