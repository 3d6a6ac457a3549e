"""REML's covariance and degrees of freedom, after Kenward and Roger (1997)."""

from typing import NamedTuple

import numpy as np

from bayesbetalink.likelihood.covariance import Covariance
from bayesbetalink.likelihood.restricted.adjustment import Adjustment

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
    #: The observations less the mean's parameters, which no degrees of freedom exceed. Under a
    #: known precision there is no such limit.
    most: float

    @np.errstate(all="ignore")
    def degrees(self, loadings: np.ndarray, rest: np.ndarray | float = 0.0) -> np.ndarray:
        """Satterthwaite's, for each column. `rest` is a further variance that is taken as known."""
        loadings = loadings * self.shares[:, None]
        variances = (loadings**2).sum(axis=0) + rest
        shifts = (((each @ loadings) * loadings).sum(axis=0) / variances for each in self.changes)
        return self.bounded(2 / sum(map(np.square, shifts), np.zeros(len(variances))))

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


class WeightErrors(NamedTuple):
    """What independent errors of the variance parameters do to the mean's whitened covariance."""

    root: np.ndarray
    changes: np.ndarray
    #: The variance that estimated weights add. A covariance made of them falls short by as much.
    excess: np.ndarray

    @classmethod
    def of(cls, adjustment: Adjustment, root: np.ndarray) -> "WeightErrors":
        own = np.linalg.qr(root[adjustment.variance].T, mode="r").T
        own[len(own) - adjustment.smooths :] = 0.0
        changes = np.tensordot(own.T, adjustment.P, 1)
        return cls(own, changes, adjustment.products(own) - (changes @ changes).sum(axis=0))


def widened(
    root: np.ndarray, adjustment: Adjustment, to_theta: np.ndarray, nobs: int
) -> Covariance:
    """The covariance with this root, widened for the error of the variance parameters."""
    errors, into = WeightErrors.of(adjustment, root), adjustment.upper @ root[adjustment.mean]
    gains, turn = np.linalg.eigh(2 * into.T @ errors.excess @ into)
    shares, into = 1 / np.sqrt(1 + np.maximum(gains, 0.0)), into @ turn
    changes, in_theta = (
        into.T @ errors.changes @ into,
        to_theta[:, adjustment.variance] @ errors.root,
    )
    most = nobs - adjustment.spent if len(adjustment.variance) else np.inf
    uncertain = KenwardRoger(shares, changes, in_theta, most)
    return Covariance(to_theta @ root @ turn / shares, uncertain)


def unknown(size: int, rank: int) -> Covariance:
    nothing = np.ones(rank), np.zeros((1, rank, rank)), np.zeros((size, 1))
    return Covariance(np.full((size, rank), np.nan), KenwardRoger(*nothing, LEAST_DEGREES))
