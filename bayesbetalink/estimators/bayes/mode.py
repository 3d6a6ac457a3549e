"""The mode of the PyMC graph: the MLE under flat priors, and otherwise a regularised estimate."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesbetalink.differences import central
from bayesbetalink.errors import DomainError
from bayesbetalink.estimators.bayes.density import Density, density_of
from bayesbetalink.estimators.bayes.priors import Priors
from bayesbetalink.estimators.bayes.specification import Specification, specify
from bayesbetalink.estimators.mle.covariance import information_root
from bayesbetalink.estimators.mle.estimate import INTERIOR, Estimate, maximise
from bayesbetalink.estimators.mle.newton import Box, Climb, climb
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.objective import Evaluation

_STEP = 1e-7
# With more rows than this, compiling the graph is quicker than interpreting it.
_MOST_INTERPRETED = 3000


def _density(specification: Specification) -> Density:
    return density_of(
        specification, compiled=len(specification.likelihood.design.y) > _MOST_INTERPRETED
    )


def _curvature(density: Density, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from differences of the gradient."""
    rows = np.array([gradient - density(x + step)[1] for step in _STEP * np.eye(len(x))]) / _STEP
    return (rows + rows.T) / 2


@dataclass(frozen=True, eq=False)
class _GraphLikelihood(Likelihood):
    """ℓ and its gradient as PyTensor gives them, under flat priors.

    The analytic information only steers the steps, so that they lead to the maximum that `fit`
    finds. Where they end is decided by the graph alone.
    """

    @cached_property
    def _graph(self) -> Density:
        return _density(specify(self, "flat", None))

    def evaluate(self, x: np.ndarray) -> Evaluation:
        guide = super().evaluate(x)
        logp, gradient = self._graph(x)
        if guide.llf == -np.inf or not np.isfinite(logp + gradient.sum()):
            return guide._replace(llf=-np.inf)
        return guide._replace(llf=logp, score=gradient)


def flat_map(likelihood: Likelihood, max_steps: int) -> Estimate:
    """The maximum of the graph within λ's bounds, climbed from least squares."""
    graph = _GraphLikelihood(likelihood.design, likelihood.links)
    estimate = maximise(graph, max_steps)
    return estimate._replace(evaluation=likelihood.evaluate(estimate.x)._replace(rows=None))


def _evaluate(density: Density, x: np.ndarray) -> Evaluation:
    """In place of an expected information, the curvature is made positive."""
    logp, gradient = density(x)
    usable = np.isfinite(logp + gradient.sum())
    observed = _curvature(density, x, gradient) if usable else np.full((len(x),) * 2, np.nan)
    if not np.isfinite(observed).all():
        return Evaluation(-np.inf, gradient, observed, observed)
    scale = np.sqrt(np.maximum(np.abs(observed.diagonal()), 1e-8))
    values, axes = np.linalg.eigh(observed / scale / scale[:, None])
    positive = (axes * np.maximum(np.abs(values), 1e-12)) @ axes.T * scale * scale[:, None]
    return Evaluation(logp, gradient, positive, observed)


def _start(density: Density) -> np.ndarray:
    """b = 0, where every row is at its anchor; or else a random point that the model allows."""
    rng = np.random.default_rng(0)
    for attempt in range(5000):
        x = rng.normal(size=density.size) * rng.lognormal(-1, 1.5) * min(attempt, 1)
        if _evaluate(density, x).llf > -np.inf:
            return x
    raise DomainError(
        "No starting point was found that the priors allow and that keeps every row inside the "
        "links' domains. Check the offsets and the priors' supports, or use aranda_ordaz."
    )


def _climbs(density: Density, max_steps: int, tolerance: float) -> tuple[Climb, Climb]:
    """Up the posterior with each λ held at the centre of its prior, and then with all free."""
    x, shapes = _start(density), density.shapes
    ascend = partial(climb, partial(_evaluate, density), max_steps=max_steps)
    held = ascend(x, Box(shapes, x[shapes], x[shapes]), tolerance=max(tolerance, 1e-2))
    wide = np.full(len(shapes), 1e3)
    return held, ascend(held.x, Box(shapes, -wide, wide), tolerance=tolerance)


def typical_point(density: Density) -> Climb:
    """A point in the bulk of the posterior, with the curvature there.

    That is the nearest mode, if there is one. Under a bounded link the density may rise without
    limit into a spike that holds no mass, and then an earlier point of the climb serves.
    """
    held, free = _climbs(density, 100, 1e-2)
    if free.converged or held.converged:
        return free if free.converged else held
    return _climbs(density, 3, 1e-2)[0]


def regularised(
    likelihood: Likelihood, priors: Priors, anchors: Any, max_steps: int
) -> tuple[Estimate, np.ndarray, tuple[str, ...]]:
    """The posterior mode, the root of its Laplace covariance, and the priors in words."""
    specification = specify(likelihood, priors, anchors)
    density = _density(specification)
    held, end = _climbs(density, max_steps, 1e-12)

    def theta_at(points: np.ndarray) -> np.ndarray:
        return likelihood.layout.theta(density.report(points)[0])

    theta = theta_at(end.x)
    x = likelihood.layout.working(theta)
    steps = 1e-4 * information_root(end.evaluation.observed, list(range(density.size))).T
    root = central(theta_at, end.x, steps).T / 1e-4
    status = (INTERIOR,) * len(likelihood.layout.working_shapes)
    estimate = Estimate(
        x,
        theta,
        likelihood.evaluate(x)._replace(rows=None),
        end.converged,
        held.steps + end.steps,
        status,
    )
    return estimate, root, tuple(specification.describe())
