"""Covariances, each as a root R with cov(θ) = R·Rᵀ.

A root keeps xᵀ·cov·x accurate when a column lies far from zero. A shape that is not interior is
held fixed: its row of R is zero.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.likelihood.estimate import INTERIOR, Estimate
from bayesbetalink.likelihood.layout import Layout

ROBUST = ("sandwich", "clustered")
COV_TYPES = ("expected", "observed", *ROBUST)


class Covariance(NamedTuple):
    root: np.ndarray
    #: Under REML a `KenwardRoger`, which says how uncertain the covariance is itself.
    kenward_roger: Any = None


class ScoreAt(NamedTuple):
    """What a score test needs, of the tested elements of θ under the null."""

    score: np.ndarray
    covariance: np.ndarray
    #: The same under any clusters' sandwich.
    robust: np.ndarray


def information_root(information: np.ndarray, free: list[int]) -> np.ndarray:
    """The root of the inverse of these rows and columns; NaN unless they are positive definite."""
    root = np.zeros((len(information), len(free)))
    if free:
        upper, failed = lapack.dpotrf(information[free][:, free])
        root[free] = np.nan if failed else lapack.dtrtri(upper)[0]
    return root


def padded(information: np.ndarray, estimate: Estimate) -> np.ndarray:
    """Towards an infinite coefficient it is 0, which rounding can make negative."""
    if not estimate.infinite:
        return information
    return information + 1e-14 * information.trace() * np.eye(len(information))


def interior(layout: Layout, estimate: Estimate) -> list[int]:
    """The elements of x that have Wald inference."""
    pairs = zip(layout.working_shapes, estimate.status, strict=True)
    held = [i for i, status in pairs if status != INTERIOR]
    return [i for i in range(layout.size) if i not in held]


def root_from_rows(factors: list[np.ndarray], free: list[int], penalty: Any = 0.0) -> np.ndarray:
    """The root of K⁻¹ by QR of W^½·J, for when φ differs so much by row that K itself is lost.

    K is Σ FFᵀ over the `factors`, and the squares of `penalty` add to its diagonal.
    """
    factor = np.hstack([*factors, penalty * np.eye(len(factors[0]))])[free]
    upper = np.linalg.qr(factor.T, mode="r")
    if not (np.abs(upper.diagonal()) > 1e-13 * np.linalg.norm(factor, axis=1)).all():
        return np.full_like(upper, np.nan)
    return lapack.dtrtri(upper)[0]
