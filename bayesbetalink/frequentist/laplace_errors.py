"""Standard errors with groups, from the observed information of the Laplace approximation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.differences import central
from bayesbetalink.estimands.estimand import short_steps
from bayesbetalink.likelihood.laplace.approximation import Laplace
from bayesbetalink.likelihood.laplace.hessian import block_diagonal
from bayesbetalink.likelihood.laplace.likelihood import LaplaceLikelihood
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised

# Towards an infinite coefficient the information is 0, which rounding can make negative.
_LEAST = 1e-13
# Of a difference, in standard errors.
_SHORTEST = 1e-14


class Around(NamedTuple):
    """ℓ about a point: the root of θ's covariance, and the score in some elements of θ."""

    root: np.ndarray
    score: np.ndarray


def around(
    marginal: LaplaceLikelihood,
    theta: np.ndarray,
    free: list[int],
    tested: list[int],
    is_open: bool,
) -> Around:
    """`free` are the elements of x that move. `is_open` says that a coefficient is infinite.

    A variance component on its boundary needs no holding, since in a chart nothing moves it to
    first order.
    """
    layout, x = marginal.layout, marginal.layout.working(theta)
    reparameterised = Reparameterised(marginal, x)
    here = reparameterised.evaluate(point := reparameterised.point(x))
    if here.llf == -np.inf:
        return Around(np.full((layout.size, len(free)), np.nan), np.full(len(tested), np.nan))
    axes, information = reparameterised.curvature(point, here, free, is_central=True)
    moves = reparameterised.to_theta(point, theta)
    root = moves @ axes @ _inverse_root(information, is_open)
    return Around(root, np.linalg.lstsq((moves[tested] @ axes).T, here.score @ axes)[0])


def _inverse_root(information: np.ndarray, is_open: bool) -> np.ndarray:
    values, turn = np.linalg.eigh(np.nan_to_num(information))
    values = np.maximum(np.abs(values), _LEAST) if is_open and values[0] > -1e-6 else values
    return turn / np.sqrt(values if values[0] > 0 else np.nan)


@dataclass(frozen=True, eq=False)
class LaplaceEffects:
    """The effects' mode moves with θ, and given θ they are normal about it."""

    marginal: LaplaceLikelihood
    theta_u: np.ndarray
    root: np.ndarray

    @cached_property
    def moves(self) -> np.ndarray:
        size, effects = len(self.root), len(self.theta_u) - len(self.root)
        if not np.isfinite(self.root).all():
            return np.full((effects, self.root.shape[1]), np.nan)
        shares = short_steps(self.marginal.layout, self.root)
        for j, column in enumerate(self.root.T):
            while not self._is_possible(shares[j] * column) and shares[j] > _SHORTEST:
                shares[j] /= 4
        steps = np.pad((self.root * shares).T, [(0, 0), (0, effects)])
        return central(self.marginal.completed, self.theta_u, steps)[:, size:].T / shares

    def _is_possible(self, step: np.ndarray) -> bool:
        """Whether it stays, either way, clear of a boundary that a component has nearly reached."""
        at, components = self.marginal.layout.components, self.marginal.components
        return all(components.are_possible(self.theta_u[at] + side * step[at]) for side in (-2, 2))

    @cached_property
    def _mode(self) -> Laplace:
        return self.marginal.mode(self.theta_u)

    def variances(self, gradient: Any) -> np.ndarray:
        from scipy import sparse

        marginal = self.marginal
        triples = zip(
            marginal.whitenings, self._mode.roots, marginal.components.shapes, strict=True
        )
        blocks = [block_diagonal(np.tile(w @ r, (levels, 1, 1))) for w, r, (levels, _) in triples]
        return self._mode.curvature.variances(gradient @ sparse.block_diag(blocks, "csr"))
