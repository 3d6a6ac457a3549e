"""The mixture of χ² of a statistic whose null lies on a boundary (Self & Liang, 1987)."""

from itertools import combinations

import numpy as np
from scipy import special


def _orthant(covariance: np.ndarray) -> float:
    """The probability that a centred normal vector is positive."""
    size = len(covariance)
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / scale / scale[:, None]
    if size <= 3:
        angles = np.arcsin(np.clip(correlation[np.triu_indices(size, 1)], -1, 1))
        return float((1 + 2 / np.pi * angles.sum()) / 2**size)
    from scipy.stats import multivariate_normal

    return float(
        multivariate_normal(cov=correlation, allow_singular=True, seed=0).cdf(np.zeros(size))
    )


def weights(covariance: np.ndarray) -> np.ndarray:
    """For j = 0, 1, …, the probability that exactly j of the estimates leave their boundary."""
    size, precision = len(covariance), np.linalg.inv(covariance)
    result = np.zeros(size + 1)
    for j in range(size + 1):
        for inside in combinations(range(size), j):
            bound = [i for i in range(size) if i not in inside]
            blocks = precision[np.ix_(inside, inside)], covariance[np.ix_(bound, bound)]
            result[j] += np.prod([_orthant(np.linalg.inv(block)) for block in blocks])
    return result


def tail(statistic: float, df: int, mixture: np.ndarray) -> float:
    """The p-value, where the last weight is that of χ² on `df` degrees of freedom."""
    if statistic == 0:
        return 1.0
    degrees = np.arange(df - len(mixture) + 1, df + 1)
    return float(mixture[degrees > 0] @ special.chdtrc(degrees[degrees > 0], statistic))


def one_sided(estimate: np.ndarray, covariance: np.ndarray, sides: np.ndarray) -> float:
    """The squared length of the estimate, projected onto the cone in which sides·value ≥ 0."""
    from scipy.optimize import lsq_linear

    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    bounds = np.where(sides > 0, 0.0, -np.inf), np.where(sides < 0, 0.0, np.inf)
    nearest = lsq_linear(whiten, whiten @ estimate, bounds, method="bvls").x
    return float(np.sum((whiten @ nearest) ** 2))
