"""An Excel workbook to a grid: read the sheets and choose one."""

import datetime
import io
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.data.reading.grid import Grid, tidy
from bayesbetalink.data.reading.numbers import StoredNumber, is_number
from bayesbetalink.errors import DataError, DataWarning, unknown, warn

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class _Sheet(NamedTuple):
    cells: np.ndarray
    visible: bool
    uncomputed: list[str]  # Addresses of formulas that were saved without a value.


def is_workbook(raw: bytes) -> bool:
    """Go by content, since programs also export plain text under the name .xls."""
    return raw.startswith((_XLSX, _XLS))


def read_sheet(raw: bytes, sheet: str | int | None) -> Grid:
    """Read the given sheet, or the only one that holds a table."""
    try:
        sheets = _read_xlsx(raw) if raw.startswith(_XLSX) else _read_xls(raw)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # The engines raise many unrelated types for a bad file.
        raise DataError(
            "This is not an Excel workbook, or it is damaged or protected by a password. "
            "Save the table as .xlsx or CSV."
        ) from error
    if sheet is None:
        sheet = _only_table(sheets)
    elif isinstance(sheet, int | np.integer):
        if not 1 <= sheet <= len(sheets):
            raise DataError(f"sheet must be a name or from 1 to {len(sheets)}, not {sheet}.")
        sheet = list(sheets)[sheet - 1]
    elif sheet not in sheets:
        raise DataError(unknown("sheet", sheet, sheets))
    cells, _, uncomputed = sheets[sheet]
    if uncomputed:
        raise DataError(
            f"The formula in cell {uncomputed[0]} has no saved value. "
            "Open the workbook in a spreadsheet program and save it again."
        )
    return Grid(cells, np.arange(len(cells)) + 1, np.full(len(cells), cells.shape[1]), "row")


def _only_table(sheets: dict[str, _Sheet]) -> str:
    used = [name for name, sheet in sheets.items() if (sheet.cells != "").any()]
    visible = [name for name in used if sheets[name].visible] or used
    tables = [name for name in visible if _holds_numbers(sheets[name].cells)] or visible
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold data: {', '.join(map(repr, tables))}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    for name in used:
        # A single column of text is notes; anything wider may be data.
        if name not in tables and ((sheets[name].cells != "").sum(axis=1) > 1).sum() > 1:
            message = f"Sheet {tables[0]!r} was read, and sheet {name!r} was not."
            warn(f"{message} Pass sheet= to choose.", DataWarning)
    return (tables or list(sheets))[0]


def _holds_numbers(cells: np.ndarray) -> bool:
    return sum(map(is_number, cells[:200].flat)) > 1


def _read_xlsx(raw: bytes) -> dict[str, _Sheet]:
    import openpyxl

    def load(data_only: bool) -> Any:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions that it could not save again.
            warnings.simplefilter("ignore")
            return openpyxl.load_workbook(io.BytesIO(raw), data_only=data_only)

    book = load(data_only=False)
    formulas = {
        sheet.title: [cell.coordinate for row in sheet for cell in row if cell.data_type == "f"]
        for sheet in book.worksheets
    }
    if any(formulas.values()):
        book = load(data_only=True)
    return {
        sheet.title: _Sheet(
            _cells(
                sheet.values,
                [(at.min_row - 1, at.max_row, at.min_col - 1) for at in sheet.merged_cells.ranges],
            ),
            sheet.sheet_state == "visible",
            # A formula that gave "" has no value either, but it has the type of text.
            [
                at
                for at in formulas[sheet.title]
                if sheet[at].value is None and sheet[at].data_type == "n"
            ],
        )
        for sheet in book.worksheets
    }


def _read_xls(raw: bytes) -> dict[str, _Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
    convert = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def value(cell: Any) -> Any:
        return convert[cell.ctype](cell.value) if cell.ctype in convert else cell.value

    return {
        sheet.name: _Sheet(
            _cells((map(value, row) for row in sheet), [at[:3] for at in sheet.merged_cells]),
            sheet.visibility == 0,
            [],
        )
        for sheet in book.sheets()
    }


def _cells(rows: Iterable[Iterable[Any]], merged: list[tuple[int, int, int]]) -> np.ndarray:
    cells = np.array([[_text(value) for value in row] for row in rows], dtype=object, ndmin=2)
    # A cell merged down several rows stores its value in the first alone.
    for top, end, column in merged:
        cells[top:end, column : column + 1] = cells[top : top + 1, column : column + 1]
    return cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return tidy(str(value)).strip()
