"""Intervals and p-values that hold for a whole family of contrasts at once."""

from functools import partial

import numpy as np
import pandas as pd

from bayesbetalink.estimands import dunnett, studentized_range
from bayesbetalink.estimands.combined import Combinations
from bayesbetalink.estimands.uncertainty import (
    TESTED,
    Draws,
    EveryDraw,
    Uncertainty,
    Unconverged,
    Wald,
)
from bayesbetalink.tables import noted

ADJUSTMENTS = TUKEY, DUNNETT, HOLM, _ = "tukey", "dunnett", "holm", None


def table(
    uncertainty: Draws | Wald | EveryDraw, family: Combinations, alpha: float, adjust: str | None
) -> pd.DataFrame:
    """What cannot be estimated is not counted."""
    known = ~np.isnan(np.atleast_2d(family.value(uncertainty.theta))).any(axis=0)
    if adjust is None or known.sum() < 2 or isinstance(uncertainty, EveryDraw | Unconverged):
        return uncertainty.table([family], alpha, TESTED)
    if adjust == HOLM:
        found = uncertainty.table([family], alpha / known.sum(), TESTED)
        found.loc[known, "pvalue"] = holm(found["pvalue"].to_numpy()[known])
        return found
    if isinstance(uncertainty, Draws):
        return _by_largest(uncertainty, family, alpha)
    found = uncertainty.table([family], alpha, TESTED)
    if adjust == TUKEY:
        tail = partial(studentized_range.tail, k=len(np.unique(family.weights[known].indices)))
    else:
        log_tail = dunnett.log_tail(_correlations(uncertainty, family, known))
        tail = partial(studentized_range.studentized, log_tail=log_tail)
    degrees = found["df"].fillna(1.0).to_numpy() if "df" in found else np.inf
    ranges = np.sqrt(2) * (found["estimate"] / found["se"]).abs()
    reach = studentized_range.solved(tail, alpha, int(known.sum()), degrees) / np.sqrt(2)
    return found.assign(
        lower=found["estimate"] - reach * found["se"],
        upper=found["estimate"] + reach * found["se"],
        pvalue=tail(ranges, degrees=degrees),
    )


@np.errstate(all="ignore")
def _correlations(wald: Wald, family: Combinations, known: np.ndarray) -> np.ndarray:
    """A contrast that has no error counts as independent of the others."""
    covariance = wald.covariance(family)[np.ix_(known, known)]
    sds = np.sqrt(covariance.diagonal())
    found = covariance / np.outer(sds, sds)
    return np.where(np.isfinite(found), found, np.eye(len(sds)))


def holm(pvalues: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """One that is NaN is not counted."""
    from scipy.stats import false_discovery_control

    adjusted, known = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[known] = false_discovery_control(pvalues[known])
    return adjusted


@np.errstate(all="ignore")
def _by_largest(draws: Draws, family: Combinations, alpha: float) -> pd.DataFrame:
    """Tukey's or Dunnett's method without the normal: each draw's largest deviation, in errors."""
    values = family.value(draws.theta)
    estimate, se = draws.centre(family, values), values.std(axis=0, ddof=1)
    margin, beyond = np.zeros((2, len(se)))
    for errors, deviations in draws.deviations(family):
        largest = np.sort(np.nan_to_num(deviations).max(axis=1))
        margin = np.fmax(margin, errors * np.quantile(largest, 1 - alpha, method="weibull"))
        beyond = np.maximum(beyond, len(largest) - np.searchsorted(largest, abs(estimate) / errors))
    found = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    found["pvalue"] = np.where(se > 0, (1 + beyond) / (1 + len(values)), np.nan)
    frame = pd.DataFrame(draws.withheld(family, found), family.index)
    gaps = draws.of_gaps() if frame["se"].isna().any() else []
    return noted(frame, [*draws.caveats(alpha), *gaps, *draws.of_pvalues(sides=1)])


def describe(uncertainty: Uncertainty, family: str, adjust: str | None) -> list[str]:
    """`family` names the contrasts, as in "the 3 pairs"."""
    if isinstance(uncertainty, EveryDraw | Unconverged):
        return []
    if adjust is None:
        return [f"The intervals and p-values are not adjusted for {family}."]
    if adjust == HOLM:
        return [f"For {family}, the p-values are Holm's, and the intervals Bonferroni's."]
    return [
        f"The intervals and p-values hold for {family} at once, by {method(uncertainty, adjust)}."
    ]


def method(uncertainty: Uncertainty, adjust: str) -> str:
    if isinstance(uncertainty, Draws):
        return "the draws' largest deviation"
    return f"{adjust.capitalize()}'s method"
