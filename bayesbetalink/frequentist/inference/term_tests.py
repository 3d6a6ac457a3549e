"""The test of each term of each submodel."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, check_choice, warn
from bayesbetalink.frequentist import sandwich
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests import terms, wald
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Statement
from bayesbetalink.frequentist.hypothesis_tests.statistics import NAMES
from bayesbetalink.frequentist.inference import intervals, questions, reml_tests, smooth_tests
from bayesbetalink.frequentist.inference.questions import Tester
from bayesbetalink.progress import Progress
from bayesbetalink.tables import noted

_TYPES = {
    2: "II: each term after all that do not contain it.",
    3: "III: each term at equal weights over the other factors' levels, and at numbers' means.",
}


class TermTests(NamedTuple):
    """By label, each term's row of the table; and its notes."""

    rows: dict[str, dict[str, Any]]
    notes: list[str]


def table(asked: Tester, name: str | None, hold_links: bool | str, type: int) -> pd.DataFrame:
    rows, notes = of(asked, name, hold_links, type)
    return noted(pd.DataFrame(list(rows.values()), list(rows)), notes)


def of(asked: Tester, name: str | None, hold_links: bool | str, type: int) -> TermTests:
    tester = questions.testable(asked)
    if type not in (2, 3):
        raise BetaLinkError(f"type must be the number 2 or 3, not {type!r}.")
    if name is None:
        name = questions.preferred(questions.fit_of(tester))
    else:
        check_choice("statistic", name, NAMES)
        tester = tester.by_likelihood()
    fitted = questions.fit_of(tester)
    if name in ("lr", "gradient"):
        fitted.likelihood.design.check_not_a_survey("That test", "Use test_terms() as it is.")
    if fitted.recipe.groups is not None and (name in ("lr", "gradient") or tester is not fitted):
        raise BetaLinkError(
            sandwich.ignoring_clusters("These tests", "Use fit.test_terms('wald').")
        )
    in_smooths, has_smooths = smooth_tests.replaced(fitted), bool(fitted.likelihood.design.smooths)
    removals = {
        k: v for k, v in terms.removals(fitted.problem, type).items() if k not in in_smooths
    }
    if not (removals or has_smooths):
        raise BetaLinkError("The model has only intercepts, so there is no term to test.")
    statements = {k: Statement(v.equations, without=v.relatives) for k, v in removals.items()}
    found = {label: _nothing_to_test(fitted) for label in removals}
    testable = [label for label, each in removals.items() if each.equations]
    with Progress(len(testable), "Tests") as progress:
        for label in progress.each(testable):
            found[label] = questions.one_test(tester, statements[label], name, hold_links)
            if removals[label].is_partial:
                found[label][1].append("Empty cells leave only some of its levels to compare.")
    rows = {label: row._asdict() for label, (row, _, _) in found.items()}
    of_scale = [] if hold_links is True else reml_tests.scale_notes(fitted)
    notes = [
        f"{questions.named(fitted, name)} tests of type {_TYPES[type]}",
        *of_scale,
        *_by_term({k: [n for n in said if n not in of_scale] for k, (_, said, _) in found.items()}),
    ]
    absorbable = [label for label in testable if removals[label].is_absorbable]
    if absorbable and fitted.estimate.converged and not fitted.is_reml:
        logit = questions.under_logit(fitted)
        notes.append(
            "An interaction depends on the link, so its test under the logit stands beside it."
        )
        for label in absorbable:
            row = questions.one_test(logit, statements[label], name, False)[0]
            rows[label] |= {"logit_statistic": row.statistic, "logit_pvalue": row.pvalue}
            notes += questions.absorbed(label, found[label][0], row.pvalue)
    if has_smooths:
        rows = smooth_tests.among_terms(fitted, rows)
        notes = [*notes[: len(notes) * bool(removals)], f"{smooth_tests.METHOD} Its df is its edf."]
    if doubts := _by_term({label: each for label, (_, _, each) in found.items()}):
        warn(" ".join(doubts), InferenceWarning)
    if (own := questions.fit_of(asked)) is not fitted:
        notes += intervals.from_the_mle(own)
    return TermTests(rows, notes)


def _nothing_to_test(fitted: Fitted) -> tuple[wald.Row | reml_tests.Row, list[str], list[str]]:
    row = reml_tests.UNDEFINED if fitted.is_reml else wald.Row(np.nan, 0, np.nan)
    return row, [questions.NO_CELLS], []


def _by_term(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, after the terms that it concerns unless it concerns all."""
    found = []
    for note in dict.fromkeys(note for each in notes.values() for note in each):
        labels = [label for label, each in notes.items() if note in each]
        found.append(note if len(labels) == len(notes) else f"{', '.join(labels)}: {note}")
    return found
