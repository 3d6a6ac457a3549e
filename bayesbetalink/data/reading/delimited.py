"""Text to a grid: find the separator and split on it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayesbetalink.data.reading.grid import Grid
from bayesbetalink.errors import DataError, DataWarning, warn

WHITESPACE = " "
_ONE_COLUMN = "\x1f"  # A separator that no text holds.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_MARKUP = re.compile(r'\s*(<(!doctype|\?xml|html|table)\b|\[?\s*\{\s*")', re.IGNORECASE)
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")


def split(text: str, sep: str | None) -> tuple[Grid, str]:
    """Split text into cells, and say on which separator."""
    sep = {r"\t": "\t", r"\s+": WHITESPACE}.get(sep or "", sep)
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise DataError(f"sep must be one character, or ' ' for any whitespace, not {sep!r}.")
    if _MARKUP.match(text):
        raise DataError("It holds HTML, XML or JSON. Export the table as CSV or .xlsx.")
    # These lines are blanked, not removed, to keep the numbers of the others.
    if "```" in text:
        text = _CODE_FENCE.sub("", text)
    if declared := _SEPARATOR_LINE.match(text):
        text, sep = text[declared.end() :], sep or declared[1]
    sep = sep or _find_separator(text)
    try:
        return _grid(text, sep), sep
    except DataError:
        # The csv module rejects padding after a closing quote.
        return _grid(re.sub(f'" +(?={re.escape(sep)}|$)', '"', text, flags=re.MULTILINE), sep), sep


def _find_separator(text: str) -> str:
    """Choose the separator that splits the most lines into the same number of cells."""
    sample = list(islice(filter(str.strip, io.StringIO(text[:1_000_000])), 200))
    # Ties go to the earlier one, which is less likely to be part of a value.
    scores: dict[str, float] = {sep: _agreement(sample, sep) for sep in "\t;|,"}
    # Spaces occur in any text, so they must do far better than a real separator.
    scores[WHITESPACE] = _agreement(sample, WHITESPACE) / 2
    scores[_ONE_COLUMN] = min(len(sample) / 4, 10)
    return max(scores, key=scores.__getitem__)


def _agreement(sample: list[str], sep: str) -> int:
    try:
        rows = [row for _, row in _rows("".join(sample), sep, strict=False)]
    except DataError:
        return 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not any(sum(bool(cell.strip()) for cell in row) > 1 for row in rows):
        # Tabs at the ends of lines are padding, but commas there mark an empty column.
        return len(rows) if sep in ",;" and widths.total() == len(rows) else 0
    width, lines = widths.most_common(1)[0]
    if sep == "," and len(rows[0]) != width:
        # Decimal commas split the rows evenly too, but they leave no header.
        even = [",".join(row) for row in rows if len(row) == width]
        if all(map(_COMMA_IN_NUMBER.search, even)) and (
            _agreement(sample, WHITESPACE) > lines
            or not any(map(_COMMA_OUTSIDE_NUMBER.search, even))
        ):
            return 0
    return lines


def _rows(text: str, sep: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the line on which it starts."""
    if sep == WHITESPACE:
        yield from enumerate(map(_words, text.split("\n")), 1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {line} opens a quote that does not close at the end of its cell. "
            'Close it, or quote the cell and write each quote inside as "".'
        ) from None


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _grid(text: str, sep: str) -> Grid:
    # One flat list, because a list for each row keeps the garbage collector busy.
    flat: list[str] = []
    lines, widths = [], []
    for line, row in _rows(text, sep):
        flat += row
        lines.append(line)
        widths.append(len(row))
    present = np.arange(max(widths, default=0)) < np.array(widths)[:, None]
    cells = np.empty(present.shape, dtype=object)
    cells.fill("")
    cells[present] = np.fromiter(map(str.strip, flat), dtype=object, count=len(flat))
    grid = Grid(cells, np.array(lines), np.array(widths), "line")
    _check_swallowed_rows(grid, sep, text.count("\n") + (not text.endswith("\n")))
    return grid


def _check_swallowed_rows(grid: Grid, sep: str, last_line: int) -> None:
    """Two stray quotes make valid CSV in which the rows between them are one cell."""
    for row in np.flatnonzero(np.diff(grid.lines, append=last_line + 1) > 1).tolist():
        width = grid.widths[row]
        if any("\n" in cell and cell.count(sep) >= width - 1 for cell in grid.cells[row]):
            message = f"A quoted cell on {grid.quote(row)} seems to hold other rows."
            warn(f"{message} If it does, remove the stray quotes.", DataWarning)
            return
