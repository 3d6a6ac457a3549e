"""Covariances of the MLE, each as a root R with cov(θ) = R·Rᵀ.

A root keeps xᵀ·cov·x accurate when a column lies far from zero. A shape that is not interior is
held fixed: its row of R is zero.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.frequentist.laplace_errors import around
from bayesbetalink.frequentist.optimise.maximise import INTERIOR, Estimate
from bayesbetalink.likelihood.laplace.likelihood import LaplaceLikelihood
from bayesbetalink.likelihood.objective import Objective

ROBUST = ("sandwich", "clustered")
# What a sandwich keeps of a variance of which it sees nothing, so that its root has an inverse.
_UNSEEN = 1e-12
COV_TYPES = ("expected", "observed", *ROBUST)


def check_request(source: Source, cov_type: str, groups: Any) -> np.ndarray | None:
    """Check the choice of covariance, and return each row's cluster if it needs them."""
    check_choice("cov_type", cov_type, COV_TYPES)
    if source.design.groups and (cov_type in ROBUST or groups is not None):
        raise BetaLinkError(
            "A sandwich needs a score for each row or cluster, and group terms tie the rows "
            "together. Leave out cov_type= and groups=, or else the group terms."
        )
    if (cov_type == "clustered") == (groups is None):
        raise BetaLinkError("cov_type='clustered' and groups= go together. Pass both or neither.")
    return None if groups is None else source.clusters(groups)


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


def covariance_root(
    objective: Objective,
    estimate: Estimate,
    cov_type: str = "expected",
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """The root on the scale of θ. `groups` holds each row's cluster, numbered from 0."""
    free, evaluation = interior(objective, estimate), estimate.evaluation
    if isinstance(objective, LaplaceLikelihood):
        marginal = objective.starting_at(estimate.effects)
        return around(marginal, estimate.theta, free, [], bool(estimate.infinite)).root
    information = evaluation.expected if cov_type == "expected" else evaluation.observed
    root = information_root(padded(information, estimate), free)
    if cov_type == "expected" and not np.isfinite(root).all():
        root[free] = root_from_rows(objective, estimate.x, free)
    if cov_type in ROBUST:
        root = sandwiched(objective, estimate.x, root, groups)
    return objective.layout.to_theta @ root


def interior(objective: Objective, estimate: Estimate) -> list[int]:
    """The elements of x that have Wald inference."""
    pairs = zip(objective.layout.working_shapes, estimate.status, strict=True)
    held = [i for i, status in pairs if status != INTERIOR]
    return [i for i in range(objective.layout.size) if i not in held]


def sandwiched(
    objective: Objective, x: np.ndarray, root: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """The root of the sandwich whose bread has this root, both in working coordinates."""
    if not np.isfinite(root).all():
        return root
    meat = objective.meat(x, root, groups)
    if groups is not None:
        meat *= (groups.max() + 1) / groups.max()
    values, axes = np.linalg.eigh(meat)
    return root @ (axes * np.sqrt(np.maximum(values, _UNSEEN)))


def root_from_rows(
    objective: Objective, x: np.ndarray, free: list[int], penalty: Any = 0.0
) -> np.ndarray:
    """The root of K⁻¹ by QR of W^½·J, for when φ differs so much by row that K itself is lost.

    The squares of `penalty` add to K's diagonal.
    """
    factor = np.hstack([*objective.information_factors(x), penalty * np.eye(len(x))])[free]
    upper = np.linalg.qr(factor.T, mode="r")
    if not (np.abs(upper.diagonal()) > 1e-13 * np.linalg.norm(factor, axis=1)).all():
        return np.full_like(upper, np.nan)
    return lapack.dtrtri(upper)[0]
