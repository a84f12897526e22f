"""Tables in text files, as people, spreadsheets and programs save them."""

from musik.sheets.table import AmbiguousNumber, Row, Sheet, SheetError, read_sheet, shown

__all__ = ["AmbiguousNumber", "Row", "Sheet", "SheetError", "read_sheet", "shown"]
