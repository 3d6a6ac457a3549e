"""The asymmetric family of Aranda-Ordaz (1981)."""

from math import exp, expm1, log, log1p
from typing import Any

import numpy as np

from bayesbetalink.kernels import Kernel
from bayesbetalink.links import ops
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.stable import (
    TAIL,
    clip_tails,
    expm1_ratio,
    log1p_ratio,
    log_expm1,
    log_softplus,
)


def _derivatives(etas: np.ndarray, lams: np.ndarray, out: np.ndarray) -> None:
    """The derivatives of H in closed form, and through them those of logit μ = log(e^H − 1)."""
    for i in range(len(etas)):
        eta, lam = etas[i], lams[i if len(lams) > 1 else 0]
        odds = exp(min(max(eta, -TAIL), TAIL))
        x = lam * odds
        if not x > -1 or eta != eta:
            out[:, i] = np.nan
            continue
        h_eta = odds / (1 + x)
        square = h_eta * h_eta
        if abs(x) < 0.01:
            bend = 0.0  # the second derivative of log1p(x)/x, by its series
            for k in range(7, -1, -1):
                bend = (k + 1) * (k + 2) / (k + 3) - x * bend
            h_lam_lam = odds * odds * odds * bend
            h_lam = (-square - lam * h_lam_lam) / 2
            hazard = h_eta - lam * h_lam + h_eta * max(eta - TAIL, 0.0)
        else:
            hazard = log1p(x) / lam + h_eta * max(eta - TAIL, 0.0)
            h_lam = (h_eta - hazard) / lam
            h_lam_lam = (-square - 2 * h_lam) / lam
        if hazard < 1:
            mu = -expm1(-hazard)
            rest = 1 - mu
        else:
            rest = exp(-hazard)
            mu = 1 - rest
        t_eta, t_lam = h_eta / mu, h_lam / mu
        out[0, i] = hazard + log(mu) + min(eta + TAIL, 0.0)
        out[1, i], out[2, i] = t_eta, t_lam
        out[3, i] = t_eta / (1 + x) - rest * t_eta * t_eta
        out[4, i] = -h_eta * t_eta - rest * t_eta * t_lam
        out[5, i] = h_lam_lam / mu - rest * t_lam * t_lam


class ArandaOrdaz(Link):
    """μ = 1 − (1 + λe^η)^(−1/λ): the logit at λ = 1 and the cloglog at 0.

    λ lies in [0, 100] by default. A negative lower bound is allowed, and then limits η to
    1 + λe^η > 0.
    """

    name = "aranda_ordaz"
    shapes = (
        Shape(
            start=1.0,
            bounds=(0.0, 100.0),
            valid=(-np.inf, np.inf),
            prior_bounds=(0.0, 30.0),
            dispersion_prior_bounds=(0.0, 20.0),
            penalty=Penalty(1.0, 1.5, shift=0.25),  # finite at 0, so the cloglog is within reach
        ),
    )
    nests = {"logit": (1.0,), "cloglog": (0.0,)}
    _kernel = Kernel(_derivatives)

    def log_odds(self, eta: Any, lam: Any) -> Any:
        inner = clip_tails(eta)
        odds, excess = ops.exp(inner), eta - inner
        below = ops.where(excess < 0, excess, 0.0)
        # H = −log(1 − μ) = log1p(λe^η)/λ, which is linear in η far above zero.
        hazard = odds * log1p_ratio(lam * odds) + odds / (1 + lam * odds) * (excess - below)
        return log_expm1(hazard) + below

    def predictor(self, log_odds: Any, lam: Any) -> Any:
        x = lam * ops.softplus(log_odds)
        rise = ops.where(x > 0, x, 0.0)  # taken out of expm1, which would overflow
        return log_softplus(log_odds) + rise + ops.log(expm1_ratio(x - 2 * rise))
