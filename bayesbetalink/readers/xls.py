"""The cells of an .xls workbook, the format of Excel 97 to 2003."""

import io
import math
from contextlib import suppress
from typing import Any

import xlrd
from xlrd.compdoc import CompDoc

from bayesbetalink.errors import DataError
from bayesbetalink.readers.sheets import Sheet, as_text

_EMPTY = {xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK}


class Xls:
    """A `Workbook` in the binary format."""

    calculated = False  # xlrd does not say.

    def __init__(self, raw: bytes) -> None:
        _check_short_streams(raw)
        try:
            self._book = xlrd.open_workbook(
                file_contents=raw,
                formatting_info=True,  # For the merged ranges.
                on_demand=True,
                ragged_rows=True,
                logfile=io.StringIO(),
            )
        except xlrd.XLRDError as error:
            # An .xlsx workbook with a password is wrapped in this format.
            if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in raw:
                raise DataError("It is protected by a password. Save a copy without one.") from None
            if "WordDocument".encode("utf-16-le") in raw:
                raise DataError(
                    "This is a Word document. Save the table as .xlsx or CSV."
                ) from None
            raise
        self.names = self._book.sheet_names()

    def read(self, name: str, most_rows: float = math.inf) -> Sheet:
        """Read a sheet, or its first rows that hold something."""
        source = self._book.sheet_by_name(name)
        self._book.unload_sheet(name)
        sheet, rows = Sheet(source.visibility == 0, merged=list(source.merged_cells)), 0
        for row in filter(source.row_len, range(source.nrows)):
            kinds, size = source.row_types(row), len(sheet.cells)
            if set(kinds) <= _EMPTY:
                continue
            for column, (kind, value) in enumerate(zip(kinds, source.row_values(row), strict=True)):
                if kind not in _EMPTY:
                    sheet.add(row, column, as_text(self._value(kind, value)))
                # Libraries save "" as the value of every formula, and an empty cell as blank.
                if kind == xlrd.XL_CELL_TEXT and not value:
                    sheet.formulas.append((row, column, ""))
            rows += len(sheet.cells) > size
            if rows >= most_rows:
                break
        return sheet

    def _value(self, kind: int, value: Any) -> object:
        if kind == xlrd.XL_CELL_DATE:
            # A number beyond the calendar stays a number.
            with suppress(OverflowError, ValueError):
                return xlrd.xldate_as_datetime(value, self._book.datemode)
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(value, "#ERROR!")
        return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value


def _check_short_streams(raw: bytes) -> None:
    """xlrd would follow a circular chain of short sectors until memory ran out."""
    container = CompDoc(raw, logfile=io.StringIO())
    # These attributes are not documented. Without them, the check is skipped.
    following = getattr(container, "SSAT", [])
    for entry in getattr(container, "dirlist", []):
        short = entry.tot_size < getattr(container, "min_size_std_stream", 0)
        if short and entry.name.lower() in ("workbook", "book"):
            sector, seen = entry.first_SID, set()
            while 0 <= sector < len(following):
                if sector in seen:
                    raise ValueError("A chain of sectors is circular.")
                seen.add(sector)
                sector = following[sector]
