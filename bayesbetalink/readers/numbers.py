"""What counts as a number, and its value under either decimal mark."""

import re
from contextlib import suppress

import numpy as np

OTHER_MARK = {".": ",", ",": "."}
# Full-width forms and typographic signs. NFKC would also turn 2² into 22.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("−–’", "--'")


def _pattern(mark: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[mark]} ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*)"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d{{1,4}})?"
    return re.compile(rf"[+-]?(?:{digits} *%?|inf(?:inity)?)", re.ASCII | re.IGNORECASE)


_NUMBER = {mark: _pattern(mark) for mark in OTHER_MARK}
_PLAIN_CHARACTERS = str.maketrans("", "", "0123456789eE+-.,")


class StoredNumber(str):
    """A number that a workbook stores as one, so that its point is never in doubt."""

    __slots__ = ()


def to_ascii(cell: str) -> str:
    """Spell digits and signs in ASCII."""
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    cell = to_ascii(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def mark_of(cell: str) -> str:
    """Give the decimal mark that a number proves: '?' for 1,234 or 1.234, '' if it needs none."""
    if isinstance(cell, StoredNumber):
        return ""
    cell = to_ascii(cell)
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


def value_of(cell: str, mark: str) -> float:
    """Give the float nearest to a number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    cell = to_ascii(cell).replace(OTHER_MARK[mark], "").replace(" ", "").replace("'", "")
    cell = cell.replace(",", ".")
    if not cell.endswith("%"):
        return float(cell)
    # Dividing by 100 would round a second time.
    digits, _, exponent = cell[:-1].lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def read_plain(cells: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Read ordinary numbers in bulk, with their decimal mark; None if they need a closer look."""
    text = "".join(cells)
    if text.translate(_PLAIN_CHARACTERS):
        return None
    marks = [mark for mark in OTHER_MARK if mark in text]
    if len(marks) > 1:
        return None
    mark = "".join(marks)
    if mark and not any(mark_of(cell) == mark for cell in cells if mark in cell):
        return None
    with suppress(ValueError):
        pointed = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
        return np.fromiter(map(float, pointed), dtype=float, count=len(cells)), mark
    return None
