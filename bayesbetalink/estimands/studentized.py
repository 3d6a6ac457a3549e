"""The studentized range, over arrays. SciPy's takes some milliseconds for each value."""

from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.memory import blocks_across

# Points for the greatest of the normals, about the middle of the range.
_STEP = 0.15
_NODES = np.arange(-8.0, 8.0, _STEP)


def _of_normals(q: np.ndarray, k: int) -> np.ndarray:
    """P(range > q) = k ∫ φ(z)·[Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − q))ᵏ⁻¹] dz, written to keep small tails."""
    z = q[:, None] / 2 + _NODES
    below = special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        within = np.log1p(-np.minimum(special.ndtr(z - q[:, None]) / np.exp(below), 1.0))
    heights = np.exp((k - 1) * below - z**2 / 2) * -np.expm1((k - 1) * within)
    return np.minimum(k * _STEP / np.sqrt(2 * np.pi) * heights.sum(axis=1), 1.0)


def tail(q: Any, k: int) -> np.ndarray:
    """The chance that the range of k standard normals exceeds each q."""
    flat = np.ravel(q)
    found = [_of_normals(flat[block], k) for block in blocks_across(len(flat), len(_NODES))]
    return np.concatenate(found).reshape(np.shape(q))


def critical(alpha: float, k: int) -> float:
    """The q whose tail is alpha. It lies between those of one pair and of Bonferroni's bound."""
    from scipy.optimize import brentq

    low, high = -np.sqrt(2) * special.ndtri([alpha / 2, alpha / k / (k - 1)])
    return brentq(lambda q: tail(q, k) - alpha, 0.99 * low, 1.01 * high)
