"""The rows of a workbook's sheet: the one that is asked for, or the only one with a table."""

from collections import defaultdict
from itertools import islice
from numbers import Integral
from pathlib import Path

from bayesbetalink.errors import DataError, unknown
from bayesbetalink.readers import isolated
from bayesbetalink.readers.cells import Rows, is_number, tidy


def read_rows(path: Path, sheet: str | int | None) -> Rows:
    names, *numbered = isolated.run(
        "workbook", path, int(sheet) if isinstance(sheet, Integral) else sheet
    )
    if isinstance(sheet, str) and sheet not in names:
        raise DataError(unknown("sheet", sheet, names))
    if isinstance(sheet, Integral) and not 1 <= int(sheet) <= len(names):
        raise DataError(f"sheet must be a name or from 1 to {len(names)}, not {sheet}.")
    sheets: dict[str, Rows] = defaultdict(lambda: Rows([], [], "row"))
    for position, line, cells in numbered:
        cells = [tidy(each).strip() if isinstance(each, str) else each for each in cells]
        if cells.count("") < len(cells):
            sheets[names[position - 1]].cells.append(cells)
            sheets[names[position - 1]].lines.append(line)
    tables = [name for name, rows in sheets.items() if _has_numbers(rows)] or list(sheets)
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold data: {', '.join(map(repr, tables))}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    return sheets[tables[0] if tables else ""]


def _has_numbers(rows: Rows) -> bool:
    """Notes and a code book have at most one."""
    numbers = (cell for row in rows.cells[:200] for cell in row if is_number(cell))
    return len(list(islice(numbers, 2))) > 1
