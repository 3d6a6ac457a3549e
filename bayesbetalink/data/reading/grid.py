"""The cells of a file as text, which is where text files and workbooks meet."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import name_rows

# Padding NULs, soft hyphens, zero-width spaces, direction marks and stray byte-order marks.
_INVISIBLE = re.compile("[\0\xad\u200b\u200e\u200f\u2060\ufeff]")
_NO_BREAK_SPACE = re.compile("[\xa0\u2009\u202f]")


class Grid(NamedTuple):
    """Stripped cells, with each row's number in the file and its length before padding."""

    cells: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    unit: str

    def take(self, rows: np.ndarray | slice) -> "Grid":
        """Keep only some rows."""
        return Grid(self.cells[rows], self.lines[rows], self.widths[rows], self.unit)

    def place(self, rows: Collection[int]) -> str:
        """Say 'line 4' or 'rows 4, 9', numbered as an editor or a spreadsheet shows them."""
        return name_rows(self.lines[list(rows)]).replace("row", self.unit)

    def quote(self, row: int) -> str:
        """Say where a row is and how it starts."""
        text = " | ".join(filter(None, self.cells[row]))
        return f"{self.place([row])} ({text[:40] + '...' * (len(text) > 40)!r})"


def tidy(text: str) -> str:
    """Make text that looks the same compare equal."""
    if text.isascii():
        return text.replace("\0", "")
    return unicodedata.normalize("NFC", _NO_BREAK_SPACE.sub(" ", _INVISIBLE.sub("", text)))
