"""Find the table in a grid: its header, its columns and its rows."""

from collections import Counter

import numpy as np

from bayesbetalink.data.reading.columns import is_missing
from bayesbetalink.data.reading.grid import Grid
from bayesbetalink.data.reading.numbers import is_number
from bayesbetalink.errors import DataError, DataWarning, count, warn

_SAMPLE = 200


def find_table(grid: Grid, header: int | None) -> tuple[list[str], Grid]:
    """Give the column names and the rows below them, without empty rows or margins."""
    filled = grid.cells.astype(bool)
    used = np.flatnonzero(filled.any(axis=1))
    if not used.size:
        raise DataError("There are no data: it is empty. Export the table again.")
    if header is None:
        top = _find_header(grid.take(used[:_SAMPLE]), np.diff(used[:_SAMPLE], prepend=-1) > 1)
    elif header in grid.lines[used]:
        top = int(np.searchsorted(grid.lines[used], header))
    else:
        raise DataError(
            f"header={header} points at no text. The first {grid.unit} with text is "
            f"{grid.quote(used[0])}, counting from 1."
        )
    table, filled = grid.take(used[top:]), filled[used[top:]]
    if len(table.cells) == 1:
        raise DataError(f"There are no data below {table.quote(0)}. Export the table again.")
    _check_widths(table)
    columns = np.flatnonzero(filled.any(axis=0))
    names = _names(table, columns)
    return names, table._replace(cells=table.cells[:, columns]).take(slice(1, None))


def _find_header(start: Grid, after_gap: np.ndarray) -> int:
    """Take the fullest row above the first rows of numbers."""
    filled = start.cells != ""
    overhangs = filled[:, np.bincount(start.widths[len(filled) // 2 :]).argmax() :].any(axis=1)
    filled = filled[:, filled.any(axis=0)]
    # The first column counts as named, because R and pandas leave its name blank.
    sizes = 1 + filled[:, 1:].sum(axis=1)
    wide = sizes > np.median(sizes[len(sizes) // 2 :]) / 2
    numeric = np.array([any(map(is_number, row)) for row in start.cells])
    # A lone row with a number, above a row without, is a detail such as "Year, 2024".
    data = np.flatnonzero(wide & numeric & np.append(numeric[1:], True))
    end = data[0] if data.size else len(sizes)
    if not wide[:end].any():
        raise DataError(
            f"The table has no header: {start.quote(end)} holds numbers. Add the column names "
            f"above it, or pass header={start.lines[end]} if these are the names."
        )
    # A long title can split into more cells than the table has.
    ranks = np.where(overhangs & (wide & ~overhangs & ~numeric)[:end].any(), 0, sizes)
    top, last = int(np.argmax(ranks[:end])), int(end) - 1
    if data.size and after_gap[last] and sizes[last] == sizes[top] and _only_names(start, last):
        top = last
    if numeric[top]:
        raise DataError(
            f"The header is unclear: {start.quote(top)} holds a number. "
            f"Pass header= with the {start.unit} that holds the column names."
        )
    # One cell is a title. More may be part of the table, so the user is told.
    if (skipped := np.flatnonzero(filled[:top].sum(axis=1) > 1)).size:
        warn(
            f"The header was taken from {start.place([top])}, skipping {start.quote(skipped[0])}. "
            f"Pass header={start.lines[top]} to confirm that.",
            DataWarning,
        )
    return top


def _only_names(grid: Grid, row: int) -> bool:
    """Tell a header from a first row whose numbers are all missing."""
    names = [cell for cell in grid.cells[row] if cell]
    return len(set(names)) == len(names) and not any(map(is_missing, names))


def _check_widths(table: Grid) -> None:
    named = np.flatnonzero(table.cells[0])[-1] + 1
    usual = np.bincount(table.widths[1:]).argmax()
    ragged = table.widths < named
    ragged |= table.cells[:, table.widths[0] :].astype(bool).any(axis=1)
    # A spare separator at the end is harmless, unless it may be an empty last cell pushed along.
    if not table.cells[:, named - 1].astype(bool).all():
        ragged |= table.widths > max(usual, table.widths[0])
    if not ragged.any():
        return
    row = int(ragged.argmax())
    if ragged[1:].all():
        cure = "Name every column, including any row names, or pass sep= or header=."
    elif table.widths[row] < named:
        cure = "Delete it if it is a note or a total, or write NA for each missing value."
    else:
        cure = "Put quotes around any value that holds the separator, or pass sep=."
    raise DataError(
        f"The header on {table.place([0])} has {count(named, 'column')}, "
        f"but {table.quote(row)} has {table.widths[row]}. {cure}"
    )


def _names(table: Grid, columns: np.ndarray) -> list[str]:
    names = [" ".join(cell.split()) for cell in table.cells[0, columns]]
    names[0] = names[0] or "unnamed"
    if "" in names:
        column = columns[names.index("")]
        row = np.flatnonzero(table.cells[:, column])[0]
        raise DataError(
            f"Column {column + 1} has no name on {table.place([0])}, but holds "
            f"{table.cells[row, column]!r} on {table.place([row])}. "
            "Name or delete the column, or pass header=."
        )
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        places = [str(at + 1) for at, each in zip(columns, names, strict=True) if each == name]
        raise DataError(
            f"Columns {' and '.join(places)} share the name {name!r} on {table.place([0])}. "
            "Give each its own name, or pass header=."
        )
    return names
