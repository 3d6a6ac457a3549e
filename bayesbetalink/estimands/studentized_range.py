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
GRID = np.r_[0:12:0.025, 12 : _LONGEST + 0.1 : 0.25]
#: The logarithm of a tail, up to the end of that grid, for normals whose sd is known.
LogTail = Callable[[np.ndarray], np.ndarray]


def _of_normals(q: np.ndarray, k: int) -> np.ndarray:
    """P(range > q) = k ∫ φ(z)·[Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − q))ᵏ⁻¹] dz, written to keep small tails."""
    z = q[:, None] / 2 + _NODES
    below = special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        within = np.log1p(-np.minimum(special.ndtr(z - q[:, None]) / np.exp(below), 1.0))
    heights = np.exp((k - 1) * below - z**2 / 2) * -np.expm1((k - 1) * within)
    return np.minimum(k * _STEP / np.sqrt(2 * np.pi) * heights.sum(axis=1), 1.0)


@lru_cache(maxsize=8)
def _log_tail(k: int) -> LogTail:
    from scipy.interpolate import CubicSpline

    return CubicSpline(GRID, np.log(_of_normals(GRID, k)))


def tail(q: Any, k: int, degrees: Any = np.inf) -> np.ndarray:
    """The chance that the range of k normals, over an estimate of their sd, exceeds each q."""
    if np.isinf(degrees).all():
        return _in_blocks(lambda own, _: _of_normals(own, k), q, degrees)
    return studentized(q, _log_tail(k), degrees)


def studentized(q: Any, log_tail: LogTail, degrees: Any) -> np.ndarray:
    """The same for any statistic whose tail falls as the range's does."""
    if np.isinf(degrees).all():
        return _in_blocks(lambda own, _: np.exp(log_tail(np.minimum(own, _LONGEST))), q, degrees)
    return _in_blocks(lambda own, nu: _mixed(own, log_tail, nu), q, degrees)


def _in_blocks(function: Callable[..., np.ndarray], q: Any, degrees: Any) -> np.ndarray:
    flat, each = (np.ravel(values) for values in np.broadcast_arrays(q, degrees))
    found = [function(flat[b], each[b]) for b in blocks_across(len(flat), len(_SCALES))]
    return np.concatenate(found).reshape(np.broadcast(q, degrees).shape)


def _mixed(q: np.ndarray, log_tail: LogTail, degrees: np.ndarray) -> np.ndarray:
    """Over u, the logarithm of χ²/ν, about the integrand's peak and far into its left tail."""
    half, stretch = degrees[:, None] / 2, np.exp(-_SCALES / 4)
    u = (_SCALES - (stretch - 1) / np.sqrt(half)) / np.sqrt(half) - np.log1p(
        q[:, None] ** 2 / half / 4
    )
    steps = (1 + stretch / np.sqrt(half) / 4) / np.sqrt(half) * (_SCALES[1] - _SCALES[0])
    density = half * (u - np.exp(u) + np.log(half)) - special.gammaln(half)
    tails = log_tail(np.minimum(q[:, None] * np.exp(u / 2), _LONGEST))
    return np.minimum((np.exp(density + tails) * steps).sum(axis=1), 1.0)


def solved(tail: Callable[..., np.ndarray], alpha: float, size: int, degrees: Any) -> np.ndarray:
    """The q whose tail is alpha. It lies between one contrast's and Bonferroni's."""
    from scipy.optimize.elementwise import find_root

    low, high = (np.sqrt(2) * critical_value(a, degrees) for a in (alpha, alpha / size))
    found = find_root(
        lambda q, nu: np.log(tail(q, degrees=nu) / alpha),
        (0.99 * low, 1.01 * high),
        args=(degrees,),
        tolerances={"xrtol": 1e-9},
    )
    return found.x
