"""Cells to values: which columns are numbers, under which decimal mark, and what is missing."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.data.reading.grid import Grid
from bayesbetalink.data.reading.numbers import (
    OTHER_MARK,
    is_number,
    mark_of,
    read_plain,
    to_ascii,
    value_of,
)
from bayesbetalink.errors import DataError, DataWarning, count, warn


def _in_any_case(*words: str) -> frozenset[str]:
    letters = (zip(word.lower(), word.upper(), strict=True) for word in words)
    return frozenset("".join(spelling) for pairs in letters for spelling in product(*pairs))


_ALWAYS_MISSING = _in_any_case("", "n/a", "#n/a", "n.a.", "<na>") | {"NaN", "nan", "NAN", "NULL"}
# Among words these may be levels: NA is also Namibia, and None is also a treatment.
_MISSING = _ALWAYS_MISSING | _in_any_case("na", "nan", "null", "missing")
_MISSING |= {"None", ".", "?", "-", "--", "–", "—"}
_MONEY = re.compile(r"[-(]?[$€£¥] *-?[\d., ]+\)?|-?[\d., ]+[$€£¥]")
_LEADING_ZERO = re.compile(r"\n(0\d+)\n")


class Column(NamedTuple):
    """A column as its distinct cells, so that each is looked at once."""

    name: str
    body: Grid
    codes: np.ndarray
    cells: np.ndarray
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
        return f"{cell!r} ({self.body.place(rows)})"


def is_missing(cell: str) -> bool:
    """Tell whether a cell would be missing in a column of numbers."""
    return cell in _MISSING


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


def survey(name: str, cells: np.ndarray, body: Grid, missing: Collection[str] | None) -> Column:
    """Sort a column's cells into numbers, missing values and words."""
    codes, cells = pd.factorize(cells)
    spellings = _MISSING if missing is None else {"", *missing}
    absent = np.fromiter(map(spellings.__contains__, cells), dtype=bool, count=len(cells))
    if plain := read_plain(cells[~absent]):
        values, mark = plain
        marks = {mark: next(cell for cell in cells[~absent] if mark in cell)} if mark else {}
        return Column(name, body, codes, cells, absent, ~absent, marks, values)
    numeric = np.fromiter(map(is_number, cells), dtype=bool, count=len(cells)) & ~absent
    marks = {mark_of(cell): cell for cell in cells[numeric][::-1]}
    return Column(name, body, codes, cells, absent, numeric, marks, None)


def convert(
    columns: list[Column], decimal: str | None, usual_mark: str | None, missing_given: bool
) -> pd.DataFrame:
    """Give each column its type. `usual_mark` decides 1.234 when no cell in the file does."""
    numeric = [column for column in columns if column.numeric.any() and not column.words.any()]
    proven = {mark for column in numeric for mark in column.marks if mark in OTHER_MARK}
    values = {}
    for column in columns:
        if column.words.any() or not column.numeric.any():
            values[column.name] = _text(column, missing_given)
        else:
            values[column.name] = _numbers(column, _mark(column, decimal, proven, usual_mark))
    return pd.DataFrame(values)


def _mark(column: Column, decimal: str | None, proven: set[str], usual: str | None) -> str:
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
    evidence = own or proven or ({usual} & written if len(written) == 1 else set())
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
    return _strings(column, column.missing)


def _check_percentages(column: Column, values: np.ndarray) -> None:
    percent = np.array([cell.endswith(("%", "％")) for cell in column.cells]) & column.numeric
    bare = column.numeric & ~percent & (values != 0)
    if percent.any() and bare.any():
        raise DataError(
            f"Column {column.name!r} mixes {column.quote(column.cells[percent][0])} with "
            f"{column.quote(column.cells[bare][0])}. Write a percent sign on all cells or on none."
        )


def _text(column: Column, missing_given: bool) -> np.ndarray:
    name, cells, words = column.name, column.cells, column.cells[column.words]
    if column.mostly_numbers:
        others = f" and {count(len(words) - 1, 'other word')}" if len(words) > 1 else ""
        warn(
            f"Column {name!r} was left as text, because it holds {column.quote(words[0])}{others} "
            "among its numbers. Correct that, or list what means missing in missing=.",
            DataWarning,
        )
        return _strings(column, column.missing)
    absent = column.missing
    if not missing_given and (words.size or "None" in cells):
        absent = np.array([cell in _ALWAYS_MISSING for cell in cells])
    if absent.all():
        return np.full(len(column.codes), np.nan)
    if all(cell.lower() in ("true", "false") for cell in cells):
        return np.array([cell.lower() == "true" for cell in cells])[column.codes]
    if (kept := cells[column.missing & ~absent]).size:
        warn(
            f"Column {name!r} keeps {column.quote(kept[0])} as a level. If it means missing, pass "
            f"missing=[{kept[0]!r}]; if not, pass missing=[].",
            DataWarning,
        )
    _check_levels(column, words[:10_000])
    return _strings(column, absent)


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
        twin = seen.setdefault(unicodedata.normalize("NFKC", word).casefold().rstrip("."), word)
        if twin != word:
            warn(
                f"Column {column.name!r} keeps {column.quote(twin)} and {column.quote(word)} as "
                "different levels. If they are one, spell them alike.",
                DataWarning,
            )
            return


def _strings(column: Column, absent: np.ndarray) -> np.ndarray:
    cells = np.array(list(map(str, column.cells)), dtype=object)
    cells[absent] = np.nan
    return cells[column.codes]
