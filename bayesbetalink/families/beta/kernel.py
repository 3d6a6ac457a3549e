"""The beta density's part of the likelihood: ℓ, u and W for each row, in one fused loop.

The coordinates are t = logit μ and s = log φ. Every gamma function enters through what Stirling's
formula leaves over, so the large terms cancel on paper rather than in floating point, and ℓ keeps
its digits when φ is 1e8 or more.
"""

from math import copysign, inf, log, pi

import numpy as np

from bayesbetalink.families.interface import Terms
from bayesbetalink.kernels import Kernel

HALF_LOG_TWO_PI = 0.5 * log(2 * pi)
# The Bernoulli numbers B₂ to B₁₄, and the x from which their series is exact.
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
STIRLING_FROM = 10.0
# The doubles nearest to 0 and 1 that a response may take.
SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.nextafter(1.0, 0.0))
_LIMIT = 700.0  # exp overflows soon after


def _remainders(x: float, log_x: float) -> tuple[float, float, float]:
    """log Γ(x) less Stirling's formula; x(ψ(x) − log x); and x²ψ′(x) − x."""
    z = x + STIRLING_FROM if x < STIRLING_FROM else x
    inverse = 1 / z
    square = inverse * inverse
    gamma = digamma = trigamma = 0.0
    for k in range(7, 0, -1):
        gamma = gamma * square + BERNOULLI[k - 1] / (2 * k * (2 * k - 1))
        digamma = digamma * square + BERNOULLI[k - 1] / (2 * k)
        trigamma = trigamma * square + BERNOULLI[k - 1]
    gamma, digamma, trigamma = gamma * inverse, -0.5 - digamma * inverse, 0.5 + trigamma * inverse
    if x >= STIRLING_FROM:
        return gamma, digamma, trigamma
    # Step back from z to x through (x + 1)…(x + 9) and its two derivatives.
    product, slope, bend = 1.0, 0.0, 0.0
    for k in range(1, 10):
        bend = bend * (x + k) + 2 * slope
        slope = slope * (x + k) + product
        product *= x + k
    log_z, reciprocals = log(z), slope / product
    squares = reciprocals * reciprocals - bend / product
    return (
        gamma + (z - 0.5) * log_z - STIRLING_FROM - log(product) - (x + 0.5) * log_x,
        x * (log_z + digamma * inverse - reciprocals - log_x) - 1,
        1 - x + x * x * (inverse + trigamma * square + squares),
    )


def _fill(
    t: np.ndarray, s: np.ndarray, response: np.ndarray, ready: np.ndarray, out: np.ndarray
) -> None:
    """Write each row's ℓ, u and both W to a column of `out`, given what `terms` has made ready."""
    log_phi, gamma_phi, digamma_phi, trigamma_phi = inf, 0.0, 0.0, 0.0
    for i in range(len(t)):
        # Rows are reflected so that μ ≤ 1/2, and neither tail is lost in 1 − μ.
        sign = -copysign(1.0, t[i])
        low, gap, odds, phi, log_rest = (
            sign * t[i],
            ready[0, i],
            ready[1, i],
            ready[2, i],
            -ready[3, i],
        )
        if not (-low < _LIMIT and abs(s[i]) < _LIMIT and gap < _LIMIT):
            out[:, i] = np.nan
            out[0, i] = -inf
            continue
        if s[i] != log_phi:
            log_phi = s[i]
            gamma_phi, digamma_phi, trigamma_phi = _remainders(phi, log_phi)
        rest = 1 / (1 + odds)
        mu, log_mu = odds * rest, low + log_rest
        gamma_a, digamma_a, trigamma_a = _remainders(mu * phi, log_phi + log_mu)
        gamma_b, digamma_b, trigamma_b = _remainders(rest * phi, log_phi + log_rest)
        # −φ times the Kullback-Leibler divergence of y from μ.
        misfit = phi * (mu * gap - ready[4, i])
        scale = 0.5 * (log_phi + log_mu + log_rest) - HALF_LOG_TWO_PI
        u_t = sign * (phi * mu * rest * gap - rest * digamma_a + mu * digamma_b)
        u_s = misfit + digamma_phi - digamma_a - digamma_b
        w_tt = phi * mu * rest + rest * rest * trigamma_a + mu * mu * trigamma_b
        w_ts = sign * (rest * trigamma_a - mu * trigamma_b)
        w_ss = trigamma_a + trigamma_b - trigamma_phi
        out[0, i] = misfit + scale - response[1, i] + gamma_phi - gamma_a - gamma_b
        out[1, i], out[2, i] = u_t, u_s
        out[3, i], out[4, i], out[5, i], out[6, i] = w_tt, w_ts, w_ts, w_ss
        # The observed W differs by terms in u, whose expectation is 0.
        out[7, i], out[10, i] = w_tt - sign * (rest - mu) * u_t, w_ss - u_s
        out[8, i] = out[9, i] = w_ts - u_t


kernel = Kernel(_fill, _remainders)


def response_terms(y: np.ndarray) -> np.ndarray:
    """What the density needs of y: logit y above log(y(1 − y))."""
    log_y, log_rest = np.log(y), np.log1p(-y)
    return np.array([log_y - log_rest, log_y + log_rest])


def terms(logit_mu: np.ndarray, log_phi: np.ndarray, response: np.ndarray) -> Terms:
    """ℓ is −∞ where μ or φ is NaN or beyond floating point."""
    t, s = np.ascontiguousarray(logit_mu), np.ascontiguousarray(log_phi)
    # NumPy takes logs and exponentials several times faster than a loop can.
    ready = np.empty((5, len(t)))
    gap, odds, phi, log_total, log_mixture = ready[0], ready[1], ready[2], ready[3], ready[4]
    # Reflected so that μ ≤ 1/2, by the sign bit, as in `_fill`.
    np.multiply(t - response[0], np.copysign(1.0, t), out=gap)
    np.log1p(np.exp(-np.abs(t), out=odds), out=log_total)
    np.exp(s, out=phi)
    np.log1p(odds / (1 + odds) * np.expm1(gap), out=log_mixture)
    out = np.empty((1 + 2 + 2 * 4, len(t)))
    kernel(t, s, np.ascontiguousarray(response), ready, out)
    return Terms(out[0], out[1:3], out[3:].reshape(2, 2, 2, -1))
