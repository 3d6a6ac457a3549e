"""The Box-Cox transformation of the odds (Guerrero and Johnson, 1982)."""

from typing import Any

import numpy as np

from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.stable import expm1_ratio, log1p_ratio


class BoxCox(Link):
    """η = ((μ/(1−μ))^λ − 1)/λ: the logit at λ = 0. The domain is 1 + λη > 0."""

    name = "box_cox"
    shapes = (
        Shape(
            start=0.0,
            bounds=(-5.0, 5.0),
            valid=(-np.inf, np.inf),
            prior_bounds=(-1.0, 1.0),
            penalty=Penalty(0.0, 0.5),
        ),
    )
    nests = {"logit": (0.0,)}

    def log_odds(self, eta: Any, lam: Any) -> Any:
        return eta * log1p_ratio(lam * eta)

    def predictor(self, log_odds: Any, lam: Any) -> Any:
        return log_odds * expm1_ratio(lam * log_odds)
