"""Maximising a posterior that is known only by its density and gradient."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.frequentist.optimise.direction import Box
from bayesbetalink.frequentist.optimise.newton import Optimisation, optimise
from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.layout import Layout

#: The log density and its gradient at a point, which is laid out like a working vector. If its
#: gradient needs a longer step than ours to be differenced, it has that as `step`.
LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_STEP = 1e-7


def _curvature(density: LogDensity, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from differences of the gradient."""
    length = getattr(density, "step", _STEP)
    rows = np.array([gradient - density(x + step)[1] for step in length * np.eye(len(x))]) / length
    return (rows + rows.T) / 2


@np.errstate(over="ignore", invalid="ignore")
def _evaluate(density: LogDensity, x: np.ndarray) -> Evaluation:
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


def _start(density: LogDensity, size: int) -> np.ndarray:
    """b = 0, where every row is at its anchor; or else a random point that the model allows."""
    rng = np.random.default_rng(0)
    for attempt in range(5000):
        x = rng.normal(size=size) * rng.lognormal(-1, 1.5) * min(attempt, 1)
        if _evaluate(density, x).llf > -np.inf:
            return x
    raise DomainError(
        "No starting point was found that the priors allow and that keeps every row inside the "
        "links' domains. Check the offsets and the priors' supports, or use aranda_ordaz."
    )


class _Height(NamedTuple):
    density: LogDensity

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return _evaluate(self.density, x)

    def with_information(self, x: np.ndarray, here: Evaluation) -> Evaluation:
        return here

    def bend(self, x: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        return target

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> bool:
        """Whether the posterior is narrower here than the step that measures its curvature."""
        return bool(here.expected.max() * _STEP**2 > 1)


def ascend(
    density: LogDensity, x: np.ndarray, box: Box, max_steps: int, tolerance: float
) -> Optimisation:
    (end,) = optimise(height := _Height(density), x, box, max_steps=max_steps, tolerance=tolerance)
    return end._replace(converged=end.converged and not height.has_collapsed(end.x, end.evaluation))


def free_box(layout: Layout) -> Box:
    wide = np.full(len(layout.working_shapes), 1e3)
    return Box(layout.working_shapes, -wide, wide)


def optimisations(
    density: LogDensity, layout: Layout, max_steps: int, tolerance: float
) -> tuple[Optimisation, Optimisation]:
    """Up the posterior with each λ held at the centre of its prior, and then with all free."""
    x, shapes = _start(density, layout.size), layout.working_shapes
    held = ascend(density, x, Box(shapes, x[shapes], x[shapes]), max_steps, max(tolerance, 1e-2))
    return held, ascend(density, held.x, free_box(layout), max_steps, tolerance)


def typical_point(density: LogDensity, layout: Layout) -> Optimisation:
    """A point in the bulk of the posterior, with the curvature there.

    That is the nearest mode, if there is one. Under a bounded link the density may rise without
    limit into a spike that holds no mass, and then an earlier point of the optimisation serves.
    """
    held, free = optimisations(density, layout, 100, 1e-2)
    if free.converged or held.converged:
        return free if free.converged else held
    return optimisations(density, layout, 3, 1e-2)[0]
