"""Text that would become a factor whose levels nobody meant."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError, name_rows
from bayesbetalink.readers.cells import is_missing_number, is_number

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4}|\d\d?/\d\d?/\d\d|\d\d([-.])\d\d\4\d\d"
    rf"|\d\d?\.?[ -]?{_MONTH}[ -]?(\d\d)?\d\d|{_MONTH} \d\d?,? \d{{4}})([ T]\d\d?:\d\d.*)?"
    r"|(\d+ days?,? )?\d\d?:\d\d:\d\d[.\d]*",
    re.IGNORECASE,
)
_TIMES = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
# An amount with a currency, or a negative number as accountants write it.
_DECORATED = re.compile(r"[-(]?[$€£¥]-? ?[\d.,]+\)?|-?[\d., ]+[$€£¥]|\([\d.,]+\)|[\d.,]+-")


def check_not_times(column: pd.Series) -> None:
    """Of a column that is a term as it stands."""
    distinct = column.dropna().unique() if column.dtype == object else ()
    are_times = (
        isinstance(each, _TIMES | pd.Period) or (isinstance(each, str) and _DATE.fullmatch(each))
        for each in distinct
    )
    if column.dtype.kind in "mM" or (len(distinct) and all(are_times)):
        raise DataError(
            f"Column {column.name!r} holds dates or times. Convert it to a number, such as days "
            f"since the first; for a level at each value, write C({column.name})."
        )


def check_not_numbers(column: pd.Series) -> None:
    """Refuse text of which half or more is numbers, once what is missing is set aside."""
    codes, distinct = pd.factorize(column.astype(str))
    cells = [cell.strip() for cell in distinct.tolist()]
    numeric, decorated, missing, filled = (
        np.fromiter(map(test, cells), bool)[codes]
        for test in (is_number, _DECORATED.fullmatch, is_missing_number, bool)
    )
    if (numeric | decorated).sum() < max((~numeric & ~decorated & ~missing).sum(), 1):
        return
    cause = (
        f"holds numbers and also the text {words.iloc[0]!r} ({name_rows(words.index)}). Correct "
        "those cells, or list them in missing= as the file is read"
        if len(words := column[~numeric & filled])
        else "holds numbers stored as text, or codes such as 1.1 and 1.10. Write each number one "
        "way, or convert them with pandas.to_numeric"
    )
    raise DataError(f"Column {column.name!r} {cause}; if it is a factor, write C({column.name}).")


def check_no_twins(column: pd.Series, is_group: bool) -> None:
    """Refuse levels that differ only in case, width, padding or a final full stop."""
    seen: dict[str, str] = {}
    for level in (each for each in column.unique() if isinstance(each, str)):
        key = unicodedata.normalize("NFKC", level[:200]).casefold() + level[200:]
        if (twin := seen.setdefault(" ".join(key.split()).rstrip("."), level)) != level:
            rarer = min(twin, level, key=lambda each: (column == each).sum())
            cure = "" if is_group else f"write C({column.name}) or "
            raise DataError(
                f"Column {column.name!r} has both {twin!r} and {level!r} "
                f"({name_rows(column.index[column == rarer])}). If they are one level, spell them "
                f"alike; if they are two, {cure}make it a pandas Categorical."
            )
