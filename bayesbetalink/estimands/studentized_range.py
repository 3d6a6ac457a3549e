"""The studentized range, over arrays. SciPy's takes some milliseconds for each value."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.estimands.estimand import critical_value
from bayesbetalink.memory import blocks_across

# Points for the greatest of the normals, about the middle of the range.
_STEP = 0.15
_NODES = np.arange(-8.0, 8.0, _STEP)
# And for their estimated variance, in its standard errors.
_SCALES = np.linspace(-16.0, 12.0, 225)
# Beyond this range, the tail is below 1e-270.
_LONGEST = 50.0


def _of_normals(q: np.ndarray, k: int) -> np.ndarray:
    """P(range > q) = k ∫ φ(z)·[Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − q))ᵏ⁻¹] dz, written to keep small tails."""
    z = q[:, None] / 2 + _NODES
    below = special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        within = np.log1p(-np.minimum(special.ndtr(z - q[:, None]) / np.exp(below), 1.0))
    heights = np.exp((k - 1) * below - z**2 / 2) * -np.expm1((k - 1) * within)
    return np.minimum(k * _STEP / np.sqrt(2 * np.pi) * heights.sum(axis=1), 1.0)


@lru_cache(maxsize=8)
def _log_tail(k: int) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline

    grid = np.r_[0:12:0.025, 12 : _LONGEST + 0.1 : 0.25]
    return CubicSpline(grid, np.log(_of_normals(grid, k)))


def tail(q: Any, k: int, degrees: Any = np.inf) -> np.ndarray:
    """The chance that the range of k normals, over an estimate of their sd, exceeds each q."""
    flat, each = (np.ravel(values) for values in np.broadcast_arrays(q, degrees))
    found = [
        _of_normals(flat[block], k) if np.isinf(each).all() else _mixed(flat[block], k, each[block])
        for block in blocks_across(len(flat), len(_SCALES))
    ]
    return np.concatenate(found).reshape(np.broadcast(q, degrees).shape)


def _mixed(q: np.ndarray, k: int, degrees: np.ndarray) -> np.ndarray:
    """Over u, the logarithm of χ²/ν, about the integrand's peak and far into its left tail."""
    half, stretch = degrees[:, None] / 2, np.exp(-_SCALES / 4)
    u = (_SCALES - (stretch - 1) / np.sqrt(half)) / np.sqrt(half) - np.log1p(
        q[:, None] ** 2 / half / 4
    )
    steps = (1 + stretch / np.sqrt(half) / 4) / np.sqrt(half) * (_SCALES[1] - _SCALES[0])
    density = half * (u - np.exp(u) + np.log(half)) - special.gammaln(half)
    tails = _log_tail(k)(np.minimum(q[:, None] * np.exp(u / 2), _LONGEST))
    return np.minimum((np.exp(density + tails) * steps).sum(axis=1), 1.0)


def critical(alpha: float, k: int, degrees: Any = np.inf) -> np.ndarray:
    """The q whose tail is alpha. It lies between those of one pair and of Bonferroni's bound."""
    from scipy.optimize.elementwise import find_root

    low, high = (np.sqrt(2) * critical_value(a, degrees) for a in (alpha, 2 * alpha / k / (k - 1)))
    found = find_root(
        lambda q, nu: np.log(tail(q, k, nu) / alpha),
        (0.99 * low, 1.01 * high),
        args=(degrees,),
        tolerances={"xrtol": 1e-9},
    )
    return found.x
