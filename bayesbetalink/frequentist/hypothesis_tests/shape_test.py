"""REML's test of λ: the score test, since ℓ is far from quadratic in λ."""

from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.estimands.link_scale import LinkScale
from bayesbetalink.frequentist.hypothesis_tests import mixture, statistics, wald
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Null
from bayesbetalink.frequentist.optimise.maximise import Restricted
from bayesbetalink.likelihood import choice
from bayesbetalink.likelihood.covariance import interior
from bayesbetalink.likelihood.estimate import INTERIOR, UNIDENTIFIED


class Score(NamedTuple):
    """The statistic is NaN where it is undefined."""

    statistic: float
    df: int
    #: Those of the mixture of χ², if the null lies on a bound.
    weights: np.ndarray

    @property
    def pvalue(self) -> float:
        if not (self.df and np.isfinite(self.statistic)):
            return np.nan
        return mixture.tail(self.statistic, self.df, self.weights)


def score(null: Null, restricted: Restricted) -> Score:
    """At the fit under the null. The penalty of a tested shape has no part in it."""
    likelihood: Any = null.likelihood
    layout = likelihood.layout
    own = dict(enumerate(null.estimate.status, layout.shapes.start))
    if not (tested := [i for i in null.held if own.get(i) != UNIDENTIFIED]):
        return Score(0.0, 0, np.ones(1))
    if not restricted.estimate.converged:
        return Score(np.nan, len(tested), np.ones(1))
    status = tuple(
        restricted.link_status.get(layout.labels[i], INTERIOR if i in tested else UNIDENTIFIED)
        for i in own
    )
    x = layout.working(restricted.theta)
    x[layout.working_shapes] = restricted.theta[layout.shapes]
    there = restricted.estimate._replace(x=x, theta=restricted.theta, status=status)
    around = choice.restricted(likelihood).around(there, spared=[i in tested for i in own])
    root = around.root(interior(layout, there))
    rows = (in_theta := around.to_theta @ root)[tested]
    step, covariance = rows @ (around.score @ root), rows @ rows.T
    sides = np.array([statistics.side(likelihood, i, null.held[i]) for i in tested])
    statistic, weights = statistics.one_sided(
        wald.quadratic(step, covariance), step, covariance, sides
    )
    if statistic > 0:
        reach = _reach(likelihood, there.theta_u, in_theta, tested)
        statistic = min(statistic, _within(step, covariance, reach))
    return Score(statistic, len(tested), weights)


def _reach(likelihood: Any, theta_u: np.ndarray, root: np.ndarray, tested: list[int]) -> np.ndarray:
    """How many errors down and up each can move the fit. A λ meets a bound or a plateau."""
    reach = dict.fromkeys(tested, (-np.inf, np.inf))
    for role, at in likelihood.layout.in_theta.items():
        if own := [i for i in tested if at.shapes.start <= i < at.shapes.stop]:
            paths = LinkScale(likelihood, role, theta_u, root, is_penalised=False).paths
            reach |= {i: tuple(paths[i - at.shapes.start].z[[0, -1]]) for i in own}
    return np.transpose(list(reach.values()))


def _within(step: np.ndarray, covariance: np.ndarray, reach: np.ndarray) -> float:
    """What a step that stays in reach gains. A bend that no λ can make is no evidence on λ."""
    from scipy.optimize import lsq_linear

    errors = np.sqrt(covariance.diagonal())
    if ((reach[0] <= step / errors) & (step / errors <= reach[1])).all():
        return np.inf
    whiten = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(errors, errors)))
    target = whiten @ (step / errors)
    left = lsq_linear(whiten, target, (reach[0] - 1e-12, reach[1] + 1e-12), "bvls").fun
    return max(float(target @ target - left @ left), 0.0)
