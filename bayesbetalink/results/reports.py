"""What goes into the summaries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.digits import p_equals
from bayesbetalink.estimands.groups.explained import Explained
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests.smooths import small_bases
from bayesbetalink.frequentist.inference import reml_tests, smooth_tests
from bayesbetalink.frequentist.verdicts import UNCORRECTED
from bayesbetalink.likelihood.covariance import ROBUST
from bayesbetalink.likelihood.estimate import BOUNDARY, INTERIOR, PINNED, UNIDENTIFIED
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
    if measured := _measured(source):
        facts["Response"] = measured
    if groups := source.design.groups:
        facts["Groups"] = ", ".join(dict.fromkeys(f"{g.count:,} of {g.name}" for g in groups))
    if likelihood.family.masses:
        at, weights = likelihood.response.places._asdict(), likelihood.response.copies
        counts = (
            f"{np.sum(weights * at[name]):,.0f} at {source.limits[name]:g}"
            for name in likelihood.family.masses
        )
        facts["Masses"] = f"{source.boundary}, with {' and '.join(counts)}"
    return facts


def _measured(source: Source) -> str:
    response, (*_, trials, resolution, name) = source.design.response, source.measurement
    if trials is not None:
        sizes = " to ".join(f"{n:,.0f}" for n in np.unique([trials.min(), trials.max()]))
        return f"beta-binomial counts out of {name} ({sizes}); means are of the share"
    if resolution is not None:
        return f"rounded to {resolution:g}"
    exact = np.sum(response.copies * (response.grain == 0)) if response.noun else 0
    return response.noun + f", of which {exact:,.0f} are exact" * bool(exact)


def fit_facts(fit: Fit) -> dict[str, str]:
    fitted = record_of(fit)
    recipe, covariance = fitted.recipe, _COVARIANCES[fitted.recipe.cov_type]
    if (clusters := recipe.groups) is None:
        covariance = "Kenward and Roger's" if fitted.is_reml else covariance
    elif clusters.strata is None:
        covariance += f", {clusters.size} clusters"
    else:
        strata = clusters.size - clusters.degrees
        covariance = f"linearisation, {clusters.size:,} clusters" + f" in {strata:,} strata" * (
            strata > 1
        )
    facts = {"Fit": _criteria(fit), "Converged": "yes" if fit.converged else "NO"}
    facts["Covariance"] = covariance
    if fitted.problem.source.design.smooths and fit.converged:
        rows = smooth_tests.table(fitted).itertuples()
        own = (f"{name}, edf {edf:.2f}, {p_equals(pvalue)}" for name, edf, _, pvalue in rows)
        facts["Smooths"] = "; ".join(own).replace(", p = nan", "")
    if fitted.has_groups:
        marginal, conditional, icc = Explained.of(fitted.problem).value(fitted.estimate.theta_u)
        facts["Explained"] = (
            f"R² {marginal:.4f} marginal, {conditional:.4f} conditional; ICC {icc:.4f}"
        )
    if fit.link_status:
        statuses = (f"{label} {status}" for label, status in fit.link_status.items())
        facts["Link status"] = ", ".join(statuses)
    return facts


def _criteria(fit: Fit) -> str:
    if record_of(fit).likelihood.response.is_survey:
        return "by pseudo-likelihood under sampling weights, so no ℓ, AIC or BIC"
    if (whose := record_of(fit).for_criteria) is None:
        return (
            "no ℓ, AIC or BIC, since the likelihood has no maximum"
            + " with these λ free" * bool(fit.link_status)
        )
    text = f"ℓ {fit.llf:.4f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}, R²_G {fit.r2:.4f}"
    if record_of(fit).recipe.estimator.is_mle:
        return text
    return f"{text}, at the {whose.recipe.estimator.noun}"


def _marks(fitted: Fitted) -> list[str]:
    """A word beside each parameter that is out of the ordinary."""
    estimate, others = fitted.estimate, "conditional" if fitted.for_errors.at_a_limit else ""
    positions = range(fitted.likelihood.layout.shapes.start)
    marks = [BOUNDARY if i in estimate.infinite else others for i in positions]
    for i, means in estimate.singular.items():
        marks[i] = BOUNDARY if means else UNIDENTIFIED
    return marks + [others if each == INTERIOR else each for each in estimate.status]


def fit_summary(fit: Fit, alpha: float) -> Summary:
    fitted = record_of(fit)
    tests, on_tests = reml_tests.of_parameters(fitted)
    table = pd.concat([fit.params, fit.bse.rename("se"), tests, fit.conf_int(alpha)], axis=1)
    if not fitted.estimate.regular.all():
        table["note"] = _marks(fitted)
    notes = [*fitted.notes, *on_tests, *reml_tests.scale_notes(fitted)]
    notes += small_bases(fitted.problem, fitted.estimate.theta_u) + fitted.problem.source.notes()
    if fitted.undetermined:
        labels = " or ".join(fitted.undetermined)
        notes.append(
            f"The data do not determine {labels}, nor the coefficients' scale: report impact()."
        )
    elif fitted.estimate.converged and set(fitted.estimate.status) - set(PINNED):
        notes.append("Coefficients change scale with λ: report impact(), which does not.")
    if not fitted.recipe.is_rough and (fitted.for_criteria or fitted).recipe.is_rough:
        notes.append(UNCORRECTED)
    if fitted.is_too_narrow:
        notes.append(TOO_NARROW)
    if fitted.recipe.groups is not None and not fitted.likelihood.response.is_survey:
        notes.append("ℓ, AIC, BIC and R²_G take the rows as independent; the errors do not.")
    if fitted.recipe.is_from_0_1 and (fitted.is_reml or fitted.recipe.cov_type in ROBUST):
        notes.append("These are the estimates and errors of version 0.1. Fit again for today's.")
    facts = model_facts(fitted.problem) | fit_facts(fit)
    if fitted.estimate.converged:
        how = ", which allows for λ's scale and so is not estimate/se" * bool(fitted.scales)
        facts["Intervals"] = f"{100 * (1 - alpha):g}%, by {'t' if fitted.freedom else 'Wald'}{how}"
    return Summary.of(table, fitted.recipe.estimator.title, facts, [*notes, *fitted.recipe.remarks])
