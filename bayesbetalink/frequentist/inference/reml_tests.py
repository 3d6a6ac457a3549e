"""Tests for a REML fit. None compares the restricted likelihoods of different mean models."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import DomainError
from bayesbetalink.estimands.estimand import two_sided
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.frequentist import small_sample, verdicts
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests import (
    hypotheses,
    mixture,
    shape_test,
    statistics,
    wald,
)
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation, labels_in, matrix_of
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Statement
from bayesbetalink.frequentist.inference import coefficients
from bayesbetalink.frequentist.optimise.maximise import restrict
from bayesbetalink.links.holding import holding
from bayesbetalink.progress import Progress
from bayesbetalink.tables import noted


class Row(NamedTuple):
    statistic: float
    df: int
    df_denom: float
    pvalue: float


UNDEFINED = Row(np.nan, 0, np.nan, np.nan)
# F's p-value on the dispersion is checked below the first. No table prints one below the second.
_DOUBTED, _PRINTED = 0.01, 1e-4
_OVERSTATED = "Wald's test overstates the evidence here, so this is REML's likelihood ratio."


def row(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[str, Row, list[str]]:
    """The one test that suits the hypothesis: its name, its figures and its notes."""
    layout, tested = fitted.likelihood.layout, labels_in(statement.equations)
    is_separable = hypotheses.is_separable(fitted.likelihood, statement)
    if is_separable and any(each.label in tested for each in layout.component_at.values()):
        ways = [("lr", _likelihood_ratio), ("lr", _by_mle)]
    elif is_separable and set(tested) & set(layout.shape_labels):
        ways = [("score", _score), ("lr", _by_mle)]
        ways = [("score", _by_mle)] if fitted.recipe.groups else ways
    else:
        ways = [("wald", _f)]
        if is_separable and fitted.estimate.infinite:
            ways.append(("score" if fitted.recipe.groups else "lr", _by_mle))
    name, found, notes = "wald", UNDEFINED, list[str]()
    for name, way in ways:  # noqa: B007
        with suppress(DomainError):
            found, notes = way(fitted, statement, hold_links)
            if not np.isnan(found.statistic):
                break
    if not fitted.estimate.converged:
        return name, found._replace(pvalue=np.nan), [verdicts.NO_INFERENCE]
    if name == "wald" and (ratio := _instead_of_f(fitted, statement, found.pvalue)):
        return "lr", ratio, [_OVERSTATED]
    return name, found, notes


def _instead_of_f(fitted: Fitted, statement: Statement, pvalue: float) -> Row | None:
    """The likelihood ratio, where it finds ten times the p-value for the dispersion's terms.

    In a small sample ℓ can level off far from γ's estimate, as a few rows cease to matter.
    """
    likelihood = fitted.likelihood
    if fitted.recipe.groups is not None:
        return None
    if not pvalue < _DOUBTED or likelihood.nobs >= small_sample.PLENTY * likelihood.layout.size:
        return None
    rows = _rows_of(fitted, DISPERSION, statement.equations)
    moves_level = ~np.isclose(rows @ likelihood.design.constant_coefficients(DISPERSION), 0)
    if not rows.any(axis=1).all() or moves_level.any():
        return None
    with suppress(DomainError):
        found = _likelihood_ratio(fitted, statement, True)[0]
        return found if found.pvalue > max(10 * pvalue, _PRINTED) else None
    return None


def of_parameters(fitted: Fitted) -> tuple[pd.DataFrame, list[str]]:
    """Each parameter's test of 0, and a note on any that is not Wald's."""
    tests, notes = coefficients.tests(fitted), []
    if fitted.is_reml and not fitted.recipe.is_from_0_1:
        for label in fitted.likelihood.submodel(DISPERSION).coefficient_labels:
            t, _, pvalue = tests.loc[label]
            if found := _instead_of_f(fitted, Statement([Equation({label: 1.0})]), pvalue):
                tests.loc[label] = np.copysign(np.sqrt(found.statistic), t), np.inf, found.pvalue
                notes.append(f"{label}: {_OVERSTATED}")
    return tests, notes


def table(fitted: Fitted, statement: Statement, hold_links: bool | str) -> pd.DataFrame:
    with Progress(None, "Testing"):
        name, found, notes = row(fitted, statement, hold_links)
    whose = "The survey's" if fitted.recipe.groups else "Kenward and Roger's"
    opening = [f"{whose} F test, from this fit alone."] * (name == "wald")
    return noted(pd.DataFrame([found], [name]), [*opening, *notes])


def of_null(fitted: Fitted, null: hypotheses.Null) -> pd.DataFrame:
    """For one that brings a larger model of its own, with fixed links."""
    held = [Equation({null.likelihood.layout.labels[i]: 1.0}, v) for i, v in null.held.items()]
    larger: Any = null.likelihood
    converged = null.estimate.converged and fitted.estimate.converged
    return table(
        fitted.related(larger, null.estimate._replace(converged=converged)), Statement(held), False
    )


def scale_notes(fitted: Fitted) -> list[str]:
    return [note for role in fitted.scales for note in _scale_note(fitted, role)]


def _scale_note(fitted: Fitted, role: Role) -> list[str]:
    """On which scale a submodel's interactions and curves are tested, where λ leaves a choice."""
    if role not in fitted.bending:
        return []
    submodel, centres = fitted.likelihood.submodel(role), fitted.centres(role)
    held = holding(submodel.link, dict(enumerate(centres)))
    name = next((f"the {k}" for k, lam in held.nests.items() if tuple(lam) == held.lam), repr(held))
    if fitted.on_the_logit(role) is None:
        return [
            f"The {role.name}'s terms are tested under its fitted link: the data reject {name}."
        ]
    return [f"The {role.name}'s terms are tested under {name}, which the data do not reject."]


def _rows_of(fitted: Fitted, role: Role, equations: Sequence[Equation]) -> np.ndarray:
    """The equations' weights on one submodel's coefficients; zeros where one holds any others."""
    labels = fitted.likelihood.submodel(role).coefficient_labels
    inside = [each.weights.keys() <= set(labels) for each in equations]
    return matrix_of(equations, labels) * np.array(inside)[:, None]


@np.errstate(all="ignore")
def _f(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    every = [*statement.equations, *statement.without]
    size, labels = len(statement.equations), labels_in(every)
    likelihood, estimate, notes = hypotheses.with_links_held(
        fitted.likelihood, fitted.estimate, labels, hold_links
    )
    fitted = fitted.related(likelihood, estimate) if notes else fitted
    params, values = fitted.parameters.value(estimate.theta), np.array([e.value for e in every])
    distance = wald.Distance.to(every, likelihood.layout, params, fitted.loadings)
    if not distance.is_defined:
        return Row(np.nan, size, np.nan, np.nan), [wald.UNDEFINED, *fitted.uncertainty.notes]
    for role, scale in fitted.scales.items():
        rows = _rows_of(fitted, role, every)
        if not (own := rows.any(axis=1)).any():
            continue
        constants = coefficients.constants(scale, rows)
        # Only an equation that equals 0, and leaves η's level alone, holds at any scale.
        is_free = own & (values == 0) & (constants == 0)
        if (constants[own] == 0).any():
            notes += _scale_note(fitted, role)
        logit = fitted.on_the_logit(role) if is_free[own].all() else None
        if logit is not None and set(labels) <= set(logit.problem.labels):
            found, others = _f(logit, statement, False)
            return found, list(dict.fromkeys([*notes, *others]))
        if len(every) == 1:
            scaled = coefficients.scaled(fitted, role, rows)
            (t,), (degrees,) = scaled.t(values[0]), scaled.degrees
            return Row(t**2, 1, degrees, two_sided(t, degrees)), [*notes, *fitted.uncertainty.notes]
        gaps, loadings = distance
        loadings[:, is_free] = scale.path.freed(gaps[is_free], loadings[:, is_free], 0.0)
    distance = distance.given_the_rest(size)
    factor, degrees = fitted.freedom.of_test(distance.loadings)
    statistic = factor * distance.statistic / size
    found = Row(statistic, size, degrees, special.fdtrc(size, min(degrees, 1e9), statistic))
    return found, [*notes, *fitted.uncertainty.notes]


def _score(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    null = hypotheses.stated(fitted.likelihood, fitted.estimate, statement, hold_links)
    found = shape_test.score(null, restrict(null.likelihood, null.start, null.held))
    if not found.df:
        return Row(0.0, 0, np.inf, np.nan), [statistics.NOTHING_TO_TEST]
    notes = [
        "A score test of λ within its bounds, at the REML fit under the null, against χ².",
        *null.notes,
    ]
    notes += statistics.on_a_boundary(found.weights, found.df)
    return Row(found.statistic, found.df, np.inf, found.pvalue), notes


def _by_mle(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    mle = fitted.by_likelihood()
    statement = statement._replace(start=None)
    null = hypotheses.stated(mle.likelihood, mle.estimate, statement, hold_links)
    name, what = ("score", "score test") if mle.recipe.groups else ("lr", "likelihood ratio")
    found = statistics.tests(null, mle.recipe.cov_type, mle.recipe.groups, [name])
    statistic, df, pvalue = found.row(name)
    why = f"REML has no test of this, so it is the {what} of the MLE's fits."
    return Row(statistic, df, np.inf, pvalue), [why, *found.attrs["notes"]]


def _likelihood_ratio(
    fitted: Fitted, statement: Statement, hold_links: bool | str
) -> tuple[Row, list[str]]:
    """Of variance components and the dispersion's parameters. λ₁ is held in both fits."""
    likelihood, tested = fitted.likelihood, labels_in(statement.equations)
    mean, dispersion = likelihood.submodel(MEAN), likelihood.submodel(DISPERSION)
    allowed = [each.label for each in likelihood.layout.component_at.values()]
    if set(tested) - {*allowed, *dispersion.coefficient_labels, *dispersion.shape_labels}:
        return UNDEFINED, []
    estimate, notes = fitted.estimate, ["The ratio of restricted likelihoods, against χ²."]
    for label in mean.shape_labels:
        likelihood, estimate, held = hypotheses.with_links_held(likelihood, estimate, tested, label)
        notes += held
    hold_links = hold_links not in mean.shape_labels and hold_links
    null = hypotheses.stated(likelihood, estimate, statement, hold_links)
    restricted = restrict(null.likelihood, null.start, null.held)
    fits: Any = (null.likelihood, null.estimate), (restricted.likelihood, restricted.estimate)
    full, smaller = (of.around(e).value for of, e in fits)
    # The fits do not quite maximise it over β, so a gain of nothing can fall just below 0.
    statistic = 2 * (full - smaller) if abs(full - smaller) > 1e-6 else 0.0
    statistic = max(statistic, 0.0) if statistic > -0.1 else np.nan
    df, weights = len(null.held), np.ones(1)
    if statistics.bounds_a_component(null):
        df, weights = (
            len({*null.held, *statistics.unidentified_correlations(null)}),
            np.full(2, 0.5),
        )
    if not (restricted.estimate.converged and null.estimate.converged and statistic >= 0):
        return UNDEFINED, []
    notes += [*null.notes, *statistics.on_a_boundary(weights, df)]
    return Row(statistic, df, np.inf, mixture.tail(statistic, df, weights)), notes
