"""Whether a saved log-likelihood is that of the saved data, links and parameters."""

from itertools import product

import numpy as np

from bayesbetalink.errors import StorageError
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.choice import laplace_of
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.laplace.marginal import LaplaceLikelihood
from bayesbetalink.likelihood.submodel import Submodel

# What rounding may move η by, as a share of the terms that it sums.
_ROUNDING = 1e-13
_SHARE_OF_LLF = 1e-10
# A mode is searched for, and one on a boundary is moved there from nearby.
_SHARE_AT_MODE = 1e-7


def disagreement() -> StorageError:
    return StorageError(
        "The saved log-likelihood does not match the saved data, links and estimates. Either the "
        "file was edited, or a link of your own is not the one that its name now stands for. Use "
        "the original file, and give each link a name of its own and its original definition."
    )


def check_estimate(
    likelihood: Likelihood, theta_u: np.ndarray, llf: float, corrected: bool
) -> None:
    if likelihood.design.effects:
        marginal = laplace_of(likelihood)
        matches = _agrees_at_mode(marginal.corrected if corrected else marginal, theta_u, llf)
    else:
        matches = bool(np.isfinite(llf)) and agrees(likelihood, theta_u, llf, _SHARE_OF_LLF)
    if not matches:
        raise disagreement()


def magnitudes(likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    """The size of what each element of θ was summed from, which its rounding error follows."""
    return np.abs(likelihood.layout.to_theta).sum(axis=1) * max(
        np.abs(likelihood.layout.working(theta)).max(), 1
    )


@np.errstate(all="ignore")
def agrees(
    likelihood: Likelihood, theta: np.ndarray, llf: float, share: float, share_of_phi: float = 0.0
) -> bool:
    """Whether ℓ(θ) is `llf`, to within these shares of each row's ℓ and φ, or to rounding.

    Where σ has collapsed, or a row lies at the edge of a link's domain, the last digit of η can
    move ℓ by any amount. So each row's ℓ is allowed its range over the η that round alike.
    """
    if likelihood.design.random_terms:  # then the effects follow θ, and ℓ is that given them
        own = np.delete(theta[: likelihood.layout.size], likelihood.layout.components)
        return agrees(likelihood.given(theta), own, llf, share, share_of_phi)
    design = likelihood.design
    weights = np.full(design.rows, design.response.frequencies)
    family, outputs = design.family, likelihood.outputs(theta)
    rows = design.response.log_density(outputs)
    precision = np.exp(outputs[family.roles.index(DISPERSION)]) * (design.response.grain == 0)
    allowances = share * (np.abs(rows) + 1) + share_of_phi * precision
    slack = weights @ np.where(np.isfinite(rows), allowances, 0.0)
    if abs(weights @ rows - llf) <= slack < np.inf:
        return True
    ranges = (_outputs_within_rounding(likelihood, theta, each) for each in likelihood.submodels)
    nearby = np.array([design.response.log_density(each) for each in product(*ranges)])
    low, high = nearby.min(axis=0), nearby.max(axis=0)
    if not (np.isfinite(high).all() and np.isfinite(slack)):
        return False
    return bool(abs(weights @ high - llf) <= slack + 2 * weights @ (high - low))


@np.errstate(all="ignore")
def _agrees_at_mode(marginal: LaplaceLikelihood, theta_u: np.ndarray, llf: float) -> bool:
    """Whether these effects are the mode at θ, and ℓ there is `llf`."""
    if (laplace := marginal.laplace(theta_u)) is None:
        return False
    moves = marginal.with_effects(theta_u, laplace.effects) - theta_u
    weights, size = laplace.local.expected.diagonal().T, marginal.nobs + abs(llf)
    pairs = zip(weights, marginal.design.random_roles, strict=True)
    is_mode = (
        sum((w * marginal.shift(moves, r) ** 2).sum() for w, r in pairs) <= _SHARE_AT_MODE * size
    )
    slack, found = _SHARE_AT_MODE * size + _ROUNDING * weights.sum(), marginal.gradient(laplace)
    return bool(is_mode and abs((found or laplace).llf - llf) <= slack < np.inf)


def _outputs_within_rounding(
    likelihood: Likelihood, theta: np.ndarray, submodel: Submodel
) -> list[np.ndarray]:
    role, predictor = submodel.role, submodel.predictor
    eta, psi = likelihood.arguments(role, theta, predictor.matrix, predictor.offset)
    sizes = magnitudes(likelihood, theta)[likelihood.layout.in_theta[role].coefficients]
    error = _ROUNDING * (np.abs(predictor.matrix) @ sizes + np.abs(eta))
    return [submodel.output(eta + sign * error, psi) for sign in (-1, 0, 1)]
