"""The beta-binomial's ℓ, u and W for each row, in t = logit μ and s = log φ.

Gamma functions enter through what Stirling's formula leaves over, and its large terms as two
divergences. So ℓ keeps its digits both on the way to the binomial and with a billion trials.
"""

from collections.abc import Callable
from math import exp, inf, log, log1p, sqrt
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.beta import kernel as beta
from bayesbetalink.families.beta.kernel import Remainders, remainders, remainders_of_each
from bayesbetalink.families.interface import Terms
from bayesbetalink.kernels import Kernel
from bayesbetalink.links import ops

#: Beyond this log φ, no count can be told from a binomial one.
BINOMIAL = 100.0
# Nor from all or nothing below its negative; and a limit on logit μ that leaves μφ a double.
_LIMIT = 400.0
# Up to this many trials the information is a sum. Beyond, its middle is an integral.
_SUMMED, _ENDS = 150, 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# Towards σ = 0 the information on s falls as 1/φ², but ℓ's slope only as 1/φ. This share of that
# slope keeps Fisher scoring from leaping there, and is lost in the information anywhere else.
_STEERING = 1e-6


def _log1p(x: Any) -> Any:
    return log1p(x) if isinstance(x, float) else np.log1p(x)


def _rise(x: Any, m: Any, at_x: Remainders, of: Callable[[Any], Remainders]) -> Remainders:
    """Of log(Γ(x + m)/Γ(x)): its small terms, x times its slope, and −x² times its curvature."""
    there, growth, share = of(x + m), _log1p(m / x), x / (x + m)
    return (
        there[0] - at_x[0] - growth / 2,
        x * growth + (there[1] * share - at_x[1]),
        m * share - (there[2] * share * share - at_x[2]),
    )


def misfit(k: Any, n: Any, a: Any, b: Any, times_log: Callable[[Any, Any, Any], Any]) -> Any:
    """ℓ's large terms: how far k/n and μ each lie from the chance's mean given k."""
    total = n + a + b
    gap, mean, rest = ((n - k) * a - k * b) / total, (k + a) / total, (n - k + b) / total
    of_counts = times_log(k, gap, n * mean) + times_log(n - k, -gap, n * rest)
    return of_counts + times_log(a, -gap, (a + b) * mean) + times_log(b, gap, (a + b) * rest)


def _times_log(x: float, gap: float, moved: float) -> float:
    """x·log(moved/x), where moved = x + gap."""
    if abs(gap) < x / 2:
        return x * log1p(gap / x)
    return x * log(moved / x) if x > 0 else 0.0


def times_log_of_each(x: Any, gap: Any, moved: Any) -> Any:
    is_near, positive = abs(gap) < x / 2, ops.where(x > 0, x, 1.0)
    near = ops.log1p(ops.where(is_near, gap, 0.0) / positive)
    return x * ops.where(is_near, near, ops.log(moved / positive))


def _at(x: float) -> Remainders:
    return remainders(x, log(x) if x < beta.STIRLING_FROM else 0.0)


def _at_each(x: Any) -> Remainders:
    return remainders_of_each(x, np.log(x))


def _scores(mu: Any, rest: Any, rises: tuple[Remainders, ...]) -> tuple[Any, Any]:
    A, B, C = rises
    return rest * A[1] - mu * B[1], A[1] + B[1] - C[1]


def _summed(n: float, mu: float, rest: float, phi: float) -> tuple[float, float, float]:
    """The covariance of the scores, each of which is a running sum over k."""
    a, b = mu * phi, rest * phi
    p, u_t, u_s = 1.0, 0.0, 0.0
    total = t = s = tt = ts = ss = 0.0
    for k in range(int(n) + 1):
        total, t, s = total + p, t + p * u_t, s + p * u_s
        tt, ts, ss = tt + p * u_t * u_t, ts + p * u_t * u_s, ss + p * u_s * u_s
        if k < n:
            up, down = 1 / (a + k), 1 / (b + (n - 1 - k))
            p *= (a + k) * down * (n - k) / (k + 1)
            u_t += rest * a * up + mu * b * down
            u_s += (n - 1 - k) * down - k * up
    t, s = t / total, s / total
    return tt / total - t * t, ts / total - t * s, ss / total - s * s


def _integrated(n: float, mu: float, rest: float, phi: float) -> tuple[float, float, float]:
    """The same from the first and last few k, and Gauss's rule in the log odds between them."""
    a, b = mu * phi, rest * phi
    at_a, at_b, C = _at(a), _at(b), _rise(phi, n, _at(phi), _at)
    like = n * phi / (n + phi)  # the precision of a beta with about this spread
    edge, centre = log((n + 1 - _ENDS) / _ENDS), log(mu / rest)
    low = max(centre - 6 / sqrt(like * mu * rest) - 15 / (like * mu), -edge)
    high = centre + 1.5 * log1p(7 / sqrt(like * mu * rest) + 20 / (like * mu)) + 15 / (like * rest)
    high = max(min(high, edge), low)
    total = tt = ts = ss = 0.0
    for j in range(len(_NODES) + 2 * _ENDS):
        if j < len(_NODES):
            share = 1 / (1 + exp(-low - (high - low) * (1 + _NODES[j]) / 2))
            k = (n + 1) * share - 0.5
            weight = (n + 1) * share * (1 - share) * (high - low) / 2 * _WEIGHTS[j]
        else:
            end = j - len(_NODES)
            k, weight = end if end < _ENDS else n - (end - _ENDS), 1.0
        A, B = _rise(a, k, at_a, _at), _rise(b, n - k, at_b, _at)
        best = _factorial(n) - _factorial(k) - _factorial(n - k)
        weight *= exp(best + misfit(k, n, a, b, _times_log) + A[0] + B[0] - C[0])
        u_t, u_s = _scores(mu, rest, (A, B, C))
        total += weight
        tt, ts, ss = tt + weight * u_t * u_t, ts + weight * u_t * u_s, ss + weight * u_s * u_s
    return tt / total, ts / total, ss / total


def _factorial(x: float) -> float:
    """log x! less its large terms, x·log x − x."""
    return log(x) / 2 + beta.HALF_LOG_TWO_PI + _at(x)[0] if x > 0 else 0.0


def _fill(t: np.ndarray, s: np.ndarray, data: np.ndarray, informed: bool, out: np.ndarray) -> None:
    """Each row's ℓ, u and both W in a column of `out`. Rows are reflected so that μ ≤ 1/2."""
    for i in range(len(t)):
        if not (abs(t[i]) < _LIMIT and abs(s[i]) < inf):
            out[:, i] = np.nan
            out[0, i] = -inf
            continue
        n, odds, phi = data[1, i], exp(-abs(t[i])), exp(min(max(s[i], -BINOMIAL), BINOMIAL))
        sign, k = (1.0, data[0, i]) if t[i] < 0 else (-1.0, n - data[0, i])
        rest = 1 / (1 + odds)
        mu = odds * rest
        a, b = mu * phi, rest * phi
        A, B = _rise(a, k, _at(a), _at), _rise(b, n - k, _at(b), _at)
        C = _rise(phi, n, _at(phi), _at)
        out[0, i] = data[2, i] + misfit(k, n, a, b, _times_log) + A[0] + B[0] - C[0]
        if not informed:
            continue
        u_t, u_s = _scores(mu, rest, (A, B, C))
        out[1, i], out[2, i] = sign * u_t, u_s
        tt, ts, ss = _summed(n, mu, rest, phi) if n <= _SUMMED else _integrated(n, mu, rest, phi)
        out[3, i], out[6, i] = tt, ss + _STEERING * (n - 1) * phi / (n + phi) ** 2
        out[4, i] = out[5, i] = sign * ts
        out[7, i] = rest * rest * A[2] + mu * mu * B[2] - (rest - mu) * u_t
        out[8, i] = out[9, i] = sign * (rest * A[2] - mu * B[2] - u_t)
        out[10, i] = A[2] + B[2] - C[2] - u_s


_helpers: Any = _log1p, _rise, _at, _scores, _summed, _integrated, _factorial, misfit, _times_log
_kernel = Kernel(_fill, *_helpers, *beta.kernel.helpers, cost=10)


def response_terms(k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """k, n, and the log probability of k under the binomial whose chance is k/n."""
    k, n = np.broadcast_arrays(k, n)
    distinct = np.unique([n, k, n - k])
    x = np.maximum(distinct, 1.0)
    small = (np.log(x) / 2 + beta.HALF_LOG_TWO_PI + _at_each(x)[0]) * (distinct > 0)
    of_n, of_k, of_rest = (small[np.searchsorted(distinct, each)] for each in (n, k, n - k))
    return np.array([k, n, of_n - of_k - of_rest])


def terms(logit_mu: Any, log_phi: Any, response: np.ndarray, *, informed: bool = True) -> Terms:
    """Unless `informed`, only ℓ is filled in."""
    out = np.empty((1 + 2 + 2 * 4, len(logit_mu)))
    _kernel(*map(np.ascontiguousarray, (logit_mu, log_phi, response)), informed, out)
    return Terms(out[0], out[1:3], out[3:].reshape(2, 2, 2, -1))


def score(t: Any, s: Any, response: Any) -> tuple[Any, list[Any]]:
    """ℓ and u as `terms` gives them, from ufuncs alone."""
    (k, n, best), phi = response, np.exp(np.minimum(s, BINOMIAL))
    mu, rest = special.expit(t), special.expit(-t)
    pairs = (mu * phi, k), (rest * phi, n - k), (phi, n)
    A, B, C = (_rise(x, m, _at_each(x), _at_each) for x, m in pairs)
    llf = best + misfit(k, n, mu * phi, rest * phi, times_log_of_each) + A[0] + B[0] - C[0]
    return llf, list(_scores(mu, rest, (A, B, C)))
