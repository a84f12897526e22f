"""Tables in text files, as people, spreadsheets and programs save them."""

from musik.sheets.rows import FAILED_FORMULA, Row, SheetError
from musik.sheets.table import AmbiguousNumber, Sheet, folded, read_sheet, shown

__all__ = ["FAILED_FORMULA", "AmbiguousNumber", "Row", "Sheet", "SheetError", "folded", "read_sheet", "shown"]
