"""The generalized logit (Ramalho, Ramalho and Murteira, 2011)."""

from typing import Any

import numpy as np

from bayesbetalink.links import ops
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.stable import log_expm1_exp, log_softplus


class GeneralizedLogit(Link):
    """μ = expit(η)^λ: the logit at λ = 1, and a shifted loglog as λ grows."""

    name = "generalized_logit"
    shapes = (
        Shape(
            start=1.0,
            bounds=(0.01, 100.0),
            valid=(1e-6, np.inf),
            prior_bounds=(0.05, 30.0),
            penalty=Penalty(1.0, 1.5, shift=0.0),
        ),
    )
    nests = {"logit": (1.0,)}

    def log_odds(self, eta: Any, lam: Any) -> Any:
        return -log_expm1_exp(log_softplus(-eta) + ops.log(lam))

    def predictor(self, log_odds: Any, lam: Any) -> Any:
        return -log_expm1_exp(log_softplus(-log_odds) - ops.log(lam))
