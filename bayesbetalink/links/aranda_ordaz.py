"""The asymmetric family of Aranda-Ordaz (1981)."""

from math import nan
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


def _of_hazard(
    etas: np.ndarray, lams: np.ndarray, odds: np.ndarray, logs: np.ndarray, out: np.ndarray
) -> None:
    """−H and its derivatives in closed form, with 1/(1 + λe^η) in the place of the second in η."""
    for i in range(len(etas)):
        lam, x, beyond = lams[i], lams[i] * odds[i], max(etas[i] - TAIL, 0.0)
        rest = 1 / (1 + x) if x > -1 else nan
        h_eta = odds[i] * rest
        square, bend = h_eta * h_eta, 0.0
        for k in range(7, -1, -1):  # the second derivative of log1p(x)/x, by its series
            bend = (k + 1) * (k + 2) / (k + 3) - x * bend
        if abs(x) < 0.01:
            h_lam_lam = odds[i] * odds[i] * odds[i] * bend
            h_lam = (-square - lam * h_lam_lam) / 2
            hazard = h_eta - lam * h_lam + h_eta * beyond
        else:
            hazard = logs[i] / lam + h_eta * beyond
            h_lam = (h_eta - hazard) / lam
            h_lam_lam = (-square - 2 * h_lam) / lam
        out[0, i], out[1, i], out[2, i] = -hazard, h_eta, h_lam
        out[3, i], out[5, i] = rest, h_lam_lam


def _of_log_odds(
    etas: np.ndarray, mus: np.ndarray, rests: np.ndarray, log_mus: np.ndarray, out: np.ndarray
) -> None:
    """In their place, logit μ = log(e^H − 1) and its derivatives."""
    for i in range(len(etas)):
        h_eta, inverse, rest = out[1, i], 1 / mus[i], rests[i]
        t_eta, t_lam = h_eta * inverse, out[2, i] * inverse
        out[0, i] = log_mus[i] - out[0, i] + min(etas[i] + TAIL, 0.0)
        out[1, i], out[2, i] = t_eta, t_lam
        out[3, i] = t_eta * out[3, i] - rest * t_eta * t_eta
        out[4, i] = -h_eta * t_eta - rest * t_eta * t_lam
        out[5, i] = out[5, i] * inverse - rest * t_lam * t_lam


_hazard_kernel, _log_odds_kernel = Kernel(_of_hazard), Kernel(_of_log_odds)


def _derivatives(etas: np.ndarray, lams: np.ndarray, out: np.ndarray) -> None:
    """NumPy takes the logs and exponentials, five times as fast as a loop can."""
    odds = np.exp(clip_tails(etas))
    lams = lams if len(lams) == len(etas) else lams.repeat(len(etas))
    _hazard_kernel(etas, lams, odds, np.log1p(lams * odds), out)
    mus = -np.expm1(out[0])
    _log_odds_kernel(etas, mus, np.exp(out[0]), np.log(mus), out)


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
    _kernel = staticmethod(_derivatives)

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
