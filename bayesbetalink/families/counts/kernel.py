"""The beta-binomial's ℓ, u and W for each row, in t = logit μ and s = log φ.

ℓ is the binomial's plus three terms log(x(x + 1)…(x + m − 1)/xᵐ), each of which goes to 0 as φ
grows. They come from what Stirling's formula leaves over, so the binomial limit keeps its digits.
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

#: Beyond this log φ, no count can be told from a binomial one.
BINOMIAL = 100.0
# Nor from all or nothing below its negative; and a limit on logit μ that leaves μφ a double.
_LIMIT = 500.0
# Up to this many trials the information is a sum. Beyond, its middle is an integral.
_SUMMED, _ENDS = 150, 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# Towards σ = 0 the information on s falls as 1/φ², but ℓ's slope only as 1/φ. This share of that
# slope keeps Fisher scoring from leaping there, and is lost in the information anywhere else.
_STEERING = 1e-6
_LARGE = 1e200


def _log1p(x: Any) -> Any:
    return log1p(x) if isinstance(x, float) else np.log1p(x)


def _rise(x: Any, m: Any, at_x: Remainders, of: Callable[[Any], Remainders]) -> Remainders:
    """log(x(x + 1)…(x + m − 1)/xᵐ), with x times its slope, and m + x² times its curvature."""
    there, growth, share = of(x + m), _log1p(m / x), x / (x + m)
    return (
        (x + m - 0.5) * growth - m + (there[0] - at_x[0]),
        x * growth - m + (there[1] * share - at_x[1]),
        m * m / (x + m) + (there[2] * share * share - at_x[2]),
    )


def _at(x: float) -> Remainders:
    return remainders(x, log(x) if x < beta.STIRLING_FROM else 0.0)


def _scores(k: Any, n: Any, mu: Any, rest: Any, rises: tuple[Remainders, ...]) -> tuple[Any, Any]:
    A, B, C = rises
    return rest * (k + A[1]) - mu * (n - k + B[1]), A[1] + B[1] - C[1]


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
        weight *= exp(_log_binomial(k, n, mu, rest) + A[0] + B[0] - C[0])
        u_t, u_s = _scores(k, n, mu, rest, (A, B, C))
        total += weight
        tt, ts, ss = tt + weight * u_t * u_t, ts + weight * u_t * u_s, ss + weight * u_s * u_s
    return tt / total, ts / total, ss / total


def _log_binomial(k: float, n: float, mu: float, rest: float) -> float:
    """For any real k. `math.lgamma` would differ in the last bit once compiled."""
    found = k * log(mu) + (n - k) * log(rest) + 1 - beta.HALF_LOG_TWO_PI
    for x, sign in ((n + 1, 1.0), (k + 1, -1.0), (n - k + 1, -1.0)):
        found += sign * ((x - 0.5) * log(x) + _at(x)[0])
    return found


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
        out[0, i] = data[2, i] - k * abs(t[i]) - n * log1p(odds) + A[0] + B[0] - C[0]
        if not informed:
            continue
        u_t, u_s = _scores(k, n, mu, rest, (A, B, C))
        out[1, i], out[2, i] = sign * u_t, u_s
        tt, ts, ss = _summed(n, mu, rest, phi) if n <= _SUMMED else _integrated(n, mu, rest, phi)
        out[3, i], out[6, i] = tt, ss + _STEERING * (n - 1) * phi / (n + phi) ** 2
        out[4, i] = out[5, i] = sign * ts
        of_a, of_b = k - A[2], n - k - B[2]
        out[7, i] = rest * rest * of_a + mu * mu * of_b - (rest - mu) * u_t
        out[8, i] = out[9, i] = sign * (rest * of_a - mu * of_b - u_t)
        out[10, i] = C[2] - A[2] - B[2] - u_s


_helpers: Any = (
    _log1p,
    _rise,
    _at,
    _scores,
    _summed,
    _integrated,
    _log_binomial,
    *beta.kernel.helpers,
)
_kernel = Kernel(_fill, *_helpers, cost=10)


def response_terms(k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """k, n and the logarithm of the binomial coefficient."""
    return np.array([k, n, -np.log1p(n) - special.betaln(k + 1, n - k + 1)])


def terms(logit_mu: Any, log_phi: Any, response: np.ndarray, *, informed: bool = True) -> Terms:
    """Unless `informed`, only ℓ is filled in."""
    out = np.empty((1 + 2 + 2 * 4, len(logit_mu)))
    _kernel(*map(np.ascontiguousarray, (logit_mu, log_phi, response)), informed, out)
    return Terms(out[0], out[1:3], out[3:].reshape(2, 2, 2, -1))


def score(t: Any, s: Any, response: Any) -> tuple[Any, list[Any]]:
    """ℓ and u as `terms` gives them, from ufuncs alone."""

    def at(x: Any) -> Remainders:
        return remainders_of_each(x, np.log(x))

    (k, n, log_choices), phi = response, np.exp(np.minimum(s, BINOMIAL))
    mu, rest = special.expit(t), special.expit(-t)
    A, B, C = (_rise(x, m, at(x), at) for x, m in ((mu * phi, k), (rest * phi, n - k), (phi, n)))
    llf = log_choices + k * np.log(mu) + (n - k) * np.log(rest) + A[0] + B[0] - C[0]
    return llf, list(_scores(k, n, mu, rest, (A, B, C)))


def _fill_tails(k: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, out: Any) -> None:
    for i in range(len(k)):
        p, below, at, above = 1.0, 0.0, 0.0, 0.0
        for j in range(int(n[i]) + 1):
            below, at, above = below + p * (j < k[i]), at + p * (j == k[i]), above + p * (j > k[i])
            if j < n[i]:
                p *= (a[i] + j) / (b[i] + (n[i] - 1 - j)) * (n[i] - j) / (j + 1)
            if p > _LARGE:
                p, below, at, above = 1.0, below / p, at / p, above / p
            elif j > k[i] and p * n[i] < 1e-17 * above and b[i] > 1:  # and they only fall
                break
        total = below + at + above + 0 * (a[i] + k[i])
        out[0, i], out[1, i], out[2, i] = below / total, at / total, above / total


_tails = Kernel(_fill_tails, cost=10)


def tails(k: Any, n: Any, logit_mu: Any, log_phi: Any) -> np.ndarray:
    """P(K < k), P(K = k) and P(K > k). The work follows n."""
    inside = np.clip(logit_mu, -BINOMIAL, BINOMIAL), np.clip(log_phi, -BINOMIAL, BINOMIAL)
    given = np.broadcast_arrays(k, n, *beta.shape_parameters(*inside))
    out = np.empty((3, given[0].size))
    _tails(*(np.array(each, float).ravel() for each in given), out)
    return out.reshape(3, *given[0].shape)
