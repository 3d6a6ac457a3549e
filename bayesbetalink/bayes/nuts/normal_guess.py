"""A normal approximation to the posterior of a model with groups, from which NUTS's map is made.

The effects here are standardised: w = Lv. They lie factor after factor, and level after level.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesbetalink import differences
from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.laplace_posterior import LaplacePosterior
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.likelihood.laplace.hessian import block_diagonal
from bayesbetalink.likelihood.variance_components import transformed


class FactorGuess(NamedTuple):
    """One factor given the parameters and the factors before it, but not those after it."""

    number: int
    span: slice
    #: L at the centre.
    root: np.ndarray
    #: The precision of its effects; that matrix's blocks for the levels; and its rows' other
    #: columns, which are those of the earlier factors.
    precision: Any
    blocks: np.ndarray
    coupling: Any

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
    #: The sparse matrix by which the effects move each row, in logit units.
    rows: Any
    #: Those with the fewest effects first, since given them the others' levels are independent.
    factors: list[FactorGuess]


def normal_guess(specification: Specification) -> NormalGuess:
    posterior, factors = LaplacePosterior(specification), specification.group_priors
    marginal, layout = posterior.marginal, posterior.marginal.layout
    mode, shapes = typical_point(posterior, layout), marginal.components.shapes
    inverses = [np.linalg.inv(own.whitening) for own in factors]

    def effects_at(x: np.ndarray) -> np.ndarray:
        slope, _ = points.roots_of(specification, points.variables_at(specification, x))
        return transformed(posterior.theta_u(x)[layout.size :], inverses, shapes) / slope

    # A step is a small share of a standard deviation, and so stays in the links' domains.
    own = layout.size - len(layout.component_at)
    steps = differences.DIFFERENCED / np.sqrt(mode.evaluation.expected.diagonal()[:own] + 1)
    slopes = np.zeros((marginal.design.effects, layout.size))
    slopes[:, :own] = differences.slopes(effects_at, mode.x, np.eye(own, layout.size), steps).T

    slope, roots = points.roots_of(specification, points.variables_at(specification, mode.x))
    columns = np.vstack([(each.term.matrix @ each.whitening).T for each in factors])
    positions = marginal.columns.pattern.effects
    cells = np.tile(np.arange(columns.shape[1]), len(columns)), positions.ravel()
    rows = sparse.csr_array((columns.ravel(), cells), (columns.shape[1], len(slopes)))
    weights = marginal.mode(posterior.theta_u(mode.x)).local.expected * slope**2
    guesses = _eliminated(rows.T @ sparse.diags_array(weights) @ rows, roots, shapes)
    # No direction is taken to be wider than about the priors, should the mode be a poor guide.
    precision = mode.evaluation.expected + 0.1 * np.eye(layout.size)
    return NormalGuess(mode.x, precision, effects_at(mode.x), slopes, rows, guesses)


def _eliminated(
    information: Any, roots: list[np.ndarray], shapes: list[tuple[int, int]]
) -> list[FactorGuess]:
    """Integrate the factors out, the largest first, each as if its levels were independent."""
    sizes, found = [levels * k for levels, k in shapes], list[FactorGuess]()
    stops, left = np.cumsum(sizes).tolist(), np.ones(sum(sizes))
    for number in sorted(range(len(sizes)), key=lambda k: -sizes[k]):
        span, (levels, k) = slice(stops[number] - sizes[number], stops[number]), shapes[number]
        left[span], own = 0.0, sparse.csr_array(information)[span]
        prior = np.linalg.inv(roots[number] @ roots[number].T)
        at = np.arange(levels * k).reshape(levels, k, 1)
        i, j = (each.ravel() for each in np.broadcast_arrays(at, span.start + at.mT))
        values, axes = np.linalg.eigh(own[i, j].reshape(levels, k, k))
        blocks = axes * np.maximum(values, 0.0)[:, None] @ axes.mT + prior
        precision = own[:, span] + block_diagonal(np.tile(prior, (levels, 1, 1)))
        coupling = own @ sparse.diags_array(left)
        found.insert(0, FactorGuess(number, span, roots[number], precision, blocks, coupling))
        information = information - coupling.T @ block_diagonal(np.linalg.inv(blocks)) @ coupling
    return found
