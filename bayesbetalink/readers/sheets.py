"""What both Excel formats give for a sheet, and its way to a grid."""

import datetime
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bayesbetalink.errors import DataError
from bayesbetalink.readers.grid import Grid, out_of_proportion, row_bounds, tidy
from bayesbetalink.readers.numbers import StoredNumber

WIDTH = 2**16  # More columns than a sheet can have.


@dataclass
class Sheet:
    """The cells that hold something, in any order. Rows and columns count from 0."""

    visible: bool
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    # The top, bottom, left and right of each range, with the ends left out.
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    # The row, column and saved value of each formula.
    formulas: list[tuple[int, int, str | None]] = field(default_factory=list)

    def add(self, row: int, column: int, cell: str) -> None:
        """Keep a cell unless it is empty."""
        if cell:
            self.rows.append(row)
            self.columns.append(column)
            self.cells.append(cell)


class Workbook(Protocol):
    """Sheets that are read only when they are asked for."""

    names: list[str]
    calculated: bool  # Whether a spreadsheet program vouches for the values of the formulas.

    def read(self, name: str, most_rows: float = np.inf) -> Sheet:
        """Read a sheet, or its first rows that hold something."""


def as_text(value: object) -> str:
    """Spell the value of a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return tidy(str(value)).strip()


def to_grid(sheet: Sheet) -> Grid:
    """Put the cells in order."""
    places = np.array(sheet.rows, dtype=np.int64) * WIDTH + np.array(sheet.columns, dtype=np.int64)
    places, cells = _in_order(places, np.fromiter(sheet.cells, dtype=object))
    if sheet.merged:
        places, cells = _in_order(*_unmerge(places, cells, np.array(sheet.merged, dtype=np.int64)))
    rows, columns = np.divmod(places, WIDTH)
    bounds = row_bounds(rows)
    lines = rows[bounds[:-1]] + 1
    widths = np.full(len(lines), columns.max(initial=0) + 1)
    quoted, after_gap = np.zeros(len(cells), dtype=bool), np.diff(lines, prepend=0) > 1
    return Grid(cells, columns, quoted, bounds, lines, widths, after_gap, "row")


def _in_order(places: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort by place. Of two cells in one place, the later counts."""
    places, last = np.unique(places[::-1], return_index=True)
    return places, cells[::-1][last]


def _unmerge(
    places: np.ndarray, cells: np.ndarray, merged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Repeat the value of a merged range down its left side, in the rows that hold something."""
    spans = np.searchsorted(places, merged[:, :2] * WIDTH)
    if out_of_proportion(np.diff(spans).clip(0).sum(), len(cells)):
        raise DataError("Too many merged ranges run down the same rows. Unmerge them.")
    rows, columns = np.divmod(places, WIDTH)
    shown, corners = np.ones(len(cells), dtype=bool), []
    for (top, _, left, right), (start, stop) in zip(merged.tolist(), spans.tolist(), strict=True):
        inside = start + np.flatnonzero(
            (left <= columns[start:stop]) & (columns[start:stop] < right)
        )
        if inside.size and places[inside[0]] == top * WIDTH + left:
            corners.append((inside[0], stop))
            inside = inside[1:]
        shown[inside] = False
    all_places, all_cells = [places[shown]], [cells[shown]]
    for corner, stop in corners:
        below = np.unique(rows[corner:stop][shown[corner:stop]])
        all_places.append(below * WIDTH + columns[corner])
        all_cells.append(cells[corner : corner + 1].repeat(len(below)))
    return np.concatenate(all_places), np.concatenate(all_cells)
