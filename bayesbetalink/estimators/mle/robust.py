"""Where a sandwich covariance cannot be trusted, and what cannot follow it."""

import numpy as np

from bayesbetalink.errors import first_few, name_rows
from bayesbetalink.estimators.mle.covariance import (
    ROBUST,
    information_root,
    interior,
    sandwiched,
)
from bayesbetalink.estimators.mle.estimate import Estimate
from bayesbetalink.likelihood.problem import Problem

# A sandwich that is expected to miss this share of a variance gives under half the true error.
_MOST_MISSED = 0.75


def doubts(
    problem: Problem, estimate: Estimate, cov_type: str, groups: np.ndarray | None
) -> list[str]:
    """A sandwich sees only residuals, and a row or cluster that is fitted exactly leaves none."""
    if cov_type not in ROBUST:
        return []
    likelihood, index = problem.likelihood, problem.source.index
    if groups is not None and groups.max() < likelihood.layout.size:
        return [
            f"{groups.max() + 1} clusters cannot determine the covariance of "
            f"{likelihood.layout.size} parameters, so some standard errors are far too small. Use "
            "another cov_type."
        ]
    root = information_root(estimate.evaluation.expected, interior(likelihood, estimate))
    if not np.isfinite(root).all():
        return []
    factors = [root.T @ each for each in likelihood.information_factors(estimate.x)]
    missed, axes = np.linalg.eigh(_missed(factors, groups))
    blind = axes[:, missed > _MOST_MISSED]
    if not blind.size:  # tied responses leave no residual either
        shrunk = np.linalg.lstsq(root, sandwiched(likelihood, estimate.x, root, groups))[0]
        axes, kept, _ = np.linalg.svd(shrunk)
        blind = axes[:, kept < 1e-4]
    if not blind.size:
        return []
    shares = np.sum([((blind.T @ each) ** 2).sum(axis=0) for each in factors], axis=0)
    loadings = likelihood.layout.to_theta @ root
    hit = ((loadings @ blind) ** 2).sum(axis=1) > 0.25 * (loadings**2).sum(axis=1)
    labels = first_few(np.array(likelihood.layout.labels)[hit]) or "some predictions"
    return [
        f"The {cov_type} errors of {labels} are far too small. They rest on "
        f"{name_rows(index[shares > 0.3 * shares.max()])}, where the fit leaves almost no "
        f"residual{'' if groups is None else ' between clusters'}. Merge rare levels, drop a term, "
        "or use another cov_type."
    ]


def _missed(factors: list[np.ndarray], groups: np.ndarray | None) -> np.ndarray:
    """Σ M², where each row or cluster holds the share M of the information, and Σ M = I.

    If the model is true, the sandwich's expectation is I − Σ M² in these coordinates.
    """
    if groups is None:
        return np.sum([(a * (a * b).sum(axis=0)) @ b.T for a in factors for b in factors], axis=0)
    from scipy import sparse

    members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    size = len(factors[0])
    columns = (members @ np.sum([each * each[k] for each in factors], 0).T for k in range(size))
    return sum((column.T @ column for column in columns), np.zeros((size, size)))


def ignoring_clusters(what: str, instead: str) -> str:
    return f"{what} would take the rows as independent, and this fit has clusters. {instead}"


def ignoring_sandwich(what: str, cov_type: str) -> list[str]:
    """A note for figures that rest on the beta model, as the fit's own errors do not."""
    note = f"{what} the beta model as true, unlike the fit's sandwich errors."
    return [note] if cov_type == "sandwich" else []
