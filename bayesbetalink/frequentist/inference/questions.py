"""From what users ask of a fit or its bootstrap to tables of tests, with their verdicts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.digits import p_equals
from bayesbetalink.errors import BetaLinkError, InferenceWarning, warn
from bayesbetalink.families.roles import MEAN
from bayesbetalink.frequentist import verdicts
from bayesbetalink.frequentist.fitted import LEVEL, Fitted
from bayesbetalink.frequentist.hypothesis_tests import (
    equations,
    hypotheses,
    statistics,
    terms,
    wald,
)
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Statement, StateNull
from bayesbetalink.frequentist.hypothesis_tests.statistics import NAMES, Tests
from bayesbetalink.frequentist.inference import intervals, nesting, reml_tests
from bayesbetalink.frequentist.inference.bootstrap import Resampled
from bayesbetalink.likelihood.estimate import UNIDENTIFIED
from bayesbetalink.links import Logit
from bayesbetalink.progress import Progress
from bayesbetalink.tables import also_noted, noted

_WORDS = {"lr": "Likelihood ratio", "wald": "Wald", "score": "Score", "gradient": "Gradient"}
_ACROSS = (
    "Only Wald's test is given: an equation ties submodels together, or ties a λ, an sd or a "
    "correlation to another parameter."
)
NO_CELLS = "Empty cells leave nothing of this term that can be estimated, and so nothing to test."
Tester = Fitted | Resampled


def fit_of(tester: Tester) -> Fitted:
    return tester if isinstance(tester, Fitted) else tester.fitted


def testable(tester: Tester) -> Tester:
    """A bootstrap's tests compare likelihoods, and so are those of the MLE."""
    fit_of(tester).check_without_priors("A test")
    return tester if isinstance(tester, Fitted) else tester.by_likelihood()


def _from_the_mle(asked: Tester, tester: Tester, table: pd.DataFrame) -> pd.DataFrame:
    if fit_of(asked) is fit_of(tester):
        return table
    return also_noted(table, intervals.from_the_mle(fit_of(asked)))


def _quiet_test(tester: Tester, state: StateNull, shown: Sequence[str]) -> Tests:
    if not isinstance(tester, Fitted):
        table: Any = tester.test(state)
        return Tests(table.to_dict("list"), table.attrs)
    null, recipe = state(tester.likelihood, tester.estimate), tester.recipe
    columns, attrs = statistics.tests(null, recipe.cov_type, recipe.groups, shown)
    if not tester.estimate.converged:
        return Tests(
            columns | {"pvalue": [np.nan] * len(NAMES)}, {"notes": [verdicts.NO_INFERENCE]}
        )
    return Tests(columns, attrs | {"notes": attrs["notes"] + tester.sandwich_doubts})


def _four_tests(tester: Tester, state: StateNull) -> pd.DataFrame:
    with Progress(None, "Testing"):
        table = _quiet_test(tester, state, NAMES).table()
    if doubts := table.attrs.pop("doubts", []):
        warn(" ".join(doubts), InferenceWarning)
    return table


def statement_of(fitted: Fitted, hypothesis: Any) -> Statement:
    if isinstance(hypothesis, Fitted):
        hypothesis.check_without_priors("A test")
        smaller = hypothesis if fitted.is_reml else hypothesis.by_likelihood()
        statement = nesting.statement(fitted, smaller)
        return statement if fitted.is_reml == smaller.is_reml else Statement(statement.equations)
    if not isinstance(hypothesis, Iterable):
        raise BetaLinkError(
            "A hypothesis names parameters, as in {'beta[x]': 0}, ['beta[x]'] or 'beta[x] = "
            "beta[z]', or is a smaller fit."
        )
    if not hasattr(hypothesis, "items"):
        hypothesis = dict.fromkeys([hypothesis] if isinstance(hypothesis, str) else hypothesis, 0.0)
    labels, found = fitted.likelihood.layout.labels, []
    removals = {} if set(hypothesis.keys()) <= set(labels) else terms.removals(fitted.problem)
    for text, value in hypothesis.items():
        hypotheses.check_value(text, value)
        if text in labels:
            own = [Equation({text: 1.0})]
        elif text in removals:
            if not (own := removals[text].equations):
                raise BetaLinkError(f"{text}: {NO_CELLS} Leave it out.")
        else:
            own = equations.parse(str(text), labels)
        found += [each._replace(value=each.value + float(value)) for each in own]
    if not found:
        raise BetaLinkError("The hypothesis is empty. Name a parameter, as in {'beta[x]': 0}.")
    return Statement(found)


def test(asked: Tester, hypothesis: Any, hold_links: bool | str) -> pd.DataFrame:
    fitted = fit_of(tester := testable(asked))
    statement = statement_of(fitted, hypothesis)
    if fitted.is_reml:
        return reml_tests.table(fitted, statement, hold_links)
    if hypotheses.is_separable(fitted.likelihood, statement):
        state = partial(hypotheses.stated, statement=statement, hold_links=hold_links)
        table = _four_tests(tester, state)
    elif tester is fitted:
        row, notes = _wald(fitted, statement, hold_links)
        frame = pd.DataFrame({"statistic": np.nan, "df": row.df, "pvalue": np.nan}, NAMES)
        frame.loc["wald"] = list(row)
        table = noted(frame, [_ACROSS, *notes])
    else:
        raise BetaLinkError(f"{_ACROSS} That null cannot be simulated, so use the fit's own test.")
    return _from_the_mle(asked, tester, also_noted(table, _beside_logit(fitted, statement, table)))


def _wald(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[wald.Row, list]:
    tested = equations.labels_in(statement.equations)
    likelihood, estimate, notes = hypotheses.with_links_held(
        fitted.likelihood, fitted.estimate, tested, hold_links
    )
    row = wald.row(likelihood, estimate, fitted.recipe, statement.equations, statement.without)
    if not fitted.estimate.converged:
        return row._replace(pvalue=np.nan), [verdicts.NO_INFERENCE]
    if np.isnan(row.statistic):
        notes.append(wald.UNDEFINED)
    return row, [*notes, *fitted.uncertainty.notes]


def preferred(fitted: Fitted) -> str:
    return "lr" if fitted.recipe.groups is None and not fitted.is_reml else "wald"


def named(fitted: Fitted, name: str) -> str:
    return "F" if fitted.is_reml and name == "wald" else _WORDS[name]


def one_test(
    tester: Tester, statement: Statement, name: str, hold_links: bool | str
) -> tuple[wald.Row | reml_tests.Row, list[str], list[str]]:
    """One statistic with its notes, and those of them that are doubts."""
    if isinstance(tester, Fitted) and tester.is_reml:
        return *reml_tests.row(tester, statement, hold_links)[1:], []
    if name == "wald" and isinstance(tester, Fitted):
        return *_wald(tester, statement, hold_links), []
    state = partial(hypotheses.stated, statement=statement, hold_links=hold_links)
    found = _quiet_test(tester, state, [name])
    return found.row(name), found.attrs["notes"], found.attrs.get("doubts", [])


def _row(table: pd.DataFrame, name: str) -> wald.Row:
    return wald.Row._make(table.loc[name, column] for column in wald.Row._fields)


def under_logit(fitted: Fitted) -> Fitted:
    likelihood = fitted.problem.likelihood.under({MEAN: Logit()})
    return Fitted.of(replace(fitted.problem, likelihood=likelihood), fitted.recipe)


def _beside_logit(fitted: Fitted, statement: Statement, table: pd.DataFrame) -> list[str]:
    """What a test of an interaction must add, where λ is free to take its place."""
    mean, tested = fitted.likelihood.submodel(MEAN), set(equations.labels_in(statement.equations))
    statuses = {fitted.link_status[label] for label in mean.shape_labels}
    if not fitted.estimate.converged or statuses <= {UNIDENTIFIED} or tested & {*mean.shape_labels}:
        return []
    labels = [
        label
        for label, each in terms.removals(fitted.problem).items()
        if each.is_absorbable and tested & set(equations.labels_in(each.equations))
    ]
    in_mean = (
        each for each in statement.equations if each.weights.keys() & mean.coefficient_labels
    )
    if not labels or any(each.value for each in in_mean):  # only 0 means the same under any link
        return []
    name = preferred(fitted) if np.isfinite(table["statistic"].iloc[0]) else "wald"
    if name not in table.index:
        return []
    row, _, _ = one_test(under_logit(fitted), Statement(statement.equations), name, False)
    return [
        f"An interaction depends on the link. Under the logit, the statistic "
        f"({named(fitted, name)}) is {row.statistic:.5g} ({p_equals(row.pvalue)}).",
        *absorbed(" and ".join(labels), _row(table, name), row.pvalue),
    ]


def absorbed(label: str, row: wald.Row | reml_tests.Row, logit: float) -> list[str]:
    # Without the term λ may run onto a plateau and not converge, which only overstates the gain.
    own = (
        special.chdtrc(row.df, np.maximum(row.statistic, 0)) if np.isnan(row.pvalue) else row.pvalue
    )
    return [
        f"The link has absorbed {label}: the logit needs that term ({p_equals(logit)}), and a "
        f"link of another shape fits about as well without it. That does not "
        "show that there is no interaction. Report impact(by=, differences=True), or fix the link."
    ] * bool(logit < LEVEL <= own)


def test_links(tester: Tester, null: str | tuple[str | None, str | None]) -> pd.DataFrame:
    fitted = fit_of(testable(tester))
    values, arguments = hypotheses.nested_links(fitted.likelihood, null)
    table = test(tester, values, False)
    return also_noted(table, [_verdict(table, arguments, preferred(fitted))])


def _verdict(table: pd.DataFrame, arguments: Mapping[str, str], name: str) -> str:
    links = " and the ".join(dict.fromkeys(arguments.values()))
    passed = ", ".join(f"{argument}={link!r}" for argument, link in arguments.items())
    if not table["df"].iloc[0]:
        return f"The {links} would have done, as these terms fit alike under any λ: pass {passed}."
    pvalues = table["pvalue"].reindex([name, "score"] if len(table) > 1 else table.index).dropna()
    if pvalues.empty:
        return f"These tests cannot say whether the {links} would have done: compare the two fits."
    evidence = f"{_WORDS[str(pvalues.index[0])].lower()} test, {p_equals(pvalues.iloc[0])}"
    if pvalues.iloc[0] < LEVEL:
        apart = ", or test each with a pair such as ('logit', None)" * (len(arguments) > 1)
        return f"The {links} would not have done ({evidence}): keep λ free{apart}."
    return f"The {links} would have done, as far as these data tell ({evidence}): pass {passed}."


def reset(asked: Tester) -> pd.DataFrame:
    fitted = fit_of(tester := testable(asked))
    if fitted.is_reml:
        return reml_tests.of_null(fitted, hypotheses.reset(fitted.likelihood, fitted.estimate))
    return _from_the_mle(asked, tester, _four_tests(tester, hypotheses.reset))
