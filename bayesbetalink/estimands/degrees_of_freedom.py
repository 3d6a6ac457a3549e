"""The delta method when the covariance is itself uncertain: t in place of z."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.uncertainty import Wald

# No t has heavier tails than this. Beyond it the approximation says only that nothing is known.
LEAST_DEGREES = 1.0


class KenwardRoger(NamedTuple):
    """How uncertain a covariance is, in the coordinates of its root's columns."""

    #: What each column was as a share of itself, before it was widened.
    shares: np.ndarray
    #: The covariance's change along each of some independent errors of the variance parameters.
    changes: np.ndarray
    #: Those errors, as columns of θ.
    errors: np.ndarray
    #: The observations less the mean's parameters, which no degrees of freedom exceed.
    most: float

    @np.errstate(all="ignore")
    def degrees(self, loadings: np.ndarray, rest: np.ndarray | float = 0.0) -> np.ndarray:
        """Satterthwaite's, for each column. `rest` is a further variance that is taken as known."""
        loadings = loadings * self.shares[:, None]
        variances = (loadings**2).sum(axis=0) + rest
        shifts = [((each @ loadings) * loadings).sum(axis=0) / variances for each in self.changes]
        return self.bounded(2 / np.square(shifts).sum(axis=0))

    def bounded(self, degrees: np.ndarray) -> np.ndarray:
        return np.fmax(np.fmin(degrees, self.most), LEAST_DEGREES)

    @np.errstate(all="ignore")
    def of_test(self, loadings: np.ndarray) -> tuple[float, float]:
        """For a test of all the columns: F's scale and denominator (Kenward & Roger, 1997)."""
        if (q := loadings.shape[1]) == 1:
            return 1.0, float(self.degrees(loadings)[0])
        basis = np.linalg.qr(loadings * self.shares[:, None])[0]
        changes = basis.T @ self.changes @ basis
        A1, A2 = np.sum(np.trace(changes, axis1=1, axis2=2) ** 2), np.sum(changes**2)
        g, B = ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2), (A1 + 6 * A2) / (2 * q)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        rho = (1 - A2 / q) ** 2 * (1 + c1 * B) / (q * (1 - c2 * B) ** 2 * (1 - c3 * B))
        degrees = 4 + (q + 2) / (q * rho - 1)
        scale = degrees * (1 - A2 / q) / (degrees - 2)
        if 4 < degrees <= self.most and 0.5 < scale < 2:
            return float(scale), float(degrees)
        # They match two moments of F, which it lacks at 4 or less. This is exact if theirs is.
        return 1.0, float(self.bounded(2 * q / A2))


class Degrees(Protocol):
    """How uncertain any covariance is, as `KenwardRoger` says it of REML's."""

    @property
    def errors(self) -> np.ndarray: ...

    def degrees(self, loadings: np.ndarray, rest: Any = 0.0) -> np.ndarray:
        """NaN where the covariance says nothing."""

    def bounded(self, degrees: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Student(Wald):
    freedom: Degrees = field(kw_only=True)

    def errors(self, estimand: Estimand) -> np.ndarray:
        loadings, rest = self.loadings(estimand)
        errors = np.hypot(np.linalg.norm(loadings, axis=0), np.sqrt(rest))
        return np.where(
            np.isnan(self.freedom.degrees(loadings, rest)) & (errors > 0), np.nan, errors
        )

    def degrees(self, estimand: Estimand) -> np.ndarray:
        return self.freedom.degrees(*self.loadings(estimand))

    def degrees_of_variance(self, log_variance: Estimand) -> np.ndarray:
        loadings = log_variance.loadings(self.theta, self.freedom.errors)
        return self.freedom.bounded(2 / (loadings**2).sum(axis=0))

    def columns(self, wanted: Sequence[str]) -> Sequence[str]:
        """Beside a p-value stand its degrees of freedom."""
        return [*wanted[:-1], "df", "pvalue"] if "pvalue" in wanted else wanted
