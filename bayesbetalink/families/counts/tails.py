"""The beta-binomial's probabilities below, at and above a count."""

from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.beta.kernel import shape_parameters
from bayesbetalink.families.counts import kernel
from bayesbetalink.kernels import Kernel

# Up to this many trials a sum is quicker than an integral.
_SUMMED = 30_000
_LARGE = 1e200
_SCORES = np.linspace(-8, 8, 33)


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
    """P(K < k), P(K = k) and P(K > k)."""
    inside = (np.clip(each, -kernel.BINOMIAL, kernel.BINOMIAL) for each in (logit_mu, log_phi))
    given = np.broadcast_arrays(k, n, *inside)
    k, n, t, s = (np.array(each, float).ravel() for each in given)
    (a, b), out, is_large = shape_parameters(t, s), np.empty((3, len(k))), n > _SUMMED
    _tails(k, np.where(is_large, 0.0, n), a, b, out)
    if is_large.any():
        k, n, t, s, a, b = (each[is_large] for each in (k, n, t, s, a, b))
        at = kernel.terms(t, s, kernel.response_terms(k, n), informed=False).llf
        out[:, is_large] = _fewer(k, n, a, b), np.exp(at), _fewer(n - k, n, b, a)
    return out.reshape(3, *given[0].shape)


def _fewer(k: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """P(K < k): the chance lies below the kth of n uniforms. Over the narrower of the two."""
    chance, order = np.array([a, b]), np.array([np.maximum(k, 1), n + 1 - k])
    is_chance = special.polygamma(1, chance).sum(axis=0) < special.polygamma(1, order).sum(axis=0)
    narrow, wide = np.where(is_chance, [chance, order], [order, chance])[..., None]
    points = special.betaincinv(*narrow, special.ndtr(_SCORES))
    found = np.where(
        is_chance[:, None], special.betaincc(*wide, points), special.betainc(*wide, points)
    )
    return found @ special.softmax(-(_SCORES**2) / 2) * (k > 0)
