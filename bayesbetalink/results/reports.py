"""What goes into the summaries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesbetalink.estimators.mle.estimate import INTERIOR, UNIDENTIFIED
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


def model_facts(problem: Problem) -> dict[str, str]:
    links = problem.likelihood.links.items()
    return {
        "Model": problem.description,
        "Links": ", ".join(f"{link!r} ({role.name})" for role, link in links),
        "Observations": f"{problem.likelihood.nobs:,}",
    }


def fit_facts(fit: Fit) -> dict[str, str]:
    recipe = record_of(fit).recipe
    clusters = "" if recipe.groups is None else f", {recipe.groups.max() + 1} clusters"
    facts = {
        "Fit": f"ℓ {fit.llf:.4f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}, R²_G {fit.r2:.4f}",
        "Converged": "yes" if fit.converged else "NO",
        "Covariance": _COVARIANCES[recipe.cov_type] + clusters,
    }
    if fit.link_status:
        facts["Link status"] = ", ".join(
            f"{label} {status}" for label, status in fit.link_status.items()
        )
    return facts


def fit_summary(fit: Fit, alpha: float) -> Summary:
    table = pd.concat(
        [fit.params, fit.bse.rename("se"), fit.zvalues, fit.pvalues, fit.conf_int(alpha)], axis=1
    )
    fitted = record_of(fit)
    status = fitted.estimate.status
    if not fitted.estimate.regular.all():
        others = "conditional" if fitted.estimate.at_a_limit else ""
        marks = [others] * (len(table) - len(status))
        table["note"] = marks + [others if each == INTERIOR else each for each in status]
    notes = [f"lower and upper bound {100 * (1 - alpha):g}% Wald intervals."]
    if set(status) - {UNIDENTIFIED}:
        notes[0] += " Coefficients change scale with λ: report impact(), which does not."
    if fitted.recipe.groups is not None:
        notes.append("ℓ, AIC, BIC and R²_G take the rows as independent; the errors do not.")
    if not fitted.recipe.estimator.is_mle:
        notes.append(f"ℓ, AIC and BIC are evaluated at the {fitted.recipe.estimator.noun}.")
    notes = [*fitted.notes, *fitted.problem.source.notes(), *notes, *fitted.recipe.remarks]
    facts = model_facts(fitted.problem) | fit_facts(fit)
    return Summary.of(table, fitted.recipe.estimator.title, facts, notes)
