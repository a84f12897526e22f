"""Designs from a CSV file: a column for each parameter, and a row for each design."""

import os
import re
import typing
from collections.abc import Iterator

from musik.analysis.arguments import Signature
from musik.sheets import Row, Sheet, read_sheet


def read_designs(path: str | os.PathLike[str], signature: Signature) -> Iterator[dict[str, object]]:
    """Cells take the types that `build` declares. An empty one is left out, so that its parameter has its default."""
    sheet = read_sheet(path, names=[each for name in signature.named for each in (name, name.replace("_", " "))])
    columns = _columns(sheet, signature)
    if not sheet.rows:
        raise sheet.error(sheet.header_line, "there are no designs below this header; add a row for each")
    for row in sheet.rows:
        design = {name: _value(sheet, row, at, name, signature) for name, at in columns.items() if row.cells[at]}
        if missing := [name for name in signature.missing(design) if name in columns]:
            raise sheet.error(row.line, f"the cell for {missing[0]} is empty, and it has no default; fill it in")
        yield design


def _columns(sheet: Sheet, signature: Signature) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, heading in enumerate(sheet.header):
        if heading.startswith("#"):
            continue
        if not heading:
            cells = [row.cells[at] for row in sheet.rows]
            is_index = at == 0 and all(map(str.isdecimal, cells))  # as pandas and R write it
            if any(cells) and not is_index:
                raise sheet.error(sheet.header_line, f"column {at + 1} has no name; give it a parameter's")
            continue
        name = re.sub(r"[\s-]+", "_", heading)
        alike = [each for each in signature.named if each.casefold() == name.casefold()]
        name = alike[0] if len(alike) == 1 else name
        try:
            signature.check(name)
        except ValueError as error:
            cure = "Name each column after one, or start its name with # if it holds notes"
            raise sheet.error(sheet.header_line, f"{error}. {cure}") from None
        if columns.setdefault(name, at) != at:
            raise sheet.error(sheet.header_line, f"two columns are called {name}; remove one")
    return columns


def _value(sheet: Sheet, row: Row, column: int, name: str, signature: Signature) -> object:
    kind, text = signature.type_of(name), row.cells[column]
    kinds = {kind, *typing.get_args(kind)} if typing.get_origin(kind) not in (list, tuple) else set()
    numeric = kinds & {int, float, object} or any(type(choice) in (int, float) for choice in kinds)
    if numeric and sheet.is_number(row, column):
        number = sheet.number(row, column)
        whole = int in kinds and float not in kinds and float(number).is_integer()  # pandas writes 2.0 beside a gap
        text = repr(int(number) if whole else number)
    try:
        return signature.read(name, text)
    except ValueError as error:
        raise sheet.error(row.line, str(error)) from None
