"""Coefficients whose maximum lies at infinity, as when a level is all 0s or a mass has no rows.

ℓ then levels off along some directions, so the optimiser converges on its way out, at a point where
the information in them has all but gone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.submodel import Submodel

# A direction is open if it leaves some row's η with a standard error above this.
OPEN = 1000.0
_GONE = 1 / OPEN**2
# What a direction moves by less than this share, it moves only through rounding.
_STILL = 1e-4
# Of ℓ, at the end of a 95% interval.
_FALL = 1.92


def _open_axes(
    submodels: Sequence[Submodel], layout: Layout, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The directions in which the information has gone, and how they move each row's η."""

    def in_eta(directions: np.ndarray) -> np.ndarray:
        pairs = zip(submodels, layout.in_working.values(), strict=True)
        return np.vstack([s.predictor.basis.T @ directions[at.coefficients] for s, at in pairs])

    coefficients = [i for i in range(layout.size) if i not in layout.working_shapes]
    values, own = np.linalg.eigh(expected[np.ix_(coefficients, coefficients)])
    axes = np.zeros((layout.size, len(values)))
    axes[coefficients] = own
    longest = layout.size * max(np.abs(s.predictor.basis).max(initial=1) for s in submodels) ** 2
    values, axes = values[values < _GONE * longest], axes[:, values < _GONE * longest]
    axes = axes[:, values < _GONE * np.abs(in_eta(axes)).max(axis=0) ** 2]
    return axes, in_eta(axes)


def inward(
    submodels: Sequence[Submodel],
    layout: Layout,
    x: np.ndarray,
    evaluate: Callable[[np.ndarray], Evaluation],
) -> np.ndarray:
    """Points at which each open set of rows has come back as far as the data allow."""
    from scipy.linalg import qr

    here = evaluate(x)
    axes, moves = _open_axes(submodels, layout, here.expected)
    if not axes.size:
        return np.empty((0, len(x)))
    moves = moves[qr(moves.T, mode="r", pivoting=True)[1][: axes.shape[1]]]
    directions = (axes @ np.linalg.inv(moves)).T * np.sign(moves @ axes.T @ x)[:, None]
    found = []
    for direction in (*directions, directions.sum(axis=0)):
        near, far = 0.0, 1.0
        while evaluate(x - far * direction).llf > here.llf - _FALL and far < 1e6:
            near, far = far, 2 * far
        while far - near > 0.02:
            middle = (near + far) / 2
            is_allowed = evaluate(x - middle * direction).llf > here.llf - _FALL
            near, far = (middle, far) if is_allowed else (near, middle)
        found.append(x - near * direction)
    return np.array(found)


def infinities(
    submodels: Sequence[Submodel], layout: Layout, x: np.ndarray, expected: np.ndarray
) -> dict[int, float]:
    """By position in θ: ±∞, or NaN for a coefficient that the limit leaves undetermined."""
    axes, moves = _open_axes(submodels, layout, expected)
    if not axes.size:
        return {}
    loadings, travelled = layout.to_theta @ axes, axes.T @ x
    lengths = np.linalg.norm(moves, axis=1)
    moves = np.unique(moves[lengths > _STILL * lengths.max()].round(6), axis=0)
    outwards = moves * np.sign(moves @ travelled)[:, None]
    shares = np.linalg.norm(loadings, axis=1) / np.linalg.norm(layout.to_theta, axis=1)
    return {
        i: _limit(loadings[i] / np.linalg.norm(loadings[i]), outwards, travelled)
        for i in np.flatnonzero(shares > _STILL).tolist()
    }


def _limit(loading: np.ndarray, outwards: np.ndarray, travelled: np.ndarray) -> float:
    """Infinite, unless every open row can go outwards while this coefficient stands still."""
    from scipy.optimize import linprog

    if len(loading) > 1:
        size, far = len(loading), -np.ones(len(outwards))
        bounds = -1 / _STILL, 1 / _STILL
        if linprog(np.zeros(size), -outwards, far, [loading], [0], bounds).success:
            return np.nan
    return np.sign(loading @ travelled) * np.inf
