"""Text to a grid: split it into lines and cells."""

import re
from itertools import compress, repeat

import numpy as np

from bayesbetalink.errors import DataError, DataWarning, warn
from bayesbetalink.readers.grid import Grid, row_bounds
from bayesbetalink.readers.quotes import STAND_IN, WHITESPACE, Masked, mask_quotes
from bayesbetalink.readers.separators import find_separator

_SEPARATOR_LINE = re.compile(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SPACES = [chr(code) for code in range(128) if chr(code).isspace()]
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_MARKUP = re.compile(r'\s*+(<(!doctype|\?xml|html|table)\b|\[?\s*+\{\s*+")', re.IGNORECASE)


def split(text: str, sep: str | None) -> tuple[Grid, str]:
    """Split text into cells, and say on which separator."""
    if isinstance(sep, str):
        sep = {r"\t": "\t", r"\s+": WHITESPACE}.get(sep, sep)
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n\0'):
        raise DataError(f"sep must be one character, or ' ' for any whitespace, not {sep!r}.")
    if _MARKUP.match(text):
        raise DataError("It holds HTML, XML or JSON. Export the table as CSV or .xlsx.")
    # These lines are blanked, not removed, to keep the numbers of the others.
    if "```" in text:
        text = _CODE_FENCE.sub("", text)
    if declared := _SEPARATOR_LINE.match(text):
        text, sep = text[declared.end() :], sep or declared[1]
    sep = sep or find_separator(text)
    masked = mask_quotes(text, sep)
    # Between spaces, a stray quote is only a character.
    if masked.fault is not None and sep != WHITESPACE:
        raise DataError(
            f"Line {_line_of(masked, masked.fault)} opens a quote that does not close at the end "
            'of its cell. Close it, or quote the cell and write each quote inside as "".'
        )
    grid = _grid(masked, sep)
    _check_swallowed_rows(grid, masked, sep)
    return _align_row_numbers(grid, sep), sep


def _line_of(masked: Masked, at: int) -> int:
    before = masked.quoted[: masked.text.count(STAND_IN, 0, at)]
    return 1 + masked.text.count("\n", 0, at) + sum(cell.count("\n") for cell in before)


def _grid(masked: Masked, sep: str) -> Grid:
    cells, records, widths = _cut(masked.text, sep)
    rows = np.repeat(np.arange(len(records)), widths)
    lines, quoted = records + 1, np.zeros(len(cells), dtype=bool)
    if masked.quoted:
        # NumPy would strip the NUL from a plain string.
        quoted = cells == np.array(STAND_IN, dtype=object)
        cells[quoted] = np.fromiter(map(str.strip, masked.quoted), dtype=object)
        if "\n" in "".join(masked.quoted):
            breaks = np.bincount(rows[quoted], _counts(masked.quoted, "\n"), len(records))
            lines += (np.cumsum(breaks) - breaks).astype(int)
        quoted &= _quotes_mark_text(masked.quoted, sep)
    filled = np.flatnonzero(cells.astype(bool))
    if len(filled) < len(cells):
        cells, quoted, rows = cells[filled], quoted[filled], rows[filled]
    columns = filled - (np.cumsum(widths) - widths)[rows]
    bounds = row_bounds(rows)
    used = rows[bounds[:-1]]
    after_gap = np.diff(records[used], prepend=-1) > 1
    return Grid(cells, columns, quoted, bounds, lines[used], widths[used], after_gap, "line")


def _cut(text: str, sep: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the cells of the lines that are not blank, and those lines' positions and widths."""
    lines = text.split("\n")
    filled = bytes(map(bool, map(str.lstrip, lines, repeat(f"{sep} \t"))))
    lines, records = list(compress(lines, filled)), np.flatnonzero(np.frombuffer(filled, bool))
    if sep == WHITESPACE:
        # One flat list, because a list for each row keeps the garbage collector busy.
        words, ends = [], [0]
        for line in lines:
            words += line.split()
            ends.append(len(words))
        return np.fromiter(words, dtype=object, count=len(words)), records, np.diff(ends)
    widths = _counts(lines, sep) + 1
    text = sep.join(lines)
    # Their memory will serve for the cells.
    del lines
    cells = text.split(sep)
    stripped = map(str.strip, cells) if _may_be_padded(text, sep) else cells
    return np.fromiter(stripped, dtype=object, count=widths.sum()), records, widths


def _may_be_padded(text: str, sep: str) -> bool:
    if not text.isascii() or text[:1].isspace() or text[-1:].isspace():
        return True
    spaces = (space for space in _SPACES if space != sep and space in text)
    return any(space + sep in text or sep + space in text for space in spaces)


def _counts(texts: list[str], character: str) -> np.ndarray:
    return np.fromiter(map(str.count, texts, repeat(character)), dtype=int, count=len(texts))


def _quotes_mark_text(quoted: list[str], sep: str) -> bool:
    """Tell quotes that say "this is text" from those that every writer needs."""
    needs_quotes = re.compile(rf'[\n"{re.escape(sep)}]|^\s|\s$|^$')
    return not all(map(needs_quotes.search, quoted))


def _check_swallowed_rows(grid: Grid, masked: Masked, sep: str) -> None:
    """Two stray quotes make valid CSV in which the rows between them are one cell."""
    if "\n" not in "".join(masked.quoted):
        return
    for row in np.flatnonzero(np.diff(grid.lines, append=np.inf) > 1).tolist():
        if any("\n" in cell and cell.count(sep) >= grid.widths[row] - 1 for cell in grid.row(row)):
            message = f"A quoted cell on {grid.quote(row)} seems to hold other rows."
            warn(f"{message} If it does, remove the stray quotes.", DataWarning)
            return


def _align_row_numbers(grid: Grid, sep: str) -> Grid:
    """R's write.table starts each row with its number in quotes, and the header with no blank."""
    # Between commas, a decimal comma would add a cell to each row too.
    if grid.height < 2 or sep == ",":
        return grid
    names, firsts = grid.bounds[1], grid.bounds[1:-1]
    if not (
        grid.widths[0] == names
        and grid.quoted[:names].all()
        and grid.quoted[firsts].all()
        and (grid.widths[1:] == names + 1).all()
        and (grid.reaches[1:] == names + 1).any()
        and all(map(str.isdecimal, grid.cells[firsts]))
        and len(set(grid.cells[firsts])) == len(firsts)
    ):
        return grid
    columns = grid.columns + (np.arange(len(grid.cells)) < names)
    return grid._replace(columns=columns, widths=np.full(grid.height, names + 1))
