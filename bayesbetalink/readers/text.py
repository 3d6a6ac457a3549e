"""A text file's rows. charset-normalizer decodes it, CleverCSV finds its dialect, csv splits it."""

import csv
import io
import re

from bayesbetalink.errors import DataError
from bayesbetalink.memory import check_room
from bayesbetalink.readers.cells import QUOTED_NA, Rows, is_number, tidy

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252"]
_SEPARATORS = [",", ";", "\t", "|", " "]
# The separator of a single column, which no text holds.
_NONE = "\x1f"
# What CleverCSV is shown, in characters.
_SAMPLE = 10_000
# What a byte of a table of numbers takes once it is split.
_CELL_BYTES = 20
_NO_TABLE = re.compile(
    r'[\x01-\x08\x0e-\x19]|\A\s*+(<(!doctype|\?xml|html|table)|\[?\s*+\{\s*+")', re.I
)
_SEPARATOR_LINE = re.compile(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', re.I)


def read_rows(raw: bytes, sep: str | None, encoding: str | None) -> tuple[Rows, str]:
    """And the separator."""
    sep = {r"\t": "\t", r"\s+": " "}.get(sep or "", sep)
    if sep is not None and (len(sep) != 1 or sep in '"\r\n\0'):
        raise DataError(f"sep must be one character, or ' ' for any whitespace, not {sep!r}.")
    check_room(_CELL_BYTES * len(raw) / 8, "Its cells", "Save the table as Parquet.", DataError)
    text = re.sub(r"\r\n?", "\n", tidy(_decoded(raw, encoding)))
    if _NO_TABLE.search(text[:_SAMPLE]):
        raise DataError(
            "It is compressed, or in a format that is not read, such as HTML, JSON or R's own. "
            "Unpack it, or export the table as CSV."
        )
    # These lines are blanked, not removed, to keep the numbers of the others.
    text = re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text
    if declared := _SEPARATOR_LINE.match(text):
        text, sep = text[declared.end() :], sep or declared[1]
    sep, escape = _dialect(text, sep)
    text = text.replace('\\"', '""') if escape == "\\" else text
    rows = _split(re.sub(r'"(?<!"")NA"(?!")', f'"{QUOTED_NA}"', text), sep)
    if rows.has_quotes and sep != "," and _has_row_names(rows):
        rows.cells[0] = ("", *rows.cells[0])
    return rows, sep


def _decoded(raw: bytes, encoding: str | None) -> str:
    from charset_normalizer import from_bytes

    if encoding is None:
        # Its ranking is made for prose. It would refuse units and symbols, or garble valid UTF-8.
        found = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=100)
        names = [name for each in found for name in each.could_be_from_charset]
        encoding = names[0] if names and "utf_8" not in names else "utf-8-sig"
    try:
        text = raw.decode(encoding)
        text.encode()  # a wrong encoding may leave half a character
    except (LookupError, UnicodeError) as error:
        raise DataError(
            f"It is not text in that encoding ({error}). Pass the file's encoding=, or save the "
            "table as CSV in UTF-8; if it is compressed, unpack it."
        ) from None
    return text


def _dialect(text: str, sep: str | None) -> tuple[str, str]:
    """The separator, and what escapes a quote."""
    from clevercsv import Detector

    name, *rest = lines = [*filter(str.strip, text.lstrip()[:_SAMPLE].split("\n")[:200])] or [""]
    if not set(name) & {*_SEPARATORS, sep} and all(map(is_number, map(str.strip, rest))):
        return _NONE, ""  # its commas, if any, are decimal marks
    dialect = Detector().detect(
        "\n".join(lines), [sep] if sep else _SEPARATORS, method="consistency"
    )
    if dialect is not None:
        return sep or dialect.delimiter or _NONE, dialect.escapechar or ""
    if sep is None:
        raise DataError("What separates its cells is unclear. Pass sep=.")
    return sep, ""


def _split(text: str, sep: str) -> Rows:
    if sep == " ":
        text = re.sub(r'("[^"\n]*")|[ \t]+', lambda found: found[1] or " ", text)
        text = text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=sep != " ")
    rows, first = Rows([], [], "line", text.startswith('"')), 0
    try:
        for cells in reader:
            spanned = lines[first : reader.line_num]
            if len(spanned) > 1 and _are_rows(spanned, cells, sep):
                raise csv.Error("it would take in the rows that follow")
            if any(row := tuple(map(str.strip, cells))):  # lists would keep the collector busy
                rows.cells.append(row)
                rows.lines.append(first + 1)
            first = reader.line_num
    except csv.Error as error:
        raise DataError(
            f"A cell on line {first + 1} does not end: {error}. Close or remove any stray quote, "
            'and write a quote inside a quoted cell as "".'
        ) from None
    return rows


def _are_rows(lines: list[str], like: list[str], sep: str) -> bool:
    """Two stray quotes make valid CSV, in which the rows between them are one cell."""
    rows = [each.rstrip("\n").split(sep) for each in lines if each.strip()]
    with_numbers = sum(any(map(is_number, row)) for row in rows)
    are_wide = all(len(row) >= max(len(like) - 1, min(len(like), 2)) for row in rows)
    return are_wide and with_numbers >= min(2, len(rows), 2 * any(map(is_number, like)))


def _has_row_names(rows: Rows) -> bool:
    """R's write.table starts each row with its name, and the header with no blank for it."""
    names, *body = rows.cells or [()]
    is_longer = all(len(row) == len(names) + 1 for row in body)
    return is_longer and len({row[0] for row in body}) == len(body) and any(r[-1] for r in body)
