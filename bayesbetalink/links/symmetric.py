"""The symmetric family of Aranda-Ordaz (1981)."""

from math import atanh, sqrt
from typing import Any

import numpy as np

from bayesbetalink.kernels import Kernel
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.stable import arctanh_ratio, tanh_ratio


def _derivatives(etas: np.ndarray, psis: np.ndarray, out: np.ndarray) -> None:
    """The derivatives of logit μ = η·A(x), where x = ψη²/4 and A(x) = atanh(√x)/√x."""
    for i in range(len(etas)):
        eta, psi = etas[i], psis[i if len(psis) > 1 else 0]
        quarter = eta * eta / 4
        x = psi * quarter
        if not 0 <= x < 1 or sqrt(x) == 1:
            out[:, i] = np.nan
            continue
        t_eta = 1 / (1 - x)
        square = t_eta * t_eta
        if x < 0.01:
            bend = 0.0  # A″ by its series
            for k in range(7, -1, -1):
                bend = (k + 1) * (k + 2) / (2 * k + 5) + x * bend
            slope = (square - 2 * x * bend) / 3
            ratio = t_eta - 2 * x * slope
        else:
            ratio = atanh(sqrt(x)) / sqrt(x)
            slope = (t_eta - ratio) / (2 * x)
            bend = (square - 3 * slope) / (2 * x)
        out[0, i], out[1, i], out[2, i] = eta * ratio, t_eta, eta * quarter * slope
        out[3, i], out[4, i] = psi / 2 * eta * square, quarter * square
        out[5, i] = eta * quarter * quarter * bend


class ArandaOrdazSymmetric(Link):
    """logit μ = (2/λ)·atanh(λη/2): the logit at λ = 0 and linear at 1.

    The domain is |λη/2| < 1. The link is even in λ, so it is estimated and tested in ψ = λ².
    """

    name = "aranda_ordaz_symmetric"
    shapes = (
        Shape(
            start=0.0,
            bounds=(0.0, 2.0),
            valid=(0.0, np.inf),
            prior_bounds=(0.0, 1.0),
            prior_median=0.25,
            penalty=Penalty(0.0, 0.25),  # on λ², as the formulas take it
        ),
    )
    nests = {"logit": (0.0,)}
    _power = 2
    _kernel = Kernel(_derivatives)

    def log_odds(self, eta: Any, psi: Any) -> Any:
        return eta * arctanh_ratio(psi * eta * eta / 4)

    def predictor(self, log_odds: Any, psi: Any) -> Any:
        return log_odds * tanh_ratio(psi * log_odds * log_odds / 4)
