"""Find the character between the cells of a text."""

import re
from collections import Counter
from itertools import islice

from bayesbetalink.readers.quotes import STAND_IN, WHITESPACE, mask_quotes

_ONE_COLUMN = "\x1f"  # A separator that no text holds.
_FILLED_LINE = re.compile(r"^[^\S\n]*+\S.*", re.MULTILINE)
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")


def find_separator(text: str) -> str:
    """Choose the separator that splits the most lines into the same number of cells."""
    lines = _first_lines(text)
    sample = "\n".join(lines)
    # Ties go to the earlier one, which is less likely to be part of a value.
    scores: dict[str, float] = {sep: _agreement(sample, sep) for sep in "\t;|,"}
    # Spaces occur in any text, so they must do far better than a real separator.
    scores[WHITESPACE] = _agreement(sample, WHITESPACE) / 2
    scores[_ONE_COLUMN] = min(len(lines) / 4, 10)
    best = max(scores, key=scores.__getitem__)
    # Rows may be too uneven to agree, but a separator still shows between quoted cells.
    if best == _ONE_COLUMN and not _fits_quotes(sample, best):
        return next((sep for sep in "\t;|," if _fits_quotes(sample, sep)), best)
    return best


def _fits_quotes(sample: str, sep: str) -> bool:
    return mask_quotes(sample, sep).fault is None


def _first_lines(text: str) -> list[str]:
    lines, size = [], 0
    for line in islice(_FILLED_LINE.finditer(text), 200):
        lines.append(line[0])
        size += len(line[0])
        if size > 1_000_000 and len(lines) >= 10:
            break
    return lines


def _agreement(sample: str, sep: str) -> int:
    if sep != WHITESPACE and sep not in sample:
        return 0
    rows = _rows(sample, sep)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not any(sum(bool(cell.strip()) for cell in row) > 1 for row in rows):
        # Tabs at the ends of lines are padding, but commas there mark an empty column.
        return len(rows) if sep in ",;" and widths.total() == len(rows) else 0
    width, lines = widths.most_common(1)[0]
    if sep == "," and len(rows[0]) != width:
        # Decimal commas split the rows evenly too, but they leave no header.
        even = [",".join(cell.lstrip(" ") for cell in row) for row in rows if len(row) == width]
        if all(map(_COMMA_IN_NUMBER.search, even)) and (
            _agreement(sample, WHITESPACE) > lines
            or not any(map(_COMMA_OUTSIDE_NUMBER.search, even))
        ):
            return 0
    return lines


def _rows(sample: str, sep: str) -> list[list[str]]:
    """Split leniently: quotes are bound to be out of place under a wrong separator."""
    masked = mask_quotes(sample, sep)
    lines = filter(None, masked.text.split("\n"))
    rows = [line.split(None if sep == WHITESPACE else sep) for line in lines]
    if not masked.quoted:
        return rows
    quoted = iter(masked.quoted)
    return [
        [next(quoted) + cell[1:] if cell[:1] == STAND_IN else cell for cell in row] for row in rows
    ]
