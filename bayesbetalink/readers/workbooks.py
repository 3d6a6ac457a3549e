"""An Excel workbook to a grid: choose a sheet, and check what its formulas gave."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from bayesbetalink.errors import DataError, DataWarning, unknown, warn
from bayesbetalink.readers.grid import Grid
from bayesbetalink.readers.numbers import is_number
from bayesbetalink.readers.package import most_unpacked
from bayesbetalink.readers.sheets import Sheet, Workbook, to_grid

_ZIP, _XLS = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_SAMPLE = 200


class _Glance(NamedTuple):
    """What the first rows of a sheet show."""

    used: bool
    visible: bool
    numbers: bool
    wide: bool


def is_workbook(raw: bytes) -> bool:
    """Go by content, since programs also export plain text under the name .xls."""
    return raw.startswith((*_ZIP, _XLS))


def read_sheet(raw: bytes, sheet: str | int | None) -> Grid:
    """Read the given sheet, or the only one that holds a table."""
    with _reporting_damage():
        book = _open(raw)
    name = _choose(book, sheet)
    with _reporting_damage():
        content = book.read(name)
    _check_formulas(content, book.calculated)
    grid = to_grid(content)
    if not grid.height and sheet is not None:
        raise DataError(f"There are no data: sheet {name!r} is empty. Choose another.")
    # A text is stored once, however many cells show it.
    if (size := sum(map(len, grid.cells))) > most_unpacked(raw):
        raise DataError(
            f"Its cells repeat {size / 1e6:,.0f} MB of text, out of all proportion to the file. "
            "Delete the columns of long text, or save the table as CSV."
        )
    return grid


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # ZIP, XML and xlrd raise many unrelated types for a bad file.
        raise DataError(
            "It is damaged or incomplete, or not an Excel workbook. Save the table as .xlsx or CSV."
        ) from error


def _open(raw: bytes) -> Workbook:
    # Text files should not wait for openpyxl or xlrd to load.
    if raw.startswith(_ZIP):
        from bayesbetalink.readers.xlsx import Xlsx

        return Xlsx(raw)
    from bayesbetalink.readers.xls import Xls

    return Xls(raw)


def _choose(book: Workbook, sheet: str | int | None) -> str:
    names = book.names
    if not names:
        raise DataError("The workbook lists no sheet of cells. Save the table as .xlsx or CSV.")
    if sheet is None:
        return _only_table(book) if len(names) > 1 else names[0]
    if isinstance(sheet, str):
        if sheet not in names:
            raise DataError(unknown("sheet", sheet, names))
        return sheet
    if not 1 <= sheet <= len(names):
        raise DataError(f"sheet must be a name or from 1 to {len(names)}, not {sheet}.")
    return names[sheet - 1]


def _only_table(book: Workbook) -> str:
    with _reporting_damage():
        sheets = {name: _glance(book.read(name, _SAMPLE)) for name in book.names}
    used = [name for name, sheet in sheets.items() if sheet.used]
    visible = [name for name in used if sheets[name].visible] or used
    tables = [name for name in visible if sheets[name].numbers] or visible
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold data: {', '.join(map(repr, tables))}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    for name in used:
        # A single column of text is notes; anything wider may be data.
        if name not in tables and sheets[name].wide:
            message = f"Sheet {tables[0]!r} was read, and sheet {name!r} was not."
            warn(f"{message} Pass sheet= to choose.", DataWarning)
    return (tables or book.names)[0]


def _glance(sheet: Sheet) -> _Glance:
    numbers = list(islice(filter(is_number, (cell[:100] for cell in sheet.cells)), 2))
    wide_rows = sum(size > 1 for size in Counter(sheet.rows).values())
    return _Glance(bool(sheet.cells), sheet.visible, len(numbers) > 1, wide_rows > 1)


def _check_formulas(sheet: Sheet, calculated: bool) -> None:
    """Libraries do not calculate what they write: they save no value, or 0, or an empty text."""
    cure = "Recalculate the workbook in a spreadsheet program and save it again."
    for row, column, value in sheet.formulas:
        if value is None:
            raise DataError(
                f"The formula in cell {_address(row, column)} has no saved value. {cure}"
            )
    if calculated:
        return
    with_values = {column for _, column, value in sheet.formulas if value not in ("0", "")}
    for row, column, value in sheet.formulas:
        if column not in with_values:
            warn(
                f"The formula in cell {_address(row, column)} holds {value or 'nothing'}, like any "
                f"others in its column, so it may never have been calculated. {cure}",
                DataWarning,
            )
            return


def _address(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"
