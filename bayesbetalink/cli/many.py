"""What the command line does with `--responses`: one model for each of many columns."""

import json
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import Any

import pandas as pd

from bayesbetalink.cli.factorial import Asked
from bayesbetalink.cli.printing import numbers, said_once, titled, with_flags
from bayesbetalink.errors import BetaLinkError, count, first_few
from bayesbetalink.many_fits import ManyFits
from bayesbetalink.tables import noted, notes_of

_SHOWN = 10


def matches(column: str, pattern: str) -> bool:
    column, pattern = column.casefold(), pattern.casefold()
    return column == pattern or fnmatchcase(column, pattern)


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


def as_json(many: ManyFits) -> str:
    result: dict[str, Any] = {
        key: {name: numbers(row) for name, row in getattr(many, key).iterrows()}
        for key in ("params", "bse")
    }
    result |= {"converged": many.converged.to_dict(), "problems": many.problems.to_dict("index")}
    return json.dumps(result, indent=2, allow_nan=False)


def as_report(many: ManyFits, tables: dict[str, Callable[[], pd.DataFrame]]) -> str:
    """For each term, the responses with the least p-values."""
    opening = f"{many.converged.sum():,} of {count(len(many), 'response')} converged."
    try:
        tests, shown = tables["many_term_tests.csv"](), []
    except BetaLinkError as error:
        return f"{opening} {with_flags(str(error))}"
    for term, own in tests.groupby(level="term", sort=False):
        found = f"{(own['qvalue'] < 0.05).sum():,} of {own['qvalue'].count():,}"
        least = own.droplevel("term").dropna(subset="pvalue").nsmallest(_SHOWN, "pvalue")
        title = f"{term}: q < 0.05 in {found} responses. The least p-values"
        shown.append(titled(title, noted(least, notes_of(tests))))
    return f"{opening}\n\n{said_once(shown)}"
