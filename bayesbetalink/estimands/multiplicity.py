"""Intervals and p-values that hold for all the pairs of some means at once."""

import numpy as np
import pandas as pd

from bayesbetalink.estimands import studentized_range
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.uncertainty import TESTED, Draws, EveryDraw, Uncertainty, Unconverged
from bayesbetalink.tables import noted

ADJUSTMENTS = TUKEY, HOLM, _ = "tukey", "holm", None


def table(
    uncertainty: Uncertainty, pairs: Estimand, means: int, alpha: float, adjust: str | None
) -> pd.DataFrame:
    size = means * (means - 1) // 2
    if adjust is None or size == 1 or isinstance(uncertainty, EveryDraw | Unconverged):
        return uncertainty.table([pairs], alpha, TESTED)
    if adjust == HOLM:
        found = uncertainty.table([pairs], alpha / size, TESTED)
        return found.assign(pvalue=holm(found["pvalue"].to_numpy()))
    if isinstance(uncertainty, Draws):
        return _by_largest(uncertainty, pairs, alpha)
    found = uncertainty.table([pairs], alpha, TESTED)
    degrees = found["df"].fillna(1.0).to_numpy() if "df" in found else np.inf
    ranges = np.sqrt(2) * (found["estimate"] / found["se"]).abs()
    reach = studentized_range.critical(alpha, means, degrees) / np.sqrt(2)
    return found.assign(
        lower=found["estimate"] - reach * found["se"],
        upper=found["estimate"] + reach * found["se"],
        pvalue=studentized_range.tail(ranges, means, degrees),
    )


def holm(pvalues: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)


@np.errstate(all="ignore")
def _by_largest(draws: Draws, pairs: Estimand, alpha: float) -> pd.DataFrame:
    """Tukey's method without the normal: each draw's largest standardised deviation."""
    values = pairs.value(draws.theta)
    estimate, se = draws.centre(pairs, values), values.std(axis=0, ddof=1)
    margin, beyond = np.zeros((2, len(se)))
    for errors, deviations in draws.deviations(pairs):
        largest = np.sort(np.nan_to_num(deviations).max(axis=1))
        margin = np.fmax(margin, errors * np.quantile(largest, 1 - alpha, method="weibull"))
        beyond = np.maximum(beyond, len(largest) - np.searchsorted(largest, abs(estimate) / errors))
    found = {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    found["pvalue"] = np.where(se > 0, (1 + beyond) / (1 + len(values)), np.nan)
    frame = pd.DataFrame(draws.withheld(pairs, found), pairs.index)
    gaps = draws.of_gaps() if frame["se"].isna().any() else []
    return noted(frame, [*draws.caveats(alpha), *gaps, *draws.of_pvalues(sides=1)])


def describe(uncertainty: Uncertainty, means: int, adjust: str | None, within: bool) -> list[str]:
    if means == 2 or isinstance(uncertainty, EveryDraw | Unconverged):
        return []
    pairs = f"the {means * (means - 1) // 2:,} pairs{' of each subgroup' * within}"
    if adjust is None:
        return [f"The intervals and p-values are not adjusted for {pairs}."]
    if adjust == HOLM:
        return [f"For {pairs}, the p-values are Holm's, and the intervals Bonferroni's."]
    how = "the draws' largest deviation" if isinstance(uncertainty, Draws) else "Tukey's method"
    return [f"The intervals and p-values hold for {pairs} at once, by {how}."]
