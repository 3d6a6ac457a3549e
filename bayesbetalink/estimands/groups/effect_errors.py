"""What the group effects add to an estimand's error, under the Laplace approximation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesbetalink.differences import slopes
from bayesbetalink.estimands.estimand import short_steps
from bayesbetalink.likelihood.laplace.approximation import Laplace
from bayesbetalink.likelihood.laplace.hessian import block_diagonal
from bayesbetalink.likelihood.laplace.marginal import LaplaceLikelihood

# Of a difference, in standard errors.
_SHORTEST = 1e-14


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
        shares, root = short_steps(self.marginal.layout, self.root), self._with_smoothing_held()
        for j, column in enumerate(root.T):
            while not self._is_possible(shares[j] * column) and shares[j] > _SHORTEST:
                shares[j] /= 4
        directions = np.pad(root.T, [(0, 0), (0, effects)])
        return slopes(self.marginal.completed, self.theta_u, directions, shares)[:, size:].T

    def _with_smoothing_held(self) -> np.ndarray:
        """As in mgcv's band. A smooth's sd then only changes scale with λ."""
        marginal, root, theta = self.marginal, self.root.copy(), self.theta_u
        outputs = marginal.outputs(theta) if marginal.smoothing else []
        for i in marginal.smoothing:
            role = marginal.layout.component_at[i].role
            shapes, k = marginal.layout.in_theta[role].shapes, marginal.family.roles.index(role)
            typical = marginal.response.average(outputs[k])
            root[i] = (
                2
                * theta[i]
                * marginal.submodels[k].standard(typical, theta[shapes]).stretches
                @ root[shapes]
            )
        return root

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
            marginal.components.of_a_level(marginal.components.whitenings),
            self._mode.loadings.roots,
            marginal.components.shapes,
            strict=True,
        )
        blocks = [block_diagonal(np.tile(w @ r, (levels, 1, 1))) for w, r, (levels, _) in triples]
        return self._mode.curvature.variances(gradient @ sparse.block_diag(blocks, "csr"))
