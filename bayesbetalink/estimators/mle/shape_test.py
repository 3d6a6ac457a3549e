"""REML's test of λ: the score test, since ℓ is far from quadratic in λ."""

from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.estimators.mle import mixture, small_sample, statistics, wald
from bayesbetalink.estimators.mle.covariance import interior
from bayesbetalink.estimators.mle.estimate import INTERIOR, UNIDENTIFIED, Restricted
from bayesbetalink.estimators.mle.hypotheses import Null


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
    likelihood: Any = null.objective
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
    around = small_sample.Around(likelihood, there, spared=[i in tested for i in own])
    root = around.root(interior(likelihood, there))
    rows = around.to_theta[tested] @ root
    step, covariance = rows @ (around.score @ root), rows @ rows.T
    sides = np.array([statistics.side(likelihood, i, null.held[i]) for i in tested])
    statistic, weights = statistics.one_sided(
        wald.quadratic(step, covariance), step, covariance, sides
    )
    return Score(statistic, len(tested), weights)
