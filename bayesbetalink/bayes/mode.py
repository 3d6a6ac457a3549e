"""The mode of the PyMC graph: the MLE under flat priors, and otherwise a regularised estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode

from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.nuts.ascent import LogDensity, ascend, free_box, optimisations
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.bayes.nuts.laplace_posterior import LaplacePosterior
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification, specify
from bayesbetalink.bayes.pymc_model.graph import build_model
from bayesbetalink.differences import SOLVED, slopes
from bayesbetalink.frequentist.optimise.maximise import maximise
from bayesbetalink.frequentist.optimise.newton import Optimisation
from bayesbetalink.likelihood.covariance import information_root
from bayesbetalink.likelihood.estimate import INTERIOR, Estimate, Evaluation
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.precision import in_double

if TYPE_CHECKING:
    from bayesbetalink.bayes.priors.specification import Priors

_TOLERANCE = 1e-12
# With more rows than this, compiling the graph is quicker than interpreting it.
_MOST_INTERPRETED = 3000
# The formulas are already in stable form. These would take half the time, and undo some of that.
_NEEDLESS_REWRITES = (
    "local_greedy_distributor",
    "local_mul_canonizer",
    "local_add_canonizer",
    "stabilize",
)


@in_double()
def graph_density(specification: Specification) -> LogDensity:
    """The density of `build_model`, with the rows' weights. Flat priors add no Jacobian term."""
    design, model = specification.likelihood.design, build_model(specification, reach_bounds=True)
    *terms, rows = model.logp(
        [*model.free_RVs, *model.potentials, model["y"]],
        jacobian=specification.priors is not None,
        sum=False,
    )
    logp = pt.add(*(term.sum() for term in terms), (rows * design.response.frequencies).sum())
    gradient = pt.concatenate([pt.atleast_1d(g) for g in pytensor.grad(logp, model.value_vars)])
    is_small = design.rows <= _MOST_INTERPRETED
    mode = INTERPRETED if is_small else get_mode("NUMBA").excluding(*_NEEDLESS_REWRITES)
    function = pytensor.function(model.value_vars, [logp, gradient], mode=mode)
    blocks = specification.variables
    stops = np.cumsum([block.size or 1 for block in blocks])[:-1]

    @np.errstate(all="ignore")
    def density(x: np.ndarray) -> tuple[float, np.ndarray]:
        pairs = zip(np.split(x, stops), blocks, strict=True)
        value, slopes = function(*(piece.reshape(block.shape) for piece, block in pairs))
        return float(value), slopes

    return density


@dataclass(frozen=True, eq=False)
class _GraphLikelihood(FixedLikelihood):
    """ℓ and its gradient as PyTensor gives them, under flat priors.

    The analytic information only steers the steps, so that they lead to the maximum that `fit`
    finds. Where they end is decided by the graph alone.
    """

    @cached_property
    def _graph(self) -> LogDensity:
        return graph_density(specify(self, "flat", None))

    def evaluate(self, x: np.ndarray) -> Evaluation:
        analytic = super().evaluate(x)
        logp, gradient = self._graph(x)
        if analytic.llf == -np.inf or not np.isfinite(logp + gradient.sum()):
            return analytic._replace(llf=-np.inf)
        return analytic._replace(llf=logp, score=gradient)


def flat_map(likelihood: Likelihood, max_steps: int) -> Estimate:
    """The maximum of the graph within λ's bounds, found from least squares."""
    graph = _GraphLikelihood(likelihood.design, likelihood.links)
    estimate = maximise(graph, max_steps)
    return estimate._replace(evaluation=likelihood.evaluate(estimate.x)._replace(rows=None))


def regularised(
    likelihood: Likelihood, priors: Priors, anchors: Any, max_steps: int
) -> tuple[Estimate, np.ndarray, tuple[str, ...]]:
    """The posterior mode, the root of its Laplace covariance, and the priors in words."""
    specification = specify(likelihood, priors, anchors)
    if likelihood.design.random_terms:  # whose effects have no useful mode, and are integrated out
        posterior = LaplacePosterior(specification)
        held, end = optimisations(posterior, likelihood.layout, max_steps, 1e-9)
        likelihood = likelihood.starting_at(posterior.theta_u(end.x)[len(end.x) :])
    else:
        held, end = _optimisations_of_graph(specification, max_steps)

    def theta_at(x: np.ndarray) -> np.ndarray:
        variables = points.variables_at(specification, x)
        return likelihood.layout.theta(points.params_of(specification, variables))

    theta = theta_at(end.x)
    x = likelihood.layout.working(theta)
    axes = information_root(end.evaluation.observed, list(range(len(x)))).T
    root = slopes(theta_at, end.x, axes, SOLVED).T
    status = (INTERIOR,) * len(likelihood.layout.working_shapes)
    estimate = Estimate(
        x,
        theta,
        likelihood.evaluate(x)._replace(rows=None),
        end.converged,
        held.steps + end.steps,
        status,
        effects=likelihood.completed(theta)[len(theta) :],
    )
    return estimate, root, tuple(specification.describe())


def _optimisations_of_graph(
    specification: Specification, max_steps: int
) -> tuple[Optimisation, Optimisation]:
    """The analytic density, a thousand times quicker, leads. The graph has the last word."""
    layout = specification.likelihood.layout
    held, near = optimisations(density_of(specification), layout, max_steps, _TOLERANCE)
    left = max_steps - near.steps if near.converged else 0
    end = ascend(graph_density(specification), near.x, free_box(layout), left, _TOLERANCE)
    if end.evaluation.llf == -np.inf:  # unless rewritten, some priors' graphs have a NaN gradient
        return held, near
    return held, end._replace(steps=near.steps + end.steps)
