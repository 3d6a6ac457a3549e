"""The beta density's part of the likelihood: ℓ, u and W for each row, in compiled loops.

The coordinates are t = logit μ and s = log φ. Every gamma function enters through what Stirling's
formula leaves over, so the large terms cancel on paper rather than in floating point, and ℓ keeps
its digits when φ is 1e8 or more.
"""

from itertools import starmap
from math import inf, log, pi
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.interface import Terms
from bayesbetalink.kernels import Kernel
from bayesbetalink.memory import blocks

HALF_LOG_TWO_PI = 0.5 * log(2 * pi)
# The Bernoulli numbers B₂ to B₁₄, and the x from which their series is exact.
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
STIRLING_FROM = 10.0
# The doubles nearest to 0 and 1 that a response may take.
SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.nextafter(1.0, 0.0))
_LIMIT = 700.0  # exp overflows soon after
# A row has ℓ, u and both W. So many rows' temporaries stay in the processor's cache.
_FIGURES, _BLOCK = 1 + 2 + 2 * 4, 2048

#: log Γ(x) less Stirling's formula; x(ψ(x) − log x); and x²ψ′(x) − x.
Remainders = tuple[Any, Any, Any]


def shape_parameters(logit_mu: Any, log_phi: Any) -> tuple[Any, Any]:
    """(μφ, (1 − μ)φ), kept positive and finite."""
    a, b = (np.clip(log_phi + special.log_expit(t), -700, 700) for t in (logit_mu, -logit_mu))
    return np.exp(a), np.exp(b)


def _log(x: Any) -> Any:
    """NumPy's log may differ from numba's in the last bit, so the loop's numbers get Python's."""
    return log(x) if isinstance(x, float) else np.log(x)


def _series(z: Any) -> Remainders:
    inverse = 1 / z
    square = inverse * inverse
    gamma = digamma = trigamma = 0.0
    for k in range(7, 0, -1):
        gamma = gamma * square + BERNOULLI[k - 1] / (2 * k * (2 * k - 1))
        digamma = digamma * square + BERNOULLI[k - 1] / (2 * k)
        trigamma = trigamma * square + BERNOULLI[k - 1]
    return gamma * inverse, -0.5 - digamma * inverse, 0.5 + trigamma * inverse


def _rising(x: Any) -> tuple[Any, Any, Any]:
    """(x + 1)…(x + 9), and its two derivatives."""
    product, slope, bend = 1.0, 0.0, 0.0
    for k in range(1, 10):
        bend = bend * (x + k) + 2 * slope
        slope = slope * (x + k) + product
        product = product * (x + k)
    return product, slope, bend


def _stepped_back(x: Any, log_x: Any, log_z: Any, log_rising: Any, at_z: Remainders) -> Remainders:
    """From z = x + 10 to x."""
    z, (gamma, digamma, trigamma), (product, slope, bend) = x + STIRLING_FROM, at_z, _rising(x)
    inverse, reciprocals = 1 / z, slope / product
    squares = reciprocals * reciprocals - bend / product
    return (
        gamma + (z - 0.5) * log_z - STIRLING_FROM - log_rising - (x + 0.5) * log_x,
        x * (log_z + digamma * inverse - reciprocals - log_x) - 1,
        1 - x + x * x * (inverse + trigamma * (inverse * inverse) + squares),
    )


def remainders(x: float, log_x: float) -> Remainders:
    if x >= STIRLING_FROM:
        return _series(x)
    z = x + STIRLING_FROM
    return _stepped_back(x, log_x, _log(z), _log(_rising(x)[0]), _series(z))


def remainders_of_each(x: Any, log_x: Any) -> Remainders:
    is_large, z = x >= STIRLING_FROM, x + STIRLING_FROM
    series = _series(np.where(is_large, x, z))
    stepped = _stepped_back(x, log_x, np.log(z), np.log(_rising(x)[0]), series)
    gamma, digamma, trigamma = (np.where(is_large, *e) for e in zip(series, stepped, strict=True))
    return gamma, digamma, trigamma


def _logarithms(t: Any, s: Any, logit_y: Any) -> tuple[Any, ...]:
    """What `_row` needs of logs and exponentials, which NumPy takes faster than a loop can."""
    gap, odds = (t - logit_y) * np.copysign(1.0, t), np.exp(-np.abs(t))
    return gap, odds, np.exp(s), np.log1p(odds), np.log1p(odds / (1 + odds) * np.expm1(gap))


def _means(t: Any, odds: Any, log_total: Any) -> tuple[Any, ...]:
    """Rows are reflected by t's sign bit so that μ ≤ 1/2, and neither tail is lost in 1 − μ."""
    sign, rest = -np.copysign(1.0, t), 1 / (1 + odds)
    return sign, odds * rest, rest, sign * t - log_total, -log_total


def _row(
    t: Any,
    s: Any,
    log_spread: Any,
    logarithms: tuple[Any, ...],
    of_phi: Remainders,
    of_a: Remainders,
    of_b: Remainders,
) -> tuple[Any, ...]:
    """ℓ; u_t and u_s; the expected W_tt, W_ts and W_ss; and the observed W_tt."""
    gap, odds, phi, log_total, log_mixture = logarithms
    sign, mu, rest, log_mu, log_rest = _means(t, odds, log_total)
    gamma_phi, digamma_phi, trigamma_phi = of_phi
    gamma_a, digamma_a, trigamma_a = of_a
    gamma_b, digamma_b, trigamma_b = of_b
    # −φ times the Kullback-Leibler divergence of y from μ.
    misfit = phi * (mu * gap - log_mixture)
    scale = 0.5 * (s + log_mu + log_rest) - HALF_LOG_TWO_PI
    llf = misfit + scale - log_spread + gamma_phi - gamma_a - gamma_b
    u_t = sign * (phi * mu * rest * gap - rest * digamma_a + mu * digamma_b)
    u_s = misfit + digamma_phi - digamma_a - digamma_b
    w_tt = phi * mu * rest + rest * rest * trigamma_a + mu * mu * trigamma_b
    w_ts = sign * (rest * trigamma_a - mu * trigamma_b)
    w_ss = trigamma_a + trigamma_b - trigamma_phi
    return llf, u_t, u_s, w_tt, w_ts, w_ss, w_tt - sign * (rest - mu) * u_t


def _arguments(t: np.ndarray, s: np.ndarray, out: np.ndarray, *ready: Any) -> None:
    """For each row's φ, μφ and (1 − μ)φ: x, log x, and the two of which `_fill` needs logs."""
    (_, odds, phi, log_total, _), x, log_x = ready, out[0], out[1]
    for i in range(len(t)):
        _, mu, rest, log_mu, log_rest = _means(t[i], odds[i], log_total[i])
        x[0, i], x[1, i], x[2, i] = phi[i], mu * phi[i], rest * phi[i]
        log_x[0, i], log_x[1, i], log_x[2, i] = s[i], s[i] + log_mu, s[i] + log_rest
    for k in range(3):
        for i in range(len(t)):
            out[2, k, i], out[3, k, i] = x[k, i] + STIRLING_FROM, _rising(x[k, i])[0]


def _fill(
    t: np.ndarray,
    s: np.ndarray,
    log_spread: np.ndarray,
    at: np.ndarray,
    out: np.ndarray,
    *ready: Any,
) -> None:
    """Write each row's ℓ, u and both W to a column of `out`.

    The loops call nothing and do not branch, so that the processor takes several rows at once.
    """
    gap, odds, phi, log_total, log_mixture = ready
    for k in range(3):
        x, log_x, log_z, log_rising = at[0, k], at[1, k], at[2, k], at[3, k]
        for i in range(len(t)):
            is_large = x[i] >= STIRLING_FROM
            series = _series(x[i] if is_large else x[i] + STIRLING_FROM)
            stepped = _stepped_back(x[i], log_x[i], log_z[i], log_rising[i], series)
            x[i], log_x[i], log_z[i] = series if is_large else stepped
    for i in range(len(t)):
        llf, u_t, u_s, w_tt, w_ts, w_ss, observed_tt = _row(
            t[i],
            s[i],
            log_spread[i],
            (gap[i], odds[i], phi[i], log_total[i], log_mixture[i]),
            (at[0, 0, i], at[1, 0, i], at[2, 0, i]),
            (at[0, 1, i], at[1, 1, i], at[2, 1, i]),
            (at[0, 2, i], at[1, 2, i], at[2, 2, i]),
        )
        out[0, i], out[1, i], out[2, i] = llf, u_t, u_s
        out[3, i], out[4, i], out[5, i], out[6, i] = w_tt, w_ts, w_ts, w_ss
        # The observed W differs by terms in u, whose expectation is 0.
        out[7, i], out[10, i] = observed_tt, w_ss - u_s
        out[8, i] = out[9, i] = w_ts - u_t
    for i in range(len(t)):
        if not (abs(t[i]) < _LIMIT and abs(s[i]) < _LIMIT and gap[i] < _LIMIT):
            out[:, i] = np.nan
            out[0, i] = -inf


_prepare = Kernel(_arguments, _means, _rising)
kernel = Kernel(_fill, _log, _series, _rising, _stepped_back, remainders, _means, _row)


def response_terms(y: np.ndarray) -> np.ndarray:
    """What the density needs of y: logit y above log(y(1 − y))."""
    log_y, log_rest = np.log(y), np.log1p(-y)
    return np.array([log_y - log_rest, log_y + log_rest])


def terms(logit_mu: np.ndarray, log_phi: np.ndarray, response: np.ndarray) -> Terms:
    """ℓ is −∞ where μ or φ is NaN or beyond floating point."""
    if len(logit_mu) <= 2 * _BLOCK:
        out = _terms(logit_mu, log_phi, response)
    else:
        out = np.empty((_FIGURES, len(logit_mu)))
        for rows in blocks(len(logit_mu), _BLOCK):
            out[:, rows] = _terms(logit_mu[rows], log_phi[rows], response[:, rows])
    return Terms(out[0], out[1:3], out[3:].reshape(2, 2, 2, -1))


def _terms(logit_mu: np.ndarray, log_phi: np.ndarray, response: np.ndarray) -> np.ndarray:
    t, s = np.ascontiguousarray(logit_mu), np.ascontiguousarray(log_phi)
    out, at = np.empty((_FIGURES, len(t))), np.empty((4, 3, len(t)))
    _prepare(t, s, at, *(ready := _logarithms(t, s, response[0])))
    np.log(at[2:], out=at[2:])
    kernel(t, s, response[1], at, out, *ready)
    return out


def score(logit_mu: Any, log_phi: Any, response: Any) -> tuple[Any, list[Any]]:
    """ℓ and u as `terms` gives them, from ufuncs alone."""
    logarithms = _logarithms(logit_mu, log_phi, response[0])
    _, odds, phi, log_total, _ = logarithms
    _, mu, rest, log_mu, log_rest = _means(logit_mu, odds, log_total)
    at = (phi, log_phi), (mu * phi, log_phi + log_mu), (rest * phi, log_phi + log_rest)
    llf, u_t, u_s, *_ = _row(
        logit_mu, log_phi, response[1], logarithms, *starmap(remainders_of_each, at)
    )
    return llf, [u_t, u_s]
