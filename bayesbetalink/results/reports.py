"""What goes into the summaries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesbetalink.estimands.estimand import two_sided
from bayesbetalink.estimands.groups.explained import Explained
from bayesbetalink.estimators.mle import reml_tests
from bayesbetalink.estimators.mle.estimate import BOUNDARY, INTERIOR, UNIDENTIFIED
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.families.masses.shares import places
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.results.result import record_of
from bayesbetalink.results.summary import Summary

if TYPE_CHECKING:
    from bayesbetalink.results.fit import Fit

_COVARIANCES = {
    "expected": "expected information",
    "observed": "observed information",
    "sandwich": "sandwich",
    "clustered": "clustered sandwich",
    "laplace": "curvature of the log posterior",
}

TOO_NARROW = "In a sample this small, the intervals are likely too narrow. Use method='reml'."


def model_facts(problem: Problem) -> dict[str, str]:
    likelihood, source = problem.likelihood, problem.source
    links = ", ".join(f"{each.link!r} ({each.role.name})" for each in likelihood.linked)
    facts = {"Model": problem.description, "Links": links, "Observations": f"{likelihood.nobs:,}"}
    if groups := source.design.groups:
        facts["Groups"] = ", ".join(f"{len(each.levels):,} of {each.name}" for each in groups)
    if likelihood.family.masses:
        at = places(source.design.y)._asdict()
        counts = (
            f"{np.sum(source.design.frequencies * at[name]):,.0f} at {source.limits[name]:g}"
            for name in likelihood.family.masses
        )
        facts["Masses"] = f"{source.boundary}, with {' and '.join(counts)}"
    return facts


def fit_facts(fit: Fit) -> dict[str, str]:
    recipe = record_of(fit).recipe
    clusters = "" if recipe.groups is None else f", {recipe.groups.max() + 1} clusters"
    widened = ", widened after Kenward and Roger" * record_of(fit).is_reml
    facts = {
        "Fit": f"ℓ {fit.llf:.4f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}, R²_G {fit.r2:.4f}",
        "Converged": "yes" if fit.converged else "NO",
        "Covariance": _COVARIANCES[recipe.cov_type] + clusters + widened,
    }
    if (problem := record_of(fit).problem).source.design.groups:
        marginal, conditional, icc = Explained.of(problem).value(record_of(fit).estimate.theta)
        facts["Explained"] = (
            f"R² {marginal:.4f} marginal, {conditional:.4f} conditional; ICC {icc:.4f}"
        )
    if fit.link_status:
        facts["Link status"] = ", ".join(
            f"{label} {status}" for label, status in fit.link_status.items()
        )
    return facts


def coefficient_tests(fitted: Fitted) -> pd.DataFrame:
    """`z` and `pvalue`, or for REML `t`, `df` and `pvalue`, of the parameters that can be 0."""
    if fitted.is_reml:
        columns = dict(zip(("t", "df", "pvalue"), reml_tests.of_coefficients(fitted), strict=True))
    else:
        with np.errstate(all="ignore"):
            errors = np.linalg.norm(fitted.loadings, axis=0)
            z = fitted.parameters.value(fitted.estimate.theta) / errors
        columns = {"z": z, "pvalue": two_sided(z)}
    tested = np.zeros(len(fitted.root), bool)
    for role, span in fitted.likelihood.layout.in_theta.items():
        tested[span.coefficients] = not role.term
    tested &= fitted.estimate.regular
    masked = {name: np.where(tested, values, np.nan) for name, values in columns.items()}
    return pd.DataFrame(masked, fitted.problem.labels)


def fit_summary(fit: Fit, alpha: float) -> Summary:
    fitted = record_of(fit)
    parts = [fit.params, fit.bse.rename("se"), coefficient_tests(fitted), fit.conf_int(alpha)]
    table, status = pd.concat(parts, axis=1), fitted.estimate.status
    if not fitted.estimate.regular.all():
        others = "conditional" if fitted.for_errors.at_a_limit else ""
        coefficients = range(len(table) - len(status))
        marks = [BOUNDARY if i in fitted.estimate.infinite else others for i in coefficients]
        for i, means in fitted.estimate.singular.items():
            marks[i] = BOUNDARY if means else UNIDENTIFIED
        table["note"] = marks + [others if each == INTERIOR else each for each in status]
    kind = "t" if fitted.is_reml else "Wald"
    notes = [f"lower and upper bound {100 * (1 - alpha):g}% {kind} intervals."]
    if set(status) - {UNIDENTIFIED}:
        notes[0] += " Coefficients change scale with λ: report impact(), which does not."
        notes += [reml_tests.SCALE_FREE] * fitted.is_reml
    notes += [TOO_NARROW] * fitted.is_too_narrow
    if fitted.likelihood.design.groups:
        notes.append(
            "ℓ is the Laplace approximation, with the groups integrated out. The interval of an sd "
            "comes from its logarithm, and that of a correlation from Fisher's z."
        )
    if fitted.recipe.groups is not None:
        notes.append("ℓ, AIC, BIC and R²_G take the rows as independent; the errors do not.")
    if not fitted.recipe.estimator.is_mle:
        notes.append(f"ℓ, AIC and BIC are evaluated at the {fitted.recipe.estimator.noun}.")
    notes = [*fitted.notes, *fitted.problem.source.notes(), *notes, *fitted.recipe.remarks]
    facts = model_facts(fitted.problem) | fit_facts(fit)
    return Summary.of(table, fitted.recipe.estimator.title, facts, notes)
