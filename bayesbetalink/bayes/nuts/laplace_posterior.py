"""The posterior of the parameters alone, with the group effects integrated out by Laplace."""

import numpy as np

from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification, require_proper
from bayesbetalink.differences import SOLVED
from bayesbetalink.likelihood.choice import laplace_of


class LaplacePosterior:
    """The log density and its gradient at a point. A search for the effects starts at the last."""

    #: For differences of its gradient, which has fewer digits than an analytic one.
    step = 1e-5

    def __init__(self, specification: Specification) -> None:
        require_proper(specification)
        self.specification, self.marginal = specification, laplace_of(specification.likelihood)
        self._effects = np.empty(0)

    def theta(self, x: np.ndarray) -> np.ndarray:
        variables = points.variables_at(self.specification, x)
        return self.marginal.layout.theta(points.params_of(self.specification, variables))

    def theta_u(self, x: np.ndarray) -> np.ndarray:
        """θ with the effects' mode."""
        return self.marginal.completed(np.concatenate([self.theta(x), self._effects]))

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        marginal, layout, steps = self.marginal, self.marginal.layout, SOLVED * np.eye(len(x))
        near = np.vstack([x, x + steps, x - steps])
        theta, log_prior = self.theta(near), points.log_prior_at(self.specification, near)
        laplace = None
        if np.isfinite(theta).all():
            laplace = marginal.laplace(np.concatenate([theta[0], self._effects]))
        if laplace is None or not np.isfinite(laplace.gradient[0]):
            return -np.inf, np.full(len(x), np.nan)
        self._effects = marginal.with_effects(theta[0], laplace.effects)[layout.size :]
        # ℓ's tangent plane and the prior cost little, so differences carry them to the point.
        llf, score, by_factor, _ = laplace.gradient
        working = np.linalg.solve(layout.to_theta, (theta - theta[0]).T)
        heights = log_prior + score @ working[: len(score)]
        covariances = marginal.components.whitened(theta[:, layout.components])
        for block, each in zip(marginal.components.blocks, covariances, strict=True):
            slopes = by_factor[block.factor][block.columns, block.columns]
            heights += ((each - each[0]) * slopes).sum(axis=(1, 2))
        return llf + log_prior[0], np.subtract(*np.split(heights[1:], 2)) / (2 * SOLVED)
