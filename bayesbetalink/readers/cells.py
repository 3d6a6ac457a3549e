"""Cells: what counts as a number or as missing, and the rows in which a file holds them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import name_rows

#: A float is a number that a workbook stores as one, so that its point is never in doubt.
Cell = str | float

OTHER_MARK = {".": ",", ",": "."}
#: An NA that stood in quotes. It ends in an invisible character, which `tidy` takes out of files.
QUOTED_NA = "NA\u2060"
# What a formula gives when it fails. A CSV file has it in the local language.
_ERROR = re.compile(r"#[¡¿]?[A-ZÄÖÜÉ/0]{3,9}[!?]|#N/?[ADV]|Err:5\d\d")
_MISSING = {"", ".", "NA", "N/A", "n/a", "N.A.", "n.a.", "<NA>", "NaN", "nan", "NAN", "NULL"}
#: In any case, these are missing among numbers. Among words they may as well be levels.
PERHAPS_MISSING = {"?", "na", "nan", "null", "missing", QUOTED_NA.lower()}
_STATA = re.compile(r"\.[a-z]")

# Padding NULs, soft hyphens, zero-width spaces, direction marks and stray byte-order marks.
_INVISIBLE = re.compile("[\0\xad\u200b\u200e\u200f\u2060\ufeff]")
# Normalising is quadratic in a run of accents, so it goes by pieces.
_ACCENTED = re.compile(r".?[^\0-\x7f]{1,200}")
# Full-width forms and typographic signs. NFKC would also turn 2² into 22.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("−–’", "--'")


def _pattern(mark: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[mark]} ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*)"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d{{1,4}})?"
    return re.compile(rf"[+-]?(?:{digits} *%?|inf(?:inity)?)", re.ASCII | re.IGNORECASE)


_NUMBER = {mark: _pattern(mark) for mark in OTHER_MARK}


class Rows(NamedTuple):
    """Those that hold something, with stripped cells and "" for an empty one."""

    cells: list[Sequence[Cell]]
    #: Each row's number, as an editor or a spreadsheet shows it.
    lines: list[int]
    #: "line" or "row". Only lines can be short of cells, or have too many.
    unit: str
    #: Whether the file puts its words in quotes, as R does, so that a bare NA is no word.
    has_quotes: bool = False

    def take(self, rows: slice) -> "Rows":
        return self._replace(cells=self.cells[rows], lines=self.lines[rows])

    def place(self, rows: Collection[int]) -> str:
        """Say 'line 4' or 'rows 4, 9'."""
        return name_rows([self.lines[i] for i in rows]).replace("row", self.unit)

    def quote(self, row: int) -> str:
        """Say where a row is and how it starts."""
        filled = [spelled(cell) for cell in self.cells[row] if cell != ""]
        return f"{self.place([row])} ({excerpt(' | '.join(filled[:20]))})"


def spelled(cell: Cell) -> str:
    return cell.removesuffix("\u2060") if isinstance(cell, str) else repr(cell).removesuffix(".0")


def excerpt(cell: Cell) -> str:
    """Quote a cell for a message, or its start if it is long."""
    text = spelled(cell)
    return repr(text if len(text) <= 40 else f"{text[:40]}...")


def tidy(text: str) -> str:
    """Make text that looks the same compare equal."""
    if text.isascii():
        return text.replace("\0", "")
    text = re.sub("[\xa0\u2009\u202f]", " ", _INVISIBLE.sub("", text))
    return _ACCENTED.sub(lambda piece: unicodedata.normalize("NFC", piece[0]), text)


def is_missing(cell: Cell) -> bool:
    """Whatever else its column holds."""
    return cell in _MISSING or (isinstance(cell, str) and bool(_ERROR.fullmatch(cell)))


def is_missing_number(cell: Cell) -> bool:
    if not isinstance(cell, str) or cell[:1].isdigit():
        return False
    return is_missing(cell) or cell.lower() in PERHAPS_MISSING or bool(_STATA.fullmatch(cell))


def to_ascii(cell: str) -> str:
    """Spell digits and signs in ASCII."""
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def is_number(cell: Cell) -> bool:
    """Under either decimal mark."""
    if not isinstance(cell, str):
        return True
    cell = to_ascii(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def mark_of(cell: Cell) -> str:
    """The decimal mark that a number proves: '?' for 1,234 or 1.234, and '' if it needs none."""
    cell = to_ascii(cell) if isinstance(cell, str) else ""
    if "." not in cell and "," not in cell:
        return ""
    if not _NUMBER[","].fullmatch(cell):
        return "."
    if not _NUMBER["."].fullmatch(cell):
        return ","
    # Nobody groups thousands before an exponent.
    if "e" in cell.lower():
        return "." if "." in cell else ","
    return "?"


def value_of(cell: Cell, mark: str) -> float:
    """The float nearest to a number."""
    if not isinstance(cell, str):
        return cell
    cell = to_ascii(cell).replace(OTHER_MARK[mark], "").replace(" ", "").replace("'", "")
    cell = cell.replace(",", ".")
    if not cell.endswith("%"):
        return float(cell)
    # Dividing by 100 would round a second time.
    digits, _, exponent = cell[:-1].lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def read_plain(cells: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Ordinary numbers in bulk, with their decimal mark; None if they need a closer look."""
    text = "".join(cell for cell in cells if isinstance(cell, str))
    mark = "".join(each for each in OTHER_MARK if each in text)
    if re.search(r"[^0-9eE+.,-]", text) or (mark and mark not in map(mark_of, cells)):
        return None
    with suppress(ValueError):
        pointed = (str(cell).replace(",", ".") for cell in cells) if mark == "," else cells
        return np.fromiter(map(float, pointed), float, len(cells)), mark
    return None
