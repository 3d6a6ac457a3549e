"""The first stages of `transport`: from u to the parameters' point.

What the factors' L depend on comes first. The rest is then as wide as those L make it, since with
few groups a coefficient's spread is in proportion to their sd.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesbetalink.bayes.nuts.normal_guess import NormalGuess
from bayesbetalink.bayes.nuts.stages import Forms, Stages, total
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors import small_matrices as small
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.links import ops

# The least share of a coefficient's variance that is taken not to come from the groups.
_LEAST_SHARE = 1e-3
# About how far the default prior lets the log of the rows' information rise.
_PLATEAU = 10.0


def add_parameters(
    chain: Stages, specification: Specification, guess: NormalGuess
) -> tuple[Forms, list[list[Forms]], Forms]:
    """The point; for each term its submodel's slope and the elements of L; and the log Jacobian."""
    layout, roles = specification.likelihood.layout, specification.likelihood.design.random_roles
    shapes = (layout.in_working[role].shapes for role in roles)
    first = np.r_[*shapes, layout.size - len(layout.component_at) : layout.size]
    n, order = len(first), np.r_[first, np.setdiff1d(np.arange(layout.size), first)]
    root = np.linalg.cholesky(np.linalg.inv(guess.precision)[np.ix_(order, order)])
    linear = sparse.csr_array(root[:, :n]) @ chain.u[:n]
    formula = partial(_components, specification, _warps(specification, guess), guess.centre[first])
    log_warp, *results = chain.add(formula, [linear[[i]] for i in range(n)], by_jets=True)
    given, factors = iter(results[n:]), specification.group_priors
    roots = [list(islice(given, 1 + own.whitening.size)) for own in factors]
    covariances = [list(islice(given, own.term.shape[1] ** 2)) for own in factors]

    axes, variances = _widths(chain, guess, guess.slopes[:, order[n:]] @ root[n:, n:], covariances)
    scaled, log_scale = chain.add(_scaled, [chain.u[n : layout.size], variances])
    rest = chain.constant(guess.centre[order[n:]]) + linear[n:]
    rest += sparse.csr_array(root[n:, n:] @ axes) @ scaled
    x = sparse.vstack([*results[:n], rest], "csr")[np.argsort(order)]
    jacobian = log_warp + total(log_scale) + chain.constant(np.log(root.diagonal()).sum())
    return x, roots, jacobian


def with_plateau(chain: Stages, guess: NormalGuess, x: Forms) -> tuple[Forms, Forms]:
    """The point with σ warped as an sd is, and the log Jacobian.

    Beside a series ℓ levels out as σ nears 0, on a plateau that only the prior ends. NUTS would
    cross it in a random walk, so about one sd of u is stretched over it.
    """
    slopes = guess.in_information
    spread = np.sqrt(slopes @ np.linalg.solve(guess.precision, slopes))
    warp = _Warp(noise=1.0, unit=spread / _PLATEAU)

    def stretched(inputs: Sequence[Any]) -> list[Any]:
        log_sigma, log_slope = warp(0.0, inputs[0] * -0.5)
        return [log_sigma * -2 - inputs[0], log_slope]

    rise = sparse.csr_array(slopes[None]) @ (x - chain.constant(guess.centre))
    excess, log_slope = chain.add(stretched, [rise], by_jets=True)
    return x + sparse.csr_array(slopes[:, None] / (slopes @ slopes)) @ excess, log_slope


def _widths(
    chain: Stages, guess: NormalGuess, moves: np.ndarray, covariances: list[list[Forms]]
) -> tuple[np.ndarray, Forms]:
    """Axes for the other parameters, and the variance along each, which is linear in each LLᵀ.

    `moves` is what the effects' mode does along each of those parameters, once they are whitened.
    """
    pulls = [
        own.prior_precision
        @ (own.to_innovations @ moves[own.span]).reshape(*own.blocks.shape[:2], -1)
        for own in guess.factors
    ]
    pairs = list(zip(guess.factors, pulls, strict=True))
    whitened = np.vstack([(own.root.T @ pull).reshape(-1, moves.shape[1]) for own, pull in pairs])
    shares, axes = np.linalg.eigh(whitened.T @ whitened)
    variances = chain.constant(np.maximum(1 - shares, _LEAST_SHARE))
    for own, pull in pairs:
        weights = np.einsum("gai,gbi->iab", pull @ axes, pull @ axes).reshape(len(axes), -1)
        variances += sparse.csr_array(weights) @ sparse.vstack(covariances[own.number])
    return axes, variances


def _scaled(inputs: Sequence[Any]) -> list[Any]:
    u, variance = inputs
    return [u * ops.sqrt(variance), 0.5 * ops.log(variance)]


class _Warp(NamedTuple):
    """ℓ is nearly normal in τ = log(1 + s²/noise).

    In log s it would end in a cliff wherever s may be 0. So τ is linear in u, until it nears 0.
    """

    #: The variance with which the rows of one level measure its effect.
    noise: float
    #: The τ below which it bends.
    unit: float

    def __call__(self, centre: float, step: Any) -> tuple[Any, Any]:
        """log s, about `step` from its centre, and the log of its slope in that."""
        unit, tau = self.unit, np.logaddexp(0, 2 * centre - np.log(self.noise))
        start = tau / unit + np.log(-np.expm1(-tau / unit))
        rate = -2 * np.expm1(-tau) / (unit * special.expit(start))
        t = step * rate + start
        tau = ops.softplus(t) * unit
        share = -ops.expm1(-tau)
        log_s = (tau + ops.log(share * self.noise)) * 0.5
        return log_s, -ops.softplus(-t) - ops.log(share) + np.log(rate * unit / 2)


def _warps(specification: Specification, guess: NormalGuess) -> list[_Warp | None]:
    """One for each variance component that is a log s."""
    found: list[_Warp | None] = []
    for own in sorted(guess.factors, key=lambda each: each.number):
        priors = specification.group_priors[own.number]
        unit = np.sqrt(2 / len(own.blocks))  # τ's sd
        noises = 1 / (own.information.diagonal(0, 1, 2).mean(axis=0) + 0.1)
        columns = [span.start + j for span, each in priors.term.blocks for j in each.sd_columns]
        warps = [_Warp(noises[j], unit) for sd, j in enumerate(columns) if sd not in priors.own]
        found += [*warps, *[None] * (priors.size - len(warps))]
    return found


def _components(
    specification: Specification,
    warps: list[_Warp | None],
    centre: np.ndarray,
    steps: Sequence[Any],
) -> list[Any]:
    """The log Jacobian, the point's first elements, each slope with L, and each level's LLᵀ."""
    roles, x, log_jacobian = specification.likelihood.design.random_roles, list[Any](), 0.0
    shapes = [None] * (len(steps) - len(warps))
    for at, step, warp in zip(centre.tolist(), steps, [*shapes, *warps], strict=True):
        element, log_slope = warp(at, step) if warp else (step + at, 0.0)
        x, log_jacobian = [*x, element], log_jacobian + log_slope
    given, slopes, roots, covariances = iter(x), {}, list[Any](), list[Any]()
    for each in (each for each in specification.submodel_priors if each.submodel.role in roles):
        psi = points.shapes_at(each, list(islice(given, len(each.shapes))))
        slopes[each.submodel.role] = each.submodel.level_and_slope(each.anchor.log_odds, psi)[1]
    for own in specification.group_priors:
        values, _ = points.values_at(own.variables, list(islice(given, own.size)))
        L = own.root(values, slope := slopes[own.term.role])
        roots += [slope, *(each for row in L for each in row)]
        rows = L[: own.term.shape[1]]
        covariances += [small.dot(one, other) for one in rows for other in rows]
    return [log_jacobian, *x, *roots, *covariances]
