"""The cells of a file as text, which is where text files and workbooks meet."""

import re
import unicodedata
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from bayesbetalink.errors import name_rows

# Padding NULs, soft hyphens, zero-width spaces, direction marks and stray byte-order marks.
_INVISIBLE = re.compile("[\0\xad\u200b\u200e\u200f\u2060\ufeff]")
_NO_BREAK_SPACE = re.compile("[\xa0\u2009\u202f]")
# Normalising is quadratic in a run of accents, so it goes by pieces, cut before ASCII if possible.
_PIECE = re.compile(r".{1,200}[^\0-\x7f]{0,200}", re.DOTALL)


class Grid(NamedTuple):
    """The cells that hold something, stripped and row after row. Empty ones take no room."""

    cells: np.ndarray
    columns: np.ndarray  # Of each cell, from 0.
    quoted: np.ndarray  # Whether each cell has quotes, in a file that uses them to mark text.
    bounds: np.ndarray  # Row i is cells[bounds[i] : bounds[i + 1]].
    lines: np.ndarray  # Each row's number in the file.
    widths: np.ndarray  # Each row's length, with its empty cells.
    after_gap: np.ndarray  # Whether each row follows an empty one.
    unit: str

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.lines)

    @property
    def sizes(self) -> np.ndarray:
        """The number of cells in each row."""
        return np.diff(self.bounds)

    @property
    def reaches(self) -> np.ndarray:
        """Each row's length, up to its last cell that holds something."""
        return self.columns[self.bounds[1:] - 1] + 1

    def row(self, at: int) -> np.ndarray:
        """Give the cells of a row."""
        return self.cells[self.bounds[at] : self.bounds[at + 1]]

    def take(self, start: int, stop: int | None = None) -> "Grid":
        """Keep only a run of rows."""
        bounds = self.bounds[start : None if stop is None else stop + 1]
        cells, rows = slice(bounds[0], bounds[-1]), slice(start, stop)
        return Grid(
            self.cells[cells],
            self.columns[cells],
            self.quoted[cells],
            bounds - bounds[0],
            self.lines[rows],
            self.widths[rows],
            self.after_gap[rows],
            self.unit,
        )

    def place(self, rows: Collection[int]) -> str:
        """Say 'line 4' or 'rows 4, 9', numbered as an editor or a spreadsheet shows them."""
        return name_rows(self.lines[list(rows)]).replace("row", self.unit)

    def quote(self, row: int) -> str:
        """Say where a row is and how it starts."""
        return f"{self.place([row])} ({excerpt(' | '.join(self.row(row)[:20]))})"


def row_bounds(rows: np.ndarray) -> np.ndarray:
    """Find where each run of equal row numbers starts, and where the last one ends."""
    return np.append(np.flatnonzero(np.diff(rows, prepend=-1)), len(rows))


def out_of_proportion(needed: int, held: int) -> bool:
    """Tell whether a layout asks for a great many cells, and far more than hold something."""
    return needed > max(20_000_000, 100 * held)


def excerpt(text: str) -> str:
    """Quote text for a message, or its start if it is long."""
    return repr(text[:40] + "..." * (len(text) > 40))


def tidy(text: str) -> str:
    """Make text that looks the same compare equal."""
    if text.isascii():
        return text.replace("\0", "")
    return normalise("NFC", _NO_BREAK_SPACE.sub(" ", _INVISIBLE.sub("", text)))


def normalise(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Bring text to a Unicode normal form, in linear time."""
    if unicodedata.is_normalized(form, text):
        return text
    return _PIECE.sub(lambda piece: unicodedata.normalize(form, piece[0]), text)
