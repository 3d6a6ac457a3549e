"""What goes into the summaries."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..mle import verdicts
from .summary import Summary

if TYPE_CHECKING:
    from ..model import BetaModel
    from .fit import Fit

_COVARIANCES = {
    "expected": "expected information",
    "observed": "observed information",
    "sandwich": "sandwich",
    "clustered": "clustered sandwich",
    "laplace": "curvature of the log posterior",
}


class Recipe(NamedTuple):
    """How a fit was made."""

    method: str = "newton"
    cov_type: str = "expected"
    #: Each row's cluster, numbered from 0.
    groups: np.ndarray | None = None
    #: A line for each prior, if the estimate is regularised.
    priors: tuple[str, ...] = ()


def model_facts(model: BetaModel) -> dict[str, str]:
    likelihood = model._likelihood
    return {
        "Model": model._description,
        "Links": f"{likelihood.mean_link!r} (mean), {likelihood.dispersion_link!r} (dispersion)",
        "Observations": f"{likelihood.design.nobs:,}",
    }


def fit_facts(fit: Fit) -> dict[str, str]:
    recipe = fit._recipe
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


def fit_notes(fit: Fit) -> list[str]:
    likelihood, estimate = fit._likelihood, fit._estimate
    notes = verdicts.not_converged(likelihood, estimate)
    notes += verdicts.shapes_at_limits(likelihood, estimate)
    notes += verdicts.conditional(likelihood, estimate._replace(converged=True))
    notes += verdicts.blurred_unidentified(fit._blurred) + fit._sandwich_doubts
    return notes + verdicts.singular(fit._root, fit._recipe.cov_type)


def fit_summary(fit: Fit, alpha: float) -> Summary:
    table = pd.concat(
        [fit.params, fit.bse.rename("se"), fit.zvalues, fit.pvalues, fit.conf_int(alpha)], axis=1
    )
    status = fit._estimate.status
    if not fit._estimate.regular.all():
        others = "conditional" if fit._estimate.at_a_limit else ""
        marks = [others] * (len(table) - len(status))
        table["note"] = marks + [others if each == "interior" else each for each in status]
    notes = [f"lower and upper bound {100 * (1 - alpha):g}% Wald intervals."]
    if set(status) - {"unidentified"}:
        notes[0] += " Coefficients change scale with λ: report impact(), which does not."
    if fit._recipe.groups is not None:
        notes.append("ℓ, AIC, BIC and R²_G take the rows as independent; the errors do not.")
    title = "Beta regression by maximum likelihood"
    if fit._recipe.priors:
        title = "Beta regression, regularised: the posterior mode (MAP), not the MLE"
        notes += ["ℓ, AIC and BIC are evaluated at the regularised estimate.", *fit._recipe.priors]
    elif fit._recipe.method == "map":
        title += " (MAP under flat priors)"
    notes = fit_notes(fit) + fit.model._source.notes() + notes
    return Summary.of(table, title, model_facts(fit.model) | fit_facts(fit), notes)
