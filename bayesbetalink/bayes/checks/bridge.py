"""The marginal likelihood by bridge sampling (Meng and Wong, 1996), with its Monte Carlo error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.bayes.nuts.health import convergence
from bayesbetalink.bayes.nuts.sampling import Chains, Settings, draw, rounded, run_nuts
from bayesbetalink.bayes.priors.specification import Specification


class MarginalLikelihood(NamedTuple):
    log: float
    #: The standard error of `log`, after Frühwirth-Schnatter (2004).
    error: float


def marginal_likelihood(
    log_density: Callable[[np.ndarray], float],
    points: np.ndarray,
    rng: np.random.Generator,
    correlated: int | None = None,
) -> MarginalLikelihood:
    """The integral of a density, from draws of it shaped (chain, draw, dimension).

    The first half of each chain shapes a normal proposal, and the second half crosses the bridge.
    Where there are too many dimensions to learn, the proposal correlates only the first few.
    """
    half, size = points.shape[1] // 2, points.shape[2]
    training, draws = points[:, :half].reshape(-1, size), points[:, half:]
    centre, scales = training.mean(axis=0), training.std(axis=0, ddof=1)
    first = slice(correlated)
    root = np.linalg.cholesky(np.atleast_2d(np.corrcoef(training[:, first].T)))
    constant = np.log(root.diagonal()).sum() + np.log(scales * np.sqrt(2 * np.pi)).sum()

    def log_ratios(x: np.ndarray) -> np.ndarray:
        standard = (x - centre) / scales
        standard[:, first] = np.linalg.solve(root, standard[:, first].T).T
        log_proposal = -(standard**2).sum(axis=1) / 2 - constant
        return (
            np.nan_to_num([log_density(each) for each in x], nan=-np.inf, neginf=-np.inf)
            - log_proposal
        )

    at_draws = log_ratios(np.ascontiguousarray(draws).reshape(-1, size))
    proposals = rng.standard_normal((len(at_draws), size))
    proposals[:, first] = proposals[:, first] @ root.T
    at_proposals = log_ratios(centre + proposals * scales)

    def terms(log_z: float) -> tuple[np.ndarray, np.ndarray]:
        return special.expit(at_proposals - log_z), special.expit(log_z - at_draws)

    log_z = optimize.brentq(
        lambda z: np.subtract(*terms(z)).sum(), at_draws.min() - 500, at_draws.max() + 500
    )
    proposed, drawn = terms(log_z)
    ess = convergence(drawn.reshape(*draws.shape[:2], 1))["ess_bulk"].iloc[0]
    variance = (
        proposed.var() / proposed.mean() ** 2 / len(proposed)
        + drawn.var() / drawn.mean() ** 2 / ess
    )
    return MarginalLikelihood(float(log_z), float(np.sqrt(variance)))


def of_posterior(
    specification: Specification,
    chains: Chains | None,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Chains, MarginalLikelihood]:
    """A model's chains, sampled if none are given, and the integral of its density."""
    # With groups, only NUTS's own coordinates are near to normal.
    if specification.likelihood.design.random_terms:
        density = rounded(specification)
        drawn, points = draw(density, settings, rng, n_jobs, False)
        chains = chains or drawn
    else:
        chains = chains or run_nuts(specification, settings, rng, n_jobs, False)
        density, points = density_of(specification), chains.points
    size = specification.likelihood.layout.size
    return chains, marginal_likelihood(lambda x: density(x)[0], points, rng, correlated=size)


def ratio_of_constants(before: np.ndarray, after: np.ndarray) -> MarginalLikelihood:
    """log E[L], from log L at equally many draws before and after it multiplies a posterior."""

    def overlaps(log: float) -> tuple[float, float]:
        first, second = (special.log_expit(each) for each in (before - log, log - after))
        return special.logsumexp(first), special.logsumexp(second)

    if not np.isfinite(before).any():
        return MarginalLikelihood(-np.inf, np.inf)
    both = np.concatenate([before[np.isfinite(before)], after])
    log = optimize.brentq(lambda at: np.subtract(*overlaps(at)), both.min() - 20, both.max() + 20)
    shared = max(np.exp(overlaps(log)[0]), 1e-300)
    return MarginalLikelihood(log, np.sqrt(max(1 / shared - 2 / len(after), 0.0)))
