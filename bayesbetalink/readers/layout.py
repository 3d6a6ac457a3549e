"""Where the table is among a file's rows: its header, its columns and its body."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import DataError, count
from bayesbetalink.memory import check_room
from bayesbetalink.readers.cells import Cell, Rows, excerpt, is_missing, is_number, spelled

_SAMPLE = 200


class Table(NamedTuple):
    names: list[str]
    #: The cells of each, with "" for an empty one.
    columns: list[np.ndarray]
    body: Rows


def find_table(rows: Rows, header: int | None, footer: int) -> Table:
    if not rows.cells:
        raise DataError("There are no data: it is empty. Export the table again.")
    if header is not None and header not in rows.lines:
        raise DataError(
            f"header={header} points at no text. The first {rows.unit} with text is "
            f"{rows.quote(0)}, counting from 1."
        )
    top = _find_header(rows.take(slice(_SAMPLE))) if header is None else rows.lines.index(header)
    table = rows.take(slice(top, max(len(rows.cells) - footer, top + 1)))
    if len(table.cells) == 1:
        raise DataError(f"There are no data below {table.quote(0)}. Export the table again.")
    if table.unit == "line":
        _check_widths(table)
    (names, *body), width = table.cells, len(table.cells[0])
    further = {j for row in body if len(row) > width for j in _filled(row) if j >= width}
    used = sorted({*range(width), *further})
    check_room(
        len(used) * len(body), "The table", "Delete the columns that you do not need.", DataError
    )
    found = {j: np.array([row[j] if j < len(row) else "" for row in body], object) for j in used}
    named = {j: " ".join(spelled(names[j]).split()) if j < width else "" for j in used}
    kept = [j for j in used if named[j] or (found[j] != "").any()]
    blanks = iter(["unnamed", *(f"unnamed_{i}" for i in range(2, len(kept) + 1))])
    labels = [named[j] or next(blanks) for j in kept]
    return Table(labels, [found[j] for j in kept], table.take(slice(1, None)))


def _filled(row: Sequence[Cell]) -> list[int]:
    return [j for j, cell in enumerate(row) if cell != ""]


def _find_header(start: Rows) -> int:
    """The fullest row of names above the first rows of numbers."""
    filled = list(map(_filled, start.cells))
    # The first column counts as named, because R and pandas leave its name blank.
    sizes = np.array([len(each) + (each[0] > min(filled)[0]) for each in filled])
    wide = sizes > np.median(sizes[len(sizes) // 2 :]) / 2
    numeric = np.array([any(map(is_number, row)) for row in start.cells])
    # A lone row with a number, above a row without, is a detail such as "Year, 2024".
    data = np.flatnonzero(wide & numeric & np.append(numeric[1:], True))
    end = int(data[0]) if data.size else len(sizes)
    if not wide[:end].any():
        raise DataError(
            f"The table has no header: {start.quote(end)} holds numbers. Add the column names "
            f"above it, or pass header={start.lines[end]} if these are the names."
        )
    # A long title can split into more cells than the table has.
    usual = max(len(row) for row in start.cells[len(sizes) // 2 :]) if start.unit == "line" else 1e9
    overhangs = np.array([each[-1] >= usual for each in filled])
    has_gaps = [any(cell and is_missing(cell) for cell in row) for row in start.cells]
    is_unfit = overhangs | has_gaps
    ranks = np.where(is_unfit & (wide & ~is_unfit & ~numeric)[:end].any(), 0, sizes)[:end]
    top, follows_gap = int(ranks.argmax()), np.diff(start.lines, prepend=-1) > 1
    if data.size and follows_gap[end - 1] and ranks[-1] == ranks[top] and not numeric[end - 1]:
        top = end - 1
    has_rival = not follows_gap[top] and top and wide[top - 1] and ranks[top - 1] > 1
    if numeric[top] or (has_rival and len(filled[top - 1]) > len(filled[top]) / 2):
        raise DataError(
            f"The header is unclear: it may be {start.quote(top)}. "
            f"Pass header= with the {start.unit} that holds the column names."
        )
    return top


def _check_widths(table: Rows) -> None:
    named, widths = _filled(table.cells[0])[-1] + 1, np.array(list(map(len, table.cells)))
    # A spare separator at the end is harmless, unless it may be an empty last cell pushed along.
    has_gaps = any(len(row) >= named and row[named - 1] == "" for row in table.cells)
    most = max(np.bincount(widths[1:]).argmax(), widths[0]) if has_gaps else np.inf
    ragged = (widths < named) | (widths > most) | [any(row[widths[0] :]) for row in table.cells]
    if not ragged.any():
        return
    row = int(ragged.argmax())
    if ragged[1:].all():
        cure = "Name every column, including any row names, or pass sep= or header=."
    elif widths[row] < named:
        cure = "Write NA for each missing value, or pass footer= to leave out notes at the end."
    else:
        cure = "Put quotes around any value that holds the separator, or pass sep=."
    raise DataError(
        f"The header on {table.place([0])} has {count(named, 'column')}, "
        f"but {table.quote(row)} has {widths[row]}. {cure}"
    )


def check_names(names: list[str]) -> None:
    for name, times in Counter(names).most_common(1):
        if times > 1:
            raise DataError(
                f"{times} columns share the name {excerpt(name)}. Give each its own, or pass "
                "header=."
            )
