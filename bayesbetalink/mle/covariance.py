"""Covariances of the MLE, each as a root R with cov(θ) = R·Rᵀ.

A root keeps xᵀ·cov·x accurate when a column lies far from zero. A shape that is not interior is
held fixed: its row of R is zero.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..data.source import Source
from ..errors import BetaLinkError, check_choice
from ..likelihood.joint import Likelihood
from ..likelihood.submodel import jacobian
from .estimate import INTERIOR, Estimate

ROBUST = ("sandwich", "clustered")
COV_TYPES = ("expected", "observed", *ROBUST)


def check_request(source: Source, cov_type: str, groups: Any) -> np.ndarray | None:
    """Check the choice of covariance, and return each row's cluster if it needs them."""
    check_choice("cov_type", cov_type, COV_TYPES)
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


def covariance_root(
    likelihood: Likelihood,
    estimate: Estimate,
    cov_type: str = "expected",
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """The root on the scale of θ. `groups` holds each row's cluster, numbered from 0."""
    free, evaluation = interior(likelihood, estimate), estimate.evaluation
    root = information_root(
        evaluation.expected if cov_type == "expected" else evaluation.observed, free
    )
    if cov_type == "expected" and not np.isfinite(root).all():
        root[free] = _root_from_rows(likelihood, estimate.x, free)
    if cov_type in ROBUST:
        root = sandwiched(likelihood, estimate.x, root, groups)
    return likelihood.to_theta @ root


def interior(likelihood: Likelihood, estimate: Estimate) -> list[int]:
    """The elements of x that have Wald inference."""
    pairs = zip(likelihood.working_shapes, estimate.status, strict=True)
    held = [i for i, status in pairs if status != INTERIOR]
    return [i for i in range(likelihood.size) if i not in held]


def sandwiched(
    likelihood: Likelihood, x: np.ndarray, root: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """The root of the sandwich whose bread has this root, both in working coordinates."""
    if not np.isfinite(root).all():
        return root
    scores = root.T @ likelihood.row_scores(x)
    weights = 1.0 if likelihood.design.weights is None else likelihood.design.weights
    if groups is None:
        meat = (scores * weights) @ scores.T
    else:
        sums = np.array([np.bincount(groups, row * weights) for row in scores])
        meat = sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)
    values, axes = np.linalg.eigh(meat)
    return root @ (axes * np.sqrt(np.maximum(values, 0.0)))


def information_factors(likelihood: Likelihood, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W^½·J as two matrices with a column a row, whose outer products sum to K."""
    rows, weights = likelihood.rows(x), likelihood.design.weights
    terms, pairs = rows.terms, zip(likelihood.design.predictors, rows.jets, strict=True)
    mean, dispersion = (
        jacobian(predictor.basis, jet) * np.sqrt(1.0 if weights is None else weights)
        for predictor, jet in pairs
    )
    along_t = np.sqrt(terms.w_tt)
    along_s = np.sqrt(np.maximum(terms.w_ss - terms.w_ts**2 / terms.w_tt, 0.0))
    return (
        np.vstack([mean * along_t, dispersion * terms.w_ts / along_t]),
        np.vstack([0 * mean, dispersion * along_s]),
    )


def _root_from_rows(likelihood: Likelihood, x: np.ndarray, free: list[int]) -> np.ndarray:
    """The root of K⁻¹ by QR of W^½·J, for when φ differs so much by row that K itself is lost."""
    factor = np.hstack(information_factors(likelihood, x))[free]
    upper = np.linalg.qr(factor.T, mode="r")
    if not (np.abs(upper.diagonal()) > 1e-13 * np.linalg.norm(factor, axis=1)).all():
        return np.full_like(upper, np.nan)
    return lapack.dtrtri(upper)[0]


def on_params_scale(
    likelihood: Likelihood, theta: np.ndarray, root: np.ndarray, regular: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`params`, and a root of their covariance with NaN in the rows that are not regular."""
    powers = likelihood.powers
    params = theta ** (1 / powers)
    with np.errstate(all="ignore"):
        slopes = np.where(regular, params ** (1 - powers) / powers, np.nan)
        return params, root * slopes[:, None]
