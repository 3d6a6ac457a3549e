"""Cells to values: which columns are numbers, under which decimal mark, and what is missing."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError, DataWarning, count, warn
from bayesbetalink.readers.grid import Grid, excerpt, normalise
from bayesbetalink.readers.headers import Table
from bayesbetalink.readers.missing import (
    ALWAYS_MISSING,
    ERRORS,
    MISSING_AMONG_NUMBERS,
    is_missing,
)
from bayesbetalink.readers.numbers import (
    OTHER_MARK,
    is_number,
    mark_of,
    read_plain,
    to_ascii,
    value_of,
)

_MONEY = re.compile(r"[-(]?[$€£¥](?: *-)?[\d., ]+\)?|-?[\d., ]+[$€£¥]")
# What writers leave bare although they quote text: truth values, dates and times.
_NOT_TEXT = re.compile(r"true|false|\d{4}-\d\d-\d\d([ T][\d:.+Z-]+)?|\d\d:[\d:.]+", re.IGNORECASE)
_LEADING_ZERO = re.compile(r"\n(0\d+)\n")


class Column(NamedTuple):
    """A column as its distinct cells, so that each is looked at once."""

    name: str
    body: Grid
    codes: np.ndarray
    cells: np.ndarray
    quoted: np.ndarray  # For each row.
    missing: np.ndarray
    numeric: np.ndarray
    marks: dict[str, str]  # A cell for each answer of `mark_of`.
    plain: np.ndarray | None  # The values of the numeric cells, if they were read in bulk.

    @property
    def words(self) -> np.ndarray:
        """Which distinct cells are neither numbers nor missing."""
        return ~self.numeric & ~self.missing

    @property
    def mostly_numbers(self) -> bool:
        """Whether at least half of the cells that are not missing are numbers."""
        return self.numeric[self.codes].sum() >= max(self.words[self.codes].sum(), 1)

    def quote(self, cell: str) -> str:
        """Say a cell and where it is."""
        rows = np.flatnonzero((self.cells == cell)[self.codes])
        return f"{excerpt(cell)} ({self.body.place(rows)})"


def stray_words(column: pd.Series) -> pd.Series | None:
    """Find what keeps a column of text from being a column of numbers.

    Parameters
    ----------
    column : pandas.Series
        Text, or a mixture of text and numbers.

    Returns
    -------
    pandas.Series or None
        None for real text, in which under half of the cells that are not missing look like
        numbers. Otherwise the cells that are not numbers, under their own labels: empty when
        every cell is a number stored as text. Spellings of missing such as "NA" do not count
        towards the half, but are returned, since they too keep the column from being numeric.

    Examples
    --------
    >>> stray_words(pd.Series(["0.5", "0,7", "about 1"])).to_dict()
    {2: 'about 1'}
    >>> stray_words(pd.Series(["low", "high", "3"])) is None
    True
    """
    column = column.dropna()
    codes, distinct = pd.factorize(column.astype(str))
    cells = [cell.strip() for cell in distinct.tolist()]
    numeric, missing, filled = (
        np.fromiter(map(test, cells), dtype=bool)[codes] for test in (is_number, is_missing, bool)
    )
    if numeric.sum() < max((~numeric & ~missing).sum(), 1):
        return None
    return column[~numeric & filled]


def survey(table: Table, at: int, missing: Collection[str] | None) -> Column:
    """Sort a column's cells into numbers, missing values and words."""
    name, quoted, body = table.names[at], table.quoted[at], table.body
    codes, cells = pd.factorize(table.columns[at])
    spellings = MISSING_AMONG_NUMBERS if missing is None else {"", *missing}
    absent = np.fromiter(map(spellings.__contains__, cells), dtype=bool, count=len(cells))
    if plain := read_plain(cells[~absent]):
        values, mark = plain
        marks = {mark: next(cell for cell in cells[~absent] if mark in cell)} if mark else {}
        return Column(name, body, codes, cells, quoted, absent, ~absent, marks, values)
    numeric = np.fromiter(map(is_number, cells), dtype=bool, count=len(cells)) & ~absent
    marks = {mark_of(cell): cell for cell in cells[numeric][::-1]}
    return Column(name, body, codes, cells, quoted, absent, numeric, marks, None)


def convert(
    columns: list[Column], decimal: str | None, sep: str | None, missing_given: bool
) -> pd.DataFrame:
    """Give each column its type."""
    numeric = [column for column in columns if column.numeric.any() and not column.words.any()]
    proven = {mark for column in numeric for mark in column.marks if mark in OTHER_MARK}
    # Where missing values are bare, quotes keep a word such as "NA" from being one.
    bare_missing = any(map(_has_bare_missing, columns))
    all_quoted = columns[0].body.quoted.all()
    values = {}
    for column in columns:
        if not missing_given:
            _check_errors(column)
        if column.words.any() or not column.numeric.any():
            values[column.name] = _text(column, missing_given, bare_missing)
        else:
            if not missing_given and not all_quoted:
                _check_quoted_codes(column)
            values[column.name] = _numbers(column, _mark(column, decimal, proven, sep))
    return pd.DataFrame(values)


def _has_bare_missing(column: Column) -> bool:
    spelled = column.missing.copy()
    spelled[spelled] = column.cells[spelled].astype(bool)
    return bool(spelled.any() and (spelled[column.codes] & ~column.quoted).any())


def _check_errors(column: Column) -> None:
    if errors := [cell for cell in column.cells[column.missing] if cell in ERRORS]:
        others = f" and {count(len(errors) - 1, 'other')}" if len(errors) > 1 else ""
        warn(
            f"Column {column.name!r} holds the spreadsheet error {column.quote(errors[0])}"
            f"{others}, read as missing. Correct the formula, or list the error in missing=.",
            DataWarning,
        )


def _check_quoted_codes(column: Column) -> None:
    """Numbers that alone are quoted are the labels of a factor, and "None" may be another."""
    quoted = column.quoted
    if not quoted.any() or not quoted[column.numeric[column.codes]].all():
        return
    cells = column.cells[np.unique(column.codes[quoted & column.missing[column.codes]])]
    labels = [cell for cell in cells if cell not in ALWAYS_MISSING]
    if labels:
        warn(
            f"In column {column.name!r}, {column.quote(labels[0])} was read as missing, although "
            "it is quoted like a level. Pass missing= with the cells that are missing.",
            DataWarning,
        )


def _mark(column: Column, decimal: str | None, proven: set[str], sep: str | None) -> str:
    """Choose the decimal mark from the option, else the column, else the other columns."""
    name, marks = column.name, column.marks
    own = marks.keys() & OTHER_MARK.keys()
    if len(own) > 1:
        raise DataError(
            f"Column {name!r} mixes decimal marks: {column.quote(marks['.'])} and "
            f"{column.quote(marks[','])}. Use one throughout."
        )
    if decimal and OTHER_MARK[decimal] in own:
        raise DataError(
            f"Column {name!r} holds {column.quote(marks[OTHER_MARK[decimal]])}, which does not fit "
            f"decimal={decimal!r}. Correct the cell, or leave decimal out."
        )
    if decimal or "?" not in marks or column.plain is not None:
        return decimal or next(iter(own), ".")
    doubtful = [to_ascii(cell) for cell in column.cells[column.numeric] if mark_of(cell) == "?"]
    written = {"." if "." in cell else "," for cell in doubtful}
    evidence = own or proven
    # Semicolons come from locales in which 1.234 may well be thousands.
    if not evidence and written == {"."} and sep != ";":
        # Commas between the cells speak for a decimal point, unless 900 stands beside 1.200.
        if sep != "," or "" in marks:
            warn(
                f"In column {name!r}, {column.quote(marks['?'])} was read as "
                f"{value_of(marks['?'], '.'):g}, but its point may group thousands. Pass "
                "decimal='.' to confirm that, or decimal=',' if these are thousands.",
                DataWarning,
            )
        return "."
    if len(evidence) != 1:
        raise DataError(
            f"Column {name!r} holds {column.quote(marks['?'])}, which may be a decimal or "
            "thousands. Pass decimal=',' or decimal='.' to say which is the decimal mark."
        )
    mark = str(next(iter(evidence)))
    if grouped := next((cell for cell in doubtful if mark not in cell), None):
        warn(
            f"In column {name!r}, {grouped!r} was read as {value_of(grouped, mark):g}, since other "
            f"cells have the decimal mark {mark!r}. Pass decimal={mark!r} to confirm that.",
            DataWarning,
        )
    return mark


def _numbers(column: Column, mark: str) -> np.ndarray:
    cells, values = column.cells[column.numeric], np.full(len(column.cells), np.nan)
    if column.plain is not None:
        values[column.numeric] = column.plain
    else:
        values[column.numeric] = [value_of(cell, mark) for cell in cells]
        _check_percentages(column, values)
    if (values != np.trunc(values))[column.numeric].any():
        return values[column.codes]
    if code := _LEADING_ZERO.search("\n".join(["", *cells, ""])):
        warn(
            f"Column {column.name!r} was read as numbers, so {column.quote(code[1])} lost its "
            f"leading zero. If these are codes, write C({column.name}) in a formula.",
            DataWarning,
        )
    if any(cell.lstrip("+-").isdecimal() for cell in column.cells[np.abs(values) >= 2**53]):
        return _long_integers(column)
    return (values.astype(np.int64) if (np.abs(values) < 2**53).all() else values)[column.codes]


def _long_integers(column: Column) -> np.ndarray:
    """Keep every digit of numbers that a float would round, which are usually identifiers."""
    if not column.missing.any():
        with suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in column.cells], dtype=np.int64)[column.codes]
    warn(
        f"Column {column.name!r} was left as text, because a float would round "
        f"{column.quote(max(column.cells, key=len))}. Convert it if it is not an identifier.",
        DataWarning,
    )
    return _strings(column, column.missing[column.codes])


def _check_percentages(column: Column, values: np.ndarray) -> None:
    percent = np.array([cell.endswith(("%", "％")) for cell in column.cells]) & column.numeric
    bare = column.numeric & ~percent & (values != 0)
    if percent.any() and bare.any():
        raise DataError(
            f"Column {column.name!r} mixes {column.quote(column.cells[percent][0])} with "
            f"{column.quote(column.cells[bare][0])}. Write a percent sign on all cells or on none."
        )


def _text(column: Column, missing_given: bool, bare_missing: bool) -> np.ndarray:
    name, cells, words = column.name, column.cells, column.cells[column.words]
    if column.mostly_numbers:
        others = f" and {count(len(words) - 1, 'other word')}" if len(words) > 1 else ""
        warn(
            f"Column {name!r} was left as text, because it holds {column.quote(words[0])}{others} "
            "among its numbers. Correct that, or list what means missing in missing=.",
            DataWarning,
        )
        return _strings(column, column.missing[column.codes])
    absent = column.missing[column.codes]
    if not missing_given and (words.size or "None" in cells):
        absent = _missing_among_words(column, bare_missing)
    if absent.all():
        return np.full(len(column.codes), np.nan)
    if all(cell.lower() in ("true", "false") for cell in cells):
        return np.array([cell.lower() == "true" for cell in cells])[column.codes]
    _check_levels(column, words[:10_000])
    return _strings(column, absent)


def _missing_among_words(column: Column, bare_missing: bool) -> np.ndarray:
    """Tell which rows are missing in a column of text, where NA may be a level."""
    always = column.missing.copy()
    always[always] = [cell in ALWAYS_MISSING for cell in column.cells[always]]
    absent, doubtful = always[column.codes], (column.missing & ~always)[column.codes]
    if not doubtful.any():
        return absent
    quoted, words = column.quoted, column.words[column.codes]
    bare_words = column.cells[np.unique(column.codes[words & ~quoted])]
    text_is_quoted = words.any() and all(map(_NOT_TEXT.fullmatch, bare_words))
    # readr quotes a word only if it would otherwise be taken for a missing value.
    if text_is_quoted or (doubtful & quoted).any():
        absent |= doubtful & ~quoted
        doubtful &= quoted & (not bare_missing and not bare_words.size)
    if doubtful.any():
        kept = column.cells[column.codes[doubtful.argmax()]]
        warn(
            f"Column {column.name!r} keeps {column.quote(kept)} as a level. If it means missing, "
            f"pass missing=[{kept!r}]; if not, pass missing=[].",
            DataWarning,
        )
    return absent


def _check_levels(column: Column, words: np.ndarray) -> None:
    """Warn of text that would give a factor levels which nobody meant."""
    if words.size and all(map(_MONEY.fullmatch, words)):
        warn(
            f"Column {column.name!r} was left as text, because of the currency sign in "
            f"{column.quote(words[0])}. Remove the signs to use it as numbers.",
            DataWarning,
        )
    seen: dict[str, str] = {}
    for word in words:
        twin = seen.setdefault(normalise("NFKC", word).casefold().rstrip("."), word)
        if twin != word:
            warn(
                f"Column {column.name!r} keeps {column.quote(twin)} and {column.quote(word)} as "
                "different levels. If they are one, spell them alike.",
                DataWarning,
            )
            return


def _strings(column: Column, absent: np.ndarray) -> np.ndarray:
    cells = np.array(list(map(str, column.cells)), dtype=object)[column.codes]
    cells[absent] = np.nan
    return cells
