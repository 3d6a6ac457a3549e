"""Catch rows that are not observations: units, repeated headers, footers and totals."""

import re

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError, DataWarning, warn
from bayesbetalink.readers.conversion import Column
from bayesbetalink.readers.grid import Grid

_TOTAL = re.compile(
    r"((grand |sub-?)?total(s|e|es)?|sum|summe|somme|suma|gesamt|totaal|mean|average|mittelwert)"
    r"( *[:(].*)?",
    re.IGNORECASE,
)


def check_words(columns: list[Column], body: Grid, missing_given: bool) -> None:
    """Reject a row that has words where the other rows have numbers."""
    if not missing_given and len(columns) > 1 and set(body.row(0)) <= {"-", "--", "–", "—"}:
        raise DataError(
            f"Below the header, {body.quote(0)} has only dashes. Delete it if it holds units or "
            "underlines the names, or list the dash in missing= if it is an observation."
        )
    numeric = [column for column in columns if column.mostly_numbers]
    if not any(column.words.any() for column in numeric):
        return
    words = np.sum([column.words[column.codes] for column in numeric], axis=0)
    numbers = np.any([column.numeric[column.codes] for column in numeric], axis=0)
    for column in numeric:
        for cell in filter(_TOTAL.fullmatch, column.cells[column.words]):
            raise DataError(f"The table holds a summary: {column.quote(cell)}. Delete that row.")
    if words[0] > 1 and not numbers[0]:
        raise DataError(
            f"Below the header, {body.quote(0)} has words in columns of numbers. Delete it if it "
            f"holds units, or pass header={body.lines[0]} if it holds the column names."
        )
    suspects = (words > 1) & ~numbers
    suspects[-1] |= words[-1] == body.sizes[-1] and len(columns) > 1
    if suspects.any():
        raise DataError(
            f"There are words in columns of numbers on {body.quote(int(suspects.argmax()))}. "
            "Delete it if it is a note or another header, or list the words in missing=."
        )


def check_ends(frame: pd.DataFrame, columns: list[Column], body: Grid) -> None:
    """Look for totals and notes at the ends of the table, where people put them."""
    numbers = frame.select_dtypes("number").to_numpy(dtype=float)
    last = len(frame) - 1
    for row in sorted({0, *range(max(last - 4, 0), last + 1)}):
        # A label that recurs is a level.
        labels = [
            column.cells[code]
            for column in columns
            if column.words[code := column.codes[row]] and (column.codes == code).sum() == 1
        ]
        labelled = any(map(_TOTAL.fullmatch, labels))
        if not labelled and row < last:
            continue
        sums, means = _summarises(numbers[row], numbers[:row] if row else numbers[1:])
        if labelled and (sums | means).any():
            raise DataError(f"The table holds a summary: {body.quote(row)}. Delete that row.")
        note = labels and len(body.row(row)) == 1 and len(columns) > 2
        if labelled or note or (row > 3 and sums.size > 1 and sums.all()):
            warn(
                f"The table includes {body.quote(row)}, which looks like a total or a note. "
                "Delete it if it is not an observation.",
                DataWarning,
            )


def _summarises(row: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which of a row's numbers are the sum, and which the mean, of the other rows."""
    given = np.isfinite(row) & (row != 0) & (len(others) > 1)
    row, others = row[given], others[:, given]
    with np.errstate(all="ignore"):
        total = np.nansum(others, axis=0)
        mean = total / np.isfinite(others).sum(axis=0)
        # Totals are often rounded.
        return np.isclose(row, total, 1e-3, 0), np.isclose(row, mean, 1e-3, 0)
