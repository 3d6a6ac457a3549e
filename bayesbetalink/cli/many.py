"""What the command line does with `--responses`: one model for each of many columns."""

from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import Any

import pandas as pd

from bayesbetalink.cli.factorial import Asked
from bayesbetalink.errors import BetaLinkError, first_few
from bayesbetalink.many_fits import ManyFits
from bayesbetalink.tables import noted, notes_of

_SHOWN = 10


def matches(column: str, pattern: str) -> bool:
    return column.casefold() == pattern.casefold() or fnmatchcase(
        column.casefold(), pattern.casefold()
    )


def chosen(data: pd.DataFrame, patterns: Sequence[str], is_term: Callable[[str], Any]) -> list[str]:
    """The columns that match, but for those that the design uses."""
    others = [name for name in data if not is_term(name)]
    found = {each: [name for name in others if matches(name, each)] for each in patterns}
    for pattern in (each for each, names in found.items() if not names):
        raise BetaLinkError(
            f"--responses {pattern!r} matches no column outside the formula. Those are: "
            f"{first_few(others) or 'none'}."
        )
    return list(dict.fromkeys(name for names in found.values() for name in names))


def tables(many: ManyFits, asked: Asked) -> dict[str, Callable[[], pd.DataFrame]]:
    """By the names of their files."""
    return {
        "many_params.csv": lambda: many.params,
        "many_bse.csv": lambda: many.bse,
        "many_problems.csv": lambda: many.problems,
        "many_term_tests.csv": cache(many.test_terms),
        "many_impacts.csv": partial(many.impact, group_effects=asked.group_effects, by=asked.by),
    }


def strongest(tests: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """For each term, a title and the responses with the least p-values."""
    found = []
    for term, own in tests.groupby(level="term", sort=False):
        title = (
            f"{term}: q < 0.05 in {(own['qvalue'] < 0.05).sum():,} of {own['qvalue'].count():,} "
            "responses. The least p-values"
        )
        least = own.droplevel("term").dropna(subset="pvalue").nsmallest(_SHOWN, "pvalue")
        found.append((title, noted(least, notes_of(tests))))
    return found
