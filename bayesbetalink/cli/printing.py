"""What the command line prints."""

from __future__ import annotations

import json
import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesbetalink.cli import factorial
from bayesbetalink.cli.factorial import Asked
from bayesbetalink.digits import as_text
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import record_of
from bayesbetalink.results.summary import Summary
from bayesbetalink.tables import notes_of

if TYPE_CHECKING:
    from bayesbetalink.results.posterior import Posterior

# The library's messages name Python arguments; here the cure is a flag.
_AS_FLAGS = {
    r"support=\((\w+), (\w+)\)": r"--support \1 \2",
    r"\b(boundary|zero|one|decimal|sep|encoding|sheet|header|footer)=('[^']*'|\d+)": r"--\1 \2",
    r"\bmissing=\[([^\]]*)\]": r"--missing \1",
    r"\b(support|zero|one|masses|decimal|sep|encoding|sheet|header|footer|missing)=": r"--\1",
    r"\b(trials|resolution|strata)=": r"--\1",
    r"\bsampling_weights=": "--sampling-weights",
    r"fit\(groups=\)": "--groups",
    r"[Tt]he table `problems`": "--out's many_problems.csv",
    r"model\.sample\(\)": "--sample",
    r"method='(\w+)'": r"--method \1",
    r"group_effects='(\w+)'": r"--group-effects \1",
    r"Choose other levels with by= or at=, or drop": "Choose subgroups with --by, or drop",
    r"Choose some, as in at=.*, or cut it": "Cut it",
    r"impact\(\), which does not": "the impacts, which do not",
    r"(?<=eport )impact\(\)": "the impacts",
    r" Pass hold_links=True[^.]*\.": " Fix the link with --link or --dispersion-link.",
    r"\bdispersion_link\b": "--dispersion-link",
}


def numbers(values: pd.Series) -> dict[str, float | None]:
    return {label: float(v) if math.isfinite(v) else None for label, v in values.items()}


def as_json(fit: Fit, post: Posterior | None) -> str:
    result: dict[str, Any] = {"params": numbers(fit.params), "bse": numbers(fit.bse)}
    result |= {
        "method": record_of(fit).recipe.estimator.method,
        "llf": llf if math.isfinite(llf := record_of(fit).llf) else None,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "link_status": fit.link_status,
    }
    result["notes"] = fit.summary().attrs["notes"]
    if post is not None:
        summary = post.summary()
        result["posterior"] = {name: numbers(column) for name, column in summary.items()} | {
            "notes": summary.attrs["notes"]
        }
    return json.dumps(result, indent=2, allow_nan=False)


def titled(title: str, table: pd.DataFrame) -> Summary:
    return Summary.of(as_text(table, missing=""), title, {}, notes_of(table))


def as_report(fit: Fit, post: Posterior | None, beside: Fit, asked: Asked) -> str:
    def by_method(title: str, table: pd.DataFrame) -> Summary:
        by = record_of(fit).recipe.estimator.method.upper()
        return titled(f"{title} ({by})", table)

    tables = [by_method(*each) for each in factorial.tables(fit, asked)]
    if post is None or asked.by:
        with suppress(BetaLinkError):  # if no term has one
            title = "Average impacts on the mean, with 95% intervals"
            tables.append(by_method(title, asked.impacts(fit)))
    first = [fit.summary()] if post is None else _side_by_side(beside, post, asked.group_effects)
    return said_once([*first, *tables])


def said_once(tables: list[Summary]) -> str:
    """The tables, with each note beneath the first that it concerns."""
    said: set[str] = set()
    for table in tables:
        notes = notes_of(table)
        table.attrs["notes"] = [with_flags(note) for note in notes if note not in said]
        said.update(notes)
    return "\n\n".join(map(str, tables))


def _side_by_side(fit: Fit, post: Posterior, group_effects: str) -> list[Summary]:
    def shortened(table: Summary, notes: list[str]) -> Summary:
        shown = table[[table.columns[0], "se", "median", "sd", "lower", "upper", "disagree"]]
        return Summary.of(shown, table.attrs["title"], table.attrs["facts"], notes)

    both = post.compare_mle(fit, group_effects=group_effects)
    posterior = "median, sd and the 95% interval from lower to upper are the posterior's."
    first, impacts = shortened(both, [posterior, *notes_of(both)]), both.impacts
    return [first] if impacts.empty else [first, shortened(impacts, notes_of(impacts))]


def with_flags(message: str) -> str:
    for pattern, flag in _AS_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return message
