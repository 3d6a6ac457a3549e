"""Rows that are not observations: units, repeated headers, notes and summaries."""

import re

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError
from bayesbetalink.readers.cells import Rows
from bayesbetalink.readers.conversion import Column

_SUMMARY = re.compile(
    r"((grand|overall|sub)[ -]?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|means?|average"
    r"|avg|median|mittelwert|moyenne|promedio|std|st\.? ?dev|standard deviation)\.?( *[:(].*)?",
    re.IGNORECASE,
)
# A summary stands first, or among this many rows at the end.
_LAST = 8


def check_words(columns: list[Column], body: Rows) -> None:
    """Refuse a row that has words where the other rows have numbers."""
    numeric = [column for column in columns if column.mostly_numbers]
    if not any(column.words.any() for column in numeric):
        return
    words = np.sum([column.words[column.codes] for column in numeric], axis=0)
    numbers = np.any([column.numeric[column.codes] for column in numeric], axis=0)
    if not (suspects := np.flatnonzero((words > 1) & ~numbers)).size:
        return
    if (row := int(suspects[0])) == 0:
        cure = f"Delete it if it holds units, or pass header={body.lines[0]} if it holds the names."
    else:
        cure = "Delete it if it is a note or another header, or list the words in missing=."
    raise DataError(f"There are words in columns of numbers on {body.quote(row)}. {cure}")


def check_ends(frame: pd.DataFrame, columns: list[Column], body: Rows) -> None:
    """Look for summaries and notes at the ends of the table, where people put them."""
    numbers, size = frame.select_dtypes("number").to_numpy(float), len(frame)
    counts = [np.bincount(column.codes) for column in columns]
    for row in [*range(max(size - _LAST, 1), size), 0]:
        own = [(each, each.codes[row], n) for each, n in zip(columns, counts, strict=True)]
        # A label that recurs is a level. A lone one stands out only if no others above it do.
        lone = [(c, code, n) for c, code, n in own if n[code] == 1 and not c.numeric[code]]
        labels = [c.cells[code] for c, code, _ in lone if c.words[code]]
        stands_out = any(
            c.words[code] if c.mostly_numbers else (n[c.codes[:row]] > 1).all()
            for c, code, n in lone
        )
        is_note = labels and len(columns) > 2 and sum(c != "" for c in body.cells[row]) == 1
        sums, means, fractions = _summarises(numbers[row], numbers[:row])
        # A whole number is the rounded mean of a few small ones by chance.
        evidence = (sums | (means & fractions)).sum() * (sums | means).all()
        if (
            any(map(_SUMMARY.fullmatch, labels))
            or (is_note and row == size - 1)
            or (sums.size > 1 and sums.all())
            or evidence >= (1 if stands_out else 3)
        ):
            cure = f"pass footer={size - row} to leave out the rows from there" if row else ""
            raise DataError(
                f"The table includes {body.quote(row)}, which looks like a summary or a note. "
                f"If it is, {cure or 'delete it'}; if it is an observation, pass footer=0."
            )


@np.errstate(all="ignore")
def _summarises(row: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which of a row's numbers are the others' sum, and which their mean; and which not whole."""
    given = np.isfinite(row) & (row != 0) & (len(others) > 3)
    row, others = row[given], others[:, given]
    decimals = (np.format_float_positional(each, 12).partition(".")[2] for each in row)
    rounding = 0.51 * 10.0 ** -np.array(list(map(len, decimals)))
    total = np.nansum(others, axis=0)
    mean = total / np.isfinite(others).sum(axis=0)
    return np.abs(row - total) <= rounding, np.abs(row - mean) <= rounding, rounding < 0.5
