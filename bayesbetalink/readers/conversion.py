"""Cells to values: which columns are numbers, under which decimal mark, and what is missing."""

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError
from bayesbetalink.readers.cells import (
    OTHER_MARK,
    PERHAPS_MISSING,
    QUOTED_NA,
    Cell,
    Rows,
    excerpt,
    is_missing,
    is_missing_number,
    is_number,
    mark_of,
    read_plain,
    spelled,
    to_ascii,
    value_of,
)

# No code is written like this, so 0.5 beside 0.50 is one value, though 1.1 beside 1.10 is two.
_MEASURED = re.compile(r"^[-+]|^0?[.,]|[.,]0|%")
_DASHES = {"-", "--", "–", "—"}


class Column(NamedTuple):
    """A column as its distinct cells, so that each is looked at once."""

    name: str
    body: Rows
    codes: np.ndarray
    cells: np.ndarray
    #: Which would be missing among numbers, and which are numbers.
    missing: np.ndarray
    numeric: np.ndarray
    #: A cell for each answer of `mark_of`.
    marks: dict[str, Cell]
    #: The values of the numeric cells, if they were read in bulk.
    plain: np.ndarray | None

    @classmethod
    def of(
        cls, name: str, cells: np.ndarray, body: Rows, missing: Collection[str] | None
    ) -> "Column":
        codes, cells = pd.factorize(cells)
        listed = {"", *(missing or ())}
        absent = _which(
            is_missing_number if missing is None else lambda c: spelled(c) in listed, cells
        )
        if plain := read_plain(cells[~absent]):
            marks = {mark: next(c for c in cells if mark_of(c) == mark) for mark in plain[1]}
            return cls(name, body, codes, cells, absent, ~absent, marks, plain[0])
        numeric = _which(is_number, cells) & ~absent
        marks = {mark_of(cell): cell for cell in cells[numeric][::-1]}
        return cls(name, body, codes, cells, absent, numeric, marks, None)

    @property
    def words(self) -> np.ndarray:
        """Which distinct cells are neither numbers nor missing."""
        return ~self.numeric & ~self.missing

    @property
    def is_numbers(self) -> bool:
        return bool(self.numeric.any() and not self.words.any())

    @property
    def mostly_numbers(self) -> bool:
        return self.numeric[self.codes].sum() >= max(self.words[self.codes].sum(), 1)

    def quote(self, cell: Cell) -> str:
        """Say a cell and where it is."""
        rows = np.flatnonzero((self.cells == cell)[self.codes])
        return f"{excerpt(cell)} ({self.body.place(rows)})"

    def as_text(self, absent: np.ndarray) -> np.ndarray:
        return np.where(absent, np.nan, np.array(list(map(spelled, self.cells)), object))[
            self.codes
        ]


def _which(test: Callable[[Any], Any], cells: np.ndarray) -> np.ndarray:
    return np.fromiter(map(test, cells), bool, len(cells))


def convert(
    columns: list[Column],
    decimal: str | None,
    sep: str | None,
    missing_given: bool,
    matters: Callable[[str], bool],
) -> pd.DataFrame:
    """A column that can be read in two ways stops this if it matters, and is otherwise text."""
    proven = {mark for each in columns if each.is_numbers for mark in each.marks} & {".", ","}
    has_bare_na, values = any("NA" in each.cells[each.missing] for each in columns), []
    for column in columns:
        try:
            if column.is_numbers:
                values.append(_numbers(column, _mark(column, decimal, proven, sep)))
            elif missing_given or column.mostly_numbers:
                values.append(_text(column, column.missing))
            else:
                values.append(_text(column, _missing_among_words(column, has_bare_na)))
        except DataError:
            if matters(column.name):
                raise
            values.append(column.as_text(column.cells == ""))
    return pd.DataFrame(dict(enumerate(values))).set_axis([each.name for each in columns], axis=1)


def _mark(column: Column, decimal: str | None, proven: set[str], sep: str | None) -> str:
    """The decimal mark: that of the option, else of the column, else of the other columns."""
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
    if decimal or own or "?" not in marks:
        return decimal or next(iter(own), ".")
    doubtful = [to_ascii(cell) for cell in column.cells[column.numeric] if mark_of(cell) == "?"]
    if not proven and sep == "," and not any("," in cell for cell in doubtful):
        proven = {"."}
    if len(proven) == 1:
        (mark,) = proven
        # Whoever writes 900 without decimals would write 1.2, and not 1.200.
        if not ("" in marks and any(mark in cell and cell.endswith("0") for cell in doubtful)):
            return mark
    raise DataError(
        f"Column {name!r} holds {column.quote(marks['?'])}, which may be a decimal or "
        "thousands. Pass decimal=',' or decimal='.' to say which is the decimal mark."
    )


def _numbers(column: Column, mark: str) -> np.ndarray:
    """Text if they are codes, which as numbers would merge or lose digits."""
    cells, values = column.cells[column.numeric], np.full(len(column.cells), np.nan)
    is_plain = column.plain is not None
    values[column.numeric] = column.plain if is_plain else [value_of(c, mark) for c in cells]
    if not is_plain:
        _check_percentages(column, values)
    if any(str(cell).lstrip("+-").isdecimal() for cell in column.cells[np.abs(values) >= 2**53]):
        whole = pd.to_numeric(pd.Series(column.cells), errors="coerce").to_numpy()
        is_whole = whole.dtype == np.int64 and len(set(whole)) == len(whole)
        return whole[column.codes] if is_whole else column.as_text(column.missing)
    if len(pd.unique(values[column.numeric])) < len(cells) and all(
        isinstance(cell, str) and cell.isascii() and not _MEASURED.search(cell) for cell in cells
    ):
        return column.as_text(column.missing)
    is_whole = ((values == np.trunc(values)) & (np.abs(values) < 2**53)).all()
    return values.astype(np.int64 if is_whole else float)[column.codes]


def _check_percentages(column: Column, values: np.ndarray) -> None:
    percent = _which(lambda cell: str(cell).endswith(("%", "％")), column.cells) & column.numeric
    bare = column.numeric & ~percent & (values != 0)
    if percent.any() and bare.any():
        raise DataError(
            f"Column {column.name!r} mixes {column.quote(column.cells[percent][0])} with "
            f"{column.quote(column.cells[bare][0])}. Write a percent sign on all cells or on none."
        )


def _text(column: Column, absent: np.ndarray) -> np.ndarray:
    if absent.all():
        return np.full(len(column.codes), np.nan)
    words = np.array([spelled(cell).lower() for cell in column.cells], object)
    if set(words) <= {"true", "false"}:
        return (words == "true")[column.codes]
    return column.as_text(absent)


def _missing_among_words(column: Column, has_bare_na: bool) -> np.ndarray:
    if not column.words.any():
        return column.missing
    absent = _which(is_missing, column.cells)
    words = set(map(spelled, column.cells[~absent]))
    doubtful = [cell for cell in column.cells[~absent] if str(cell).lower() in PERHAPS_MISSING]
    # Beside a bare NA, one in quotes is a level, as R writes them. Na is sodium.
    doubtful = [
        each for each in doubtful if each != "Na" and not (each == QUOTED_NA and has_bare_na)
    ]
    if "+" not in words:
        doubtful += sorted(words & _DASHES)
    are_codes = not column.body.has_quotes and all(re.fullmatch("[A-Z]{2}", w) for w in words)
    if are_codes and "NA" in column.cells and "NA" not in words:
        doubtful.append("NA")  # Namibia, or North America
    if doubtful:
        raise DataError(
            f"In column {column.name!r}, {column.quote(doubtful[0])} may be a level or missing. "
            f"Pass missing= with all the cells that mean missing, as in "
            f"missing=[{spelled(doubtful[0])!r}], or missing=[] for none."
        )
    return absent
