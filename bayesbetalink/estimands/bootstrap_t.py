"""A bootstrap's intervals: the percentile one, widened to the symmetric bootstrap-t.

Percentiles alone double an estimator's bias, and take its errors as known. A refit's distance from
the estimate in its own standard errors has nearly the same distribution at any θ (Hall, 1988).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.uncertainty import Draws, Wald, too_few


@dataclass(frozen=True, eq=False)
class Calibrated(Wald):
    """The delta method, with critical values from the refits."""

    refits: np.ndarray = field(kw_only=True)
    roots: Sequence[np.ndarray] = field(kw_only=True)

    def pivots(self, estimand: Estimand) -> np.ndarray:
        """Each refit's |t|, for the estimate as the truth."""
        return self._once(Calibrated._pivots, estimand)

    def _pivots(self, estimand: Estimand) -> np.ndarray:
        loadings, rest = self.loadings(estimand)
        estimate, slope = estimand.straightened(estimand.value(self.theta))
        values, slopes = estimand.straightened(estimand.value(self.refits))
        errors = slope * np.hypot(np.linalg.norm(loadings, axis=0), np.sqrt(rest))
        if not np.any(rest):  # a refit's errors know nothing of the effects of our groups
            theirs = estimand.each_loadings(self.refits, self.roots)
            own = slopes * np.array([np.linalg.norm(each, axis=0) for each in theirs])
            errors = np.where(own > 0, own, errors)
        return np.abs(values - estimate) / errors

    def critical(self, estimand: Estimand, alpha: float) -> Any:
        return np.quantile(self.pivots(estimand), 1 - alpha, axis=0, method="weibull")

    def pvalues(self, estimand: Estimand, t: np.ndarray) -> np.ndarray:
        beyond = (self.pivots(estimand) >= np.abs(t)).sum(axis=0)
        return np.where(np.isnan(t), np.nan, (1 + beyond) / (1 + len(self.refits)))

    def degrees_of_variance(self, log_variance: Estimand) -> Any:
        return 2 / log_variance.value(self.refits).var(axis=0, ddof=1)

    def tails(self, log_variance: Estimand, alpha: float) -> Any:
        """The estimate understates a variance by as much as the refits understate its own."""
        bias = log_variance.value(self.refits).mean(axis=0) - log_variance.value(self.theta)
        z = special.ndtri(super().tails(log_variance, alpha))
        return np.maximum(
            special.ndtr(z * np.exp(-bias / 2 - 0.5 / self.degrees_of_variance(log_variance))),
            1e-15,
        )


@dataclass(frozen=True, eq=False)
class Refits(Draws):
    calibrated: Calibrated = field(kw_only=True)

    def caveats(self, alpha: float) -> list[str]:
        return [*self.notes, *too_few(len(self.theta), alpha, sides=1)]

    def deviations(self, estimand: Estimand) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield from super().deviations(estimand)
        yield self.calibrated.errors(estimand), self.calibrated.pivots(estimand)

    def _summary(
        self, piece: Estimand, alpha: float, columns: Sequence[str]
    ) -> dict[str, np.ndarray]:
        found = super()._summary(piece, alpha, columns)
        if "lower" in found:
            (other,) = self.calibrated._summaries(piece, alpha, columns)
            for name, wider in {"lower": np.fmin, "upper": np.fmax, "pvalue": np.fmax}.items():
                if name in found:
                    found[name] = np.where(
                        np.isnan(found[name]), np.nan, wider(found[name], other[name])
                    )
        return self.withheld(piece, found)

    def withheld(self, estimand: Estimand, found: dict[str, Any]) -> dict[str, Any]:
        """Every sample repeats the pattern that made a coefficient of the fit infinite."""
        return self.calibrated.withheld(estimand, found)

    def of_gaps(self) -> list[str]:
        return self.calibrated.of_gaps()
