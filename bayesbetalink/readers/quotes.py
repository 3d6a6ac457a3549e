"""Set the quoted cells of a text aside, so that the rest can be split on any separator.

The csv module cannot serve: it does not tell "NA" from NA, and its limit on the length of a cell
can only be raised for the whole process.
"""

import re
from itertools import repeat
from typing import NamedTuple

WHITESPACE = " "
STAND_IN = "\0"  # Decoding has removed this from the text.
_DOUBLED, _ESCAPED = '""', r"\""


class Masked(NamedTuple):
    """A text with `STAND_IN` for each quoted cell, and what those cells hold."""

    text: str
    quoted: list[str]
    fault: int | None  # Where in `text` a quote first fails to close at the end of its cell.


def mask_quotes(text: str, sep: str) -> Masked:
    r"""Read a quote inside a cell as "", or else as the \" of R's write.table."""
    if '"' not in text:
        return Masked(text, [], None)
    masked = _mask_simple(text, sep) or _mask(text, sep, _DOUBLED)
    if masked.fault is not None and _ESCAPED in text:
        escaped = _mask(text, sep, _ESCAPED)
        if escaped.fault is None:
            return escaped
    return masked


def _mask_simple(text: str, sep: str) -> Masked | None:
    """Take the quick way if every quote is the first or the last character of a cell."""
    pieces = text.split('"')
    masked, quoted = STAND_IN.join(pieces[::2]), pieces[1::2]
    cells = f"{sep}{masked}{sep}".replace("\n", sep)
    whole = cells.count(sep + STAND_IN) == cells.count(STAND_IN + sep) == len(quoted)
    # Between spaces, a cell cannot span lines.
    if not whole or (sep == WHITESPACE and "\n" in "".join(quoted)):
        return None
    return Masked(masked, quoted, None)


def _mask(text: str, sep: str, inner_quote: str) -> Masked:
    inner = '""' if inner_quote == _DOUBLED else r'(?<=\\)"'
    if sep == WHITESPACE:
        cell = rf'"(?<!\S")([^"\n]*(?:{inner}[^"\n]*)*)"(?!\S)'
        fault = '"'
    else:
        ends = rf"\n{re.escape(sep)}"
        # It starts with a set of characters, not with the look behind, to be found sooner.
        cell = rf'[ "](?<=[{ends}].)(?:(?<=")| *")([^"]*(?:{inner}[^"]*)*)"?'
        fault = rf"\0(?![^\S{ends}]*[{ends}])"
    pieces = re.split(cell, f"\n{text}\n")
    masked = STAND_IN.join(pieces[::2])[1:]
    found = re.search(fault, masked)
    quoted = list(map(str.replace, pieces[1::2], repeat(inner_quote), repeat('"')))
    return Masked(masked, quoted, found.start() if found else None)
