"""The two-parameter family of Pregibon (1980)."""

from typing import Any

import numpy as np

from bayesbetalink.links import ops
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.implicit import solve
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.stable import expm1_ratio


class Pregibon(Link):
    """η = (μ^(a−b) − 1)/(a−b) − ((1−μ)^(a+b) − 1)/(a+b): the logit at (a, b) = (0, 0).

    a sets the weight of the tails and b their skew. η is bounded below when a > b, and above
    when a > −b.
    """

    name = "pregibon"
    shapes = tuple(
        Shape(
            name=name,
            start=0.0,
            bounds=(-3.0, 3.0),
            valid=(-np.inf, np.inf),
            prior_bounds=(-0.5, 0.5),
            penalty=Penalty(0.0, 0.5),
        )
        for name in "ab"
    )
    nests = {"logit": (0.0, 0.0)}

    def log_odds(self, eta: Any, a: Any, b: Any) -> Any:
        return solve(self.predictor, eta, a, b)

    def predictor(self, log_odds: Any, a: Any, b: Any) -> Any:
        log_mu, log_rest = -ops.softplus(-log_odds), -ops.softplus(log_odds)
        return log_mu * expm1_ratio((a - b) * log_mu) - log_rest * expm1_ratio((a + b) * log_rest)
