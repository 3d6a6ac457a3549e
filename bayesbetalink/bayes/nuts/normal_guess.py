"""A normal approximation to the posterior of a model with groups, from which NUTS's map is made.

The effects here are standardised: w = Lv. They lie factor after factor, and level after level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesbetalink import differences
from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.laplace_posterior import LaplacePosterior
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.design.random_terms import RandomTerm
from bayesbetalink.families.masses.family import WithMasses
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.laplace.hessian import block_diagonal
from bayesbetalink.likelihood.variance_components import transformed


class FactorGuess(NamedTuple):
    """One factor given the parameters and the factors before it, but not those after it."""

    number: int
    span: slice
    #: L at the centre, for one level.
    root: np.ndarray
    #: The precision of its effects; that matrix's blocks for the levels; and its rows' other
    #: columns, which are those of the earlier factors.
    precision: Any
    blocks: np.ndarray
    coupling: Any
    #: What takes its effects to ones that are independent between levels, and as large.
    to_innovations: Any

    @property
    def prior_precision(self) -> np.ndarray:
        return np.linalg.inv(self.root @ self.root.T)

    @property
    def information(self) -> np.ndarray:
        """What the data add to the prior's precision, in each level."""
        return self.blocks - self.prior_precision


class NormalGuess(NamedTuple):
    #: The mode of the parameters' point, and the precision there.
    centre: np.ndarray
    precision: np.ndarray
    #: The effects' mode, and its slopes in the point if the variance components stand still.
    effects: np.ndarray
    slopes: np.ndarray
    #: The sparse matrix by which the effects move each row of each random role, in logit units.
    rows: Any
    #: The slopes in the point of the log of what the rows say of the mean.
    in_information: np.ndarray
    #: Each row's log φ, and the slope in it of the log of what that row says of the mean.
    log_phi: np.ndarray
    elasticities: np.ndarray
    #: The logit μ that each row would have as σ nears 0, and the effect that would take it there.
    targets: np.ndarray
    misses: np.ndarray
    #: Those with the fewest effects first, since given them the others' levels are independent.
    factors: list[FactorGuess]


def normal_guess(specification: Specification) -> NormalGuess:
    posterior, factors = LaplacePosterior(specification), specification.group_priors
    marginal, layout = posterior.marginal, posterior.marginal.layout
    mode, design = typical_point(posterior, layout), marginal.design
    whitenings = [own.term.of_a_level(own.whitening) for own in factors]

    def roots_at(x: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        return points.roots_of(specification, points.variables_at(specification, x))

    def at(x: np.ndarray) -> np.ndarray:
        """The effects, and then the log of the information on the mean."""
        laplace = marginal.mode(theta_u := posterior.theta_u(x))
        inverses = [np.linalg.inv(w * s) for w, (s, _) in zip(whitenings, roots_at(x), strict=True)]
        effects = transformed(theta_u[layout.size :], inverses, marginal.components.shapes)
        return np.r_[effects, np.log(laplace.local.expected[0, 0].sum())]

    # A step is a small share of a standard deviation, and so stays in the links' domains.
    own = layout.size - len(layout.component_at)
    steps = differences.DIFFERENCED / np.sqrt(mode.evaluation.expected.diagonal()[:own] + 1)
    slopes, in_information = np.zeros((design.effects + 1, layout.size)), np.zeros(layout.size)
    slopes[:, :own] = differences.slopes(at, mode.x, np.eye(own, layout.size), steps).T
    gamma = layout.in_working[DISPERSION].coefficients
    in_information[gamma] = slopes[-1, gamma]

    local = marginal.mode(theta_u := posterior.theta_u(mode.x)).local
    mean, log_phi, *others = marginal.outputs(theta_u)
    weights, step = local.expected.diagonal().T.copy(), differences.DIFFERENCED
    here, beside = (_on_mean(design.response, [mean, log_phi + h, *others]) for h in (0, step))
    weights[0] = here * local.slope[0] ** 2 * design.response.frequencies
    elasticities = ((beside - here) / (step * here + 1e-300)).clip(0, 1)
    columns, units, roots = [], np.ones(len(weights)), list[np.ndarray]()
    for placed, whitening, (slope, root) in zip(
        marginal.pattern.terms, whitenings, roots_at(mode.x), strict=True
    ):
        Z = placed.term.sparse() @ block_diagonal(np.tile(whitening, (placed.term.shape[0], 1, 1)))
        columns.append(sparse.kron(np.eye(len(weights), 1, -placed.role), Z))
        units[placed.role], roots = slope, [*roots, root]
    rows = sparse.csr_array(sparse.hstack(columns))
    rows.eliminate_zeros()
    information = rows.T @ sparse.diags_array((weights * units[:, None] ** 2).ravel()) @ rows
    guesses = _eliminated(information, design.random_terms, roots)
    # No direction is taken to be wider than about the priors, should the mode be a poor guide.
    precision = mode.evaluation.expected + 0.1 * np.eye(layout.size)
    targets, misses = _targets(marginal, theta_u)
    in_rows = rows, in_information, log_phi, elasticities, targets, misses / units[0]
    return NormalGuess(mode.x, precision, at(mode.x)[:-1], slopes[:-1], *in_rows, guesses)


def _on_mean(response: Response, outputs: list[np.ndarray]) -> np.ndarray:
    """Each row's information on logit μ, given that it lies where it does: at a mass, or inside."""
    expected, observed = response.terms(outputs).information[:, 0, 0]
    if isinstance(family := response.family, WithMasses):
        share = np.maximum(family.shares(outputs).inside, 1e-300)
        expected = np.where(response.places.inside, expected / share, observed)
    return np.maximum(expected, 0.0)


def _targets(likelihood: Likelihood, theta_u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """logit y where that is exact, or a step towards it; and how far η must move to get there."""
    response, fitted, mean = (
        likelihood.response,
        likelihood.outputs(theta_u)[0],
        likelihood.submodels[0],
    )
    gaps = np.where(response.grain == 0, special.logit(response.y) - fitted, 0.0)
    targets = fitted + gaps.clip(-4, 4)
    psi = theta_u[likelihood.layout.in_theta[MEAN].shapes]
    return targets, mean.eta_for(targets, psi) - mean.eta_for(fitted, psi)


def _eliminated(
    information: Any, terms: Sequence[RandomTerm], roots: list[np.ndarray]
) -> list[FactorGuess]:
    """Integrate the factors out, the largest first, each as if its levels were independent."""
    sizes, found = [each.size for each in terms], list[FactorGuess]()
    stops, left = np.cumsum(sizes).tolist(), np.ones(sum(sizes))
    for number in sorted(range(len(sizes)), key=lambda k: -sizes[k]):
        span, (levels, k) = slice(stops[number] - sizes[number], stops[number]), terms[number].shape
        left[span], own = 0.0, sparse.csr_array(information)[span]
        root = terms[number].of_a_level(roots[number])
        prior = np.linalg.inv(root @ root.T)
        at = np.arange(levels * k).reshape(levels, k, 1)
        i, j = (each.ravel() for each in np.broadcast_arrays(at, span.start + at.mT))
        values, axes = np.linalg.eigh(own[i, j].reshape(levels, k, k))
        blocks = axes * np.maximum(values, 0.0)[:, None] @ axes.mT + prior
        precision = own[:, span] + block_diagonal(np.tile(prior, (levels, 1, 1)))
        coupling = own @ sparse.diags_array(left)
        T = _to_innovations(terms[number].carried(roots[number] @ roots[number].T))
        found.insert(0, FactorGuess(number, span, root, precision, blocks, coupling, T))
        # Against what changes slowly, a series has the precision of a constant.
        shares = np.maximum(T.T @ (T @ np.ones(levels * k)), 1e-3)[::k, None, None]
        inverses = block_diagonal(np.linalg.inv(blocks + (shares - 1) * prior))
        information = information - coupling.T @ inverses @ coupling
    return found


def _to_innovations(carried: np.ndarray) -> Any:
    scales = 1 / np.sqrt(1 - carried**2)
    return sparse.diags_array([scales, -(carried * scales)[1:]], offsets=[0, -1], format="csr")
