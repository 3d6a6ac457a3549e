"""Tests for a REML fit. None compares the restricted likelihoods of different mean models."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import BetaLinkError, DomainError
from bayesbetalink.estimands.estimand import two_sided
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimators.mle import hypotheses, mixture, small_sample, statistics, wald
from bayesbetalink.estimators.mle.covariance import interior
from bayesbetalink.estimators.mle.equations import Equation, labels_in, matrix_of
from bayesbetalink.estimators.mle.estimate import INTERIOR, UNIDENTIFIED, Estimate, restrict
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.estimators.mle.hypotheses import Statement
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.tables import noted, notes_of

SCALE_FREE = (
    "Where λ is free, a test of 0 takes the coefficient times its link's average slope, which does "
    "not change scale with λ. So it can reject where the coefficient's own interval holds 0."
)


class Row(NamedTuple):
    statistic: float
    df: int
    df_denom: float
    pvalue: float


_UNDEFINED = Row(np.nan, 0, np.nan, np.nan)


def _scale_loadings(fitted: Fitted) -> np.ndarray:
    """For each parameter, the loadings of the log of the slope that frees it of λ's scale."""
    likelihood, theta = fitted.likelihood, fitted.estimate.theta
    roles, found = likelihood.family.roles, np.zeros(fitted.root.T.shape)
    rows = Rows.of(fitted.problem, None, roles)
    for k, submodel in enumerate(likelihood.submodels):
        if {fitted.link_status[label] for label in submodel.shape_labels} - {UNIDENTIFIED}:
            weights = likelihood.family.rough_information(rows.outputs(theta, roles))[k]
            weights = np.full(len(rows.index), weights * likelihood.design.frequencies)
            gradient = _log_slope_gradient(rows, submodel.role, theta, weights)
            at = likelihood.layout.in_theta[submodel.role].coefficients
            found[:, at] = (gradient @ fitted.root)[:, None]
    return found


def _log_slope_gradient(rows: Rows, role: Role, theta: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Of the weighted regression of the output on η.

    The link's derivatives will not do: at a large λ they swing far more than the fitted values.
    """
    eta, jet = rows.arguments(role, theta)[0], rows.jet(role, theta)
    if not np.ptp(eta):
        return np.zeros(len(theta))
    run, rise = (values - np.average(values, weights=w) for values in (eta, jet.value))
    of_output = rows.gradient(role, jet.first)
    of_eta = rows.gradient(role, [np.full(len(eta), j == 0) for j in range(len(jet.first))])
    above, below = (of_output * run + of_eta * rise) @ w, 2 * of_eta * run @ w
    return above / (run * rise @ w) - below / (run**2 @ w)


@np.errstate(all="ignore")
def of_coefficients(fitted: Fitted) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each parameter's t for a value of 0, its degrees of freedom, and its p-value."""
    assert fitted.freedom is not None
    params = fitted.parameters.value(fitted.estimate.theta)
    loadings = fitted.loadings + params * _scale_loadings(fitted)
    t, degrees = params / np.linalg.norm(loadings, axis=0), fitted.freedom.degrees(loadings)
    return t, degrees, two_sided(t, degrees)


def row(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[str, Row, list[str]]:
    """The one test that suits the hypothesis: its name, its figures and its notes."""
    layout, tested = fitted.likelihood.layout, labels_in(statement.equations)
    is_separable = hypotheses.is_separable(fitted.likelihood, statement)
    if is_separable and any(each.label in tested for each in layout.spread_at.values()):
        ways = [("lr", _likelihood_ratio), ("lr", _by_mle)]
    elif is_separable and set(tested) & set(layout.shape_labels):
        ways = [("score", _score), ("lr", _by_mle)]
    else:
        ways = [("wald", _f)]
    name, found, notes = "wald", _UNDEFINED, list[str]()
    for name, way in ways:  # noqa: B007
        with suppress(DomainError):
            found, notes = way(fitted, statement, hold_links)
            if not np.isnan(found.statistic):
                break
    if not fitted.estimate.converged:
        return name, found._replace(pvalue=np.nan), ["The fit did not converge.", *notes]
    return name, found, notes


def table(fitted: Fitted, statement: Statement, hold_links: bool | str) -> pd.DataFrame:
    name, found, notes = row(fitted, statement, hold_links)
    opening = ["Kenward and Roger's F test, from this fit alone."] * (name == "wald")
    return noted(pd.DataFrame([found], [name]), [*opening, *notes])


def of_null(fitted: Fitted, null: hypotheses.Null) -> pd.DataFrame:
    """For one that brings a larger model of its own, with fixed links."""
    held = [Equation({null.objective.layout.labels[i]: 1.0}, v) for i, v in null.held.items()]
    return table(_as_fit(fitted, null.objective, null.estimate), Statement(held), False)


def _as_fit(fitted: Fitted, likelihood: Any, estimate: Estimate) -> Fitted:
    problem = replace(fitted.problem, likelihood=replace(likelihood, is_restricted=False))
    root, freedom = small_sample.uncertainty(likelihood, estimate)
    return Fitted(problem, estimate, root, fitted.recipe, freedom)


@np.errstate(all="ignore")
def _f(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    every = [*statement.equations, *(Equation({label: 1.0}) for label in statement.without)]
    size, labels = len(statement.equations), labels_in(every)
    likelihood, estimate, notes = hypotheses.with_links_held(
        fitted.likelihood, fitted.estimate, labels, hold_links
    )
    fitted = _as_fit(fitted, likelihood, estimate) if notes else fitted
    assert fitted.freedom is not None
    at, matrix = fitted.problem.labels.get_indexer(pd.Index(labels)), matrix_of(every, labels)
    distance = matrix @ fitted.parameters.value(estimate.theta)[at] - [e.value for e in every]
    loadings, scales = fitted.loadings[:, at] @ matrix.T, _scale_loadings(fitted)[:, at]
    for j, equation in enumerate(every):
        own = scales[:, matrix[j] != 0]
        # Only an equation within one submodel that equals 0 holds at any scale.
        if own.any() and not equation.value and (own == own[:, :1]).all():
            loadings[:, j] += distance[j] * own[:, 0]
            notes.append(SCALE_FREE)
    notes = [*dict.fromkeys(notes), *fitted.uncertainty.notes]
    if not np.isfinite(loadings).all():
        return Row(np.nan, size, np.nan, np.nan), [wald.UNDEFINED, *notes]
    distance, loadings = wald.given_the_rest(distance, loadings, size)
    scale, degrees = fitted.freedom.of_test(loadings)
    statistic = scale * wald.quadratic(distance, loadings.T @ loadings) / size
    return Row(statistic, size, degrees, special.fdtrc(size, degrees, statistic)), notes


def _score(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    """The fit under the null serves, since ℓ is far from quadratic in λ."""
    null = hypotheses.stated(fitted.likelihood, fitted.estimate, statement, hold_links)
    likelihood: Any = null.objective
    restricted, layout = restrict(likelihood, null.start, null.held), likelihood.layout
    own = dict(enumerate(null.estimate.status, layout.shapes.start))
    tested = [i for i in null.held if own.get(i) != UNIDENTIFIED]
    if not tested:
        return Row(0.0, 0, np.inf, np.nan), [statistics.NOTHING_TO_TEST]
    status = [
        restricted.link_status.get(layout.labels[i], INTERIOR if i in tested else UNIDENTIFIED)
        for i in own
    ]
    there = _within(likelihood, restricted.theta, restricted.estimate, status)
    around = small_sample.Around(likelihood, there)
    root = around.root(interior(likelihood, there))
    rows = around.to_theta[tested] @ root
    step, covariance = rows @ (around.score @ root), rows @ rows.T
    sides = np.array([statistics.side(likelihood, i, null.held[i]) for i in tested])
    statistic, weights = statistics.one_sided(
        wald.quadratic(step, covariance), step, covariance, sides
    )
    notes = ["A score test of λ, at the REML fit under the null, against χ².", *null.notes]
    notes += statistics.on_a_boundary(weights, len(tested))
    if not (restricted.estimate.converged and np.isfinite(statistic)):
        return _UNDEFINED, []
    return Row(statistic, len(tested), np.inf, mixture.tail(statistic, len(tested), weights)), notes


def _by_mle(fitted: Fitted, statement: Statement, hold_links: bool | str) -> tuple[Row, list[str]]:
    own = Statement(statement.equations)
    state = partial(hypotheses.stated, statement=own, hold_links=hold_links)
    found = fitted.by_likelihood().quiet_test(state, ["lr"])
    statistic, df, pvalue = (found[column].iloc[0] for column in ("statistic", "df", "pvalue"))
    why = "REML's own test is undefined here, so this is the likelihood ratio of the MLE's fits."
    return Row(statistic, df, np.inf, pvalue), [why, *notes_of(found)]


def _within(likelihood: Any, theta: np.ndarray, smaller: Estimate, status: list[str]) -> Estimate:
    """A smaller model's fit, as a point of the larger."""
    x = likelihood.layout.working(theta)
    x[likelihood.layout.working_shapes] = theta[likelihood.layout.shapes]
    return smaller._replace(x=x, theta=theta, status=tuple(status))


def _likelihood_ratio(
    fitted: Fitted, statement: Statement, hold_links: bool | str
) -> tuple[Row, list[str]]:
    """Of spreads, and any of the dispersion's parameters with them. λ₁ is held in both fits."""
    likelihood, tested = fitted.likelihood, labels_in(statement.equations)
    mean, dispersion = likelihood.submodel(MEAN), likelihood.submodel(DISPERSION)
    allowed = [each.label for each in likelihood.layout.spread_at.values()]
    if set(tested) - {*allowed, *dispersion.coefficient_labels, *dispersion.shape_labels}:
        raise BetaLinkError(
            "Restricted likelihoods of different mean models cannot be compared, so under REML "
            "group terms cannot be tested together with the mean's terms. Test them one after the "
            "other, or use model.fit()."
        )
    estimate, notes = fitted.estimate, ["The ratio of restricted likelihoods, against χ²."]
    for label in mean.shape_labels:
        likelihood, estimate, held = hypotheses.with_links_held(likelihood, estimate, tested, label)
        notes += held
    hold_links = hold_links not in mean.shape_labels and hold_links
    null = hypotheses.stated(likelihood, estimate, statement, hold_links)
    restricted = restrict(null.objective, null.start, null.held)
    fits: Any = (null.objective, null.estimate), (restricted.objective, restricted.estimate)
    full, smaller = (e.llf + small_sample.Around(of, e).adjustment.value for of, e in fits)
    # The fits do not quite maximise it over β, so a gain of nothing can fall just below 0.
    statistic = 2 * (full - smaller) if abs(full - smaller) > 1e-6 else 0.0
    statistic = max(statistic, 0.0) if statistic > -0.1 else np.nan
    df, weights = len(null.held), np.ones(1)
    if statistics.bounds_a_spread(null):
        df, weights = len({*null.held, *statistics.idle_correlations(null)}), np.full(2, 0.5)
    if not (restricted.estimate.converged and null.estimate.converged and statistic >= 0):
        return _UNDEFINED, []
    notes += [*null.notes, *statistics.on_a_boundary(weights, df)]
    return Row(statistic, df, np.inf, mixture.tail(statistic, df, weights)), notes
