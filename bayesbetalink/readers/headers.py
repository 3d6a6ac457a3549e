"""Find the table in a grid: its header, its columns and its rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import DataError, DataWarning, count, warn
from bayesbetalink.readers.grid import Grid, excerpt, out_of_proportion
from bayesbetalink.readers.missing import is_missing
from bayesbetalink.readers.numbers import is_number

_SAMPLE = 200


class Table(NamedTuple):
    """The rows below the header, without margins and with "" for each empty cell."""

    names: list[str]
    columns: np.ndarray  # One row of this array for each name.
    quoted: np.ndarray
    body: Grid


def find_table(grid: Grid, header: int | None) -> Table:
    """Give the column names and the cells below them."""
    if not grid.height:
        raise DataError("There are no data: it is empty. Export the table again.")
    if header is None:
        top = _find_header(grid.take(0, _SAMPLE))
    elif header in grid.lines:
        top = int(np.searchsorted(grid.lines, header))
    else:
        raise DataError(
            f"header={header} points at no text. The first {grid.unit} with text is "
            f"{grid.quote(0)}, counting from 1."
        )
    table = grid.take(top)
    if table.height == 1:
        raise DataError(f"There are no data below {table.quote(0)}. Export the table again.")
    _check_widths(table)
    used = np.bincount(table.columns) > 0
    return _fill_in(_names(table, np.flatnonzero(used)), table.take(1), np.cumsum(used) - 1)


def _fill_in(names: list[str], body: Grid, positions: np.ndarray) -> Table:
    # A text file spends a separator on each empty cell, so its size already accounts for them.
    if body.unit == "row" and out_of_proportion(len(names) * body.height, len(body.cells)):
        raise DataError(
            f"The table has {count(body.height, 'row')} and {count(len(names), 'column')}, but "
            f"only {count(len(body.cells), 'value')}. Delete the columns that you do not need."
        )
    shape = len(names), body.height
    columns, quoted = np.empty(shape, dtype=object), np.zeros(shape, dtype=bool)
    columns.fill("")
    at = positions[body.columns] * body.height + np.repeat(np.arange(body.height), body.sizes)
    columns.ravel()[at], quoted.ravel()[at] = body.cells, body.quoted
    return Table(names, columns, quoted, body)


def _find_header(start: Grid) -> int:
    """Take the fullest row above the first rows of numbers."""
    overhangs = start.reaches > _commonest(start.widths[start.height // 2 :])
    # The first column counts as named, because R and pandas leave its name blank.
    sizes = start.sizes + (start.columns[start.bounds[:-1]] > start.columns.min())
    wide = sizes > np.median(sizes[len(sizes) // 2 :]) / 2
    numeric = np.array([any(map(is_number, start.row(at))) for at in range(start.height)])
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
    rival = data.size and start.after_gap[last] and sizes[last] == sizes[top]
    if rival and _only_names(start.row(last)):
        top = last
    if numeric[top]:
        raise DataError(
            f"The header is unclear: {start.quote(top)} holds a number. "
            f"Pass header= with the {start.unit} that holds the column names."
        )
    # One cell is a title. More may be part of the table, so the user is told.
    if (skipped := np.flatnonzero(start.sizes[:top] > 1)).size:
        warn(
            f"The header was taken from {start.place([top])}, skipping {start.quote(skipped[0])}. "
            f"Pass header={start.lines[top]} to confirm that.",
            DataWarning,
        )
    return top


def _commonest(widths: np.ndarray) -> int:
    return int(np.bincount(widths).argmax())


def _only_names(names: np.ndarray) -> bool:
    """Tell a header from a first row whose numbers are all missing."""
    return len(set(names)) == len(names) and not any(map(is_missing, names))


def _check_widths(table: Grid) -> None:
    named = table.reaches[0]
    ragged = (table.widths < named) | (table.reaches > table.widths[0])
    # A spare separator at the end is harmless, unless it may be an empty last cell pushed along.
    if np.count_nonzero(table.columns == named - 1) < table.height:
        ragged |= table.widths > max(_commonest(table.widths[1:]), table.widths[0])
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
    header = dict(zip(table.columns[: table.bounds[1]].tolist(), table.row(0), strict=True))
    names = [" ".join(header.get(at, "").split()) for at in columns.tolist()]
    names[0] = names[0] or "unnamed"
    if "" in names:
        column = columns[names.index("")]
        cell = np.argmax(table.columns == column)
        row = int(np.searchsorted(table.bounds, cell, "right")) - 1
        raise DataError(
            f"Column {column + 1} has no name on {table.place([0])}, but holds "
            f"{excerpt(table.cells[cell])} on {table.place([row])}. "
            "Name or delete the column, or pass header=."
        )
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        places = [str(at + 1) for at, each in zip(columns, names, strict=True) if each == name]
        raise DataError(
            f"Columns {' and '.join(places[:5])} share the name {excerpt(name)} on "
            f"{table.place([0])}. Give each its own name, or pass header=."
        )
    return names
