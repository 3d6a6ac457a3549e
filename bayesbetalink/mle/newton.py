"""Newton's method inside a box. It climbs to the nearest maximum, and says how it ended."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..likelihood.joint import Evaluation

# The Newton decrement is the squared distance to the maximum, in standard errors.
TOLERANCE = 1e-13
# Where rounding in ℓ or its score stops the climb, this is still near enough.
_ROUNDING_TOLERANCE = 1e-7
# Fisher scoring is the safer step until the decrement falls to this.
_NEAR = 30.0
_LEAST_CURVATURE = 0.05
_BACKTRACKS = 20
# A climb that keeps needing steps this short is crawling along the edge of a link's domain.
_CRAWL, _PATIENCE = 1e-3, 5

Move = Callable[[np.ndarray, Evaluation, np.ndarray], np.ndarray]


class Box(NamedTuple):
    """Limits on the elements of x that `indices` names."""

    indices: list[int]
    lower: np.ndarray
    upper: np.ndarray


class Climb(NamedTuple):
    x: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int


def climb(
    evaluate: Callable[[np.ndarray], Evaluation],
    x: np.ndarray,
    box: Box,
    *,
    here: Evaluation | None = None,
    bend: Move | None = None,
    give_up: Callable[[np.ndarray, Evaluation], bool] | None = None,
    max_steps: int = 200,
    tolerance: float = TOLERANCE,
) -> Climb:
    """Maximise from x.

    `bend(x, here, target)` may move a step's end onto a curved ridge, and `give_up(x, here)` may
    end a climb that leads nowhere.
    """
    here = evaluate(x) if here is None else here
    if here.llf == -np.inf:
        return Climb(x, here, False, 0)
    previous, fraction, crawls = np.inf, 1.0, 0
    for steps in range(max_steps + 1):
        step = _feasible_direction(x, here, box)
        decrement = float(here.score @ step)
        at_rounding_level = previous / 2 < decrement < _ROUNDING_TOLERANCE
        if decrement < tolerance or at_rounding_level or steps == max_steps:
            break
        if crawls > _PATIENCE or (give_up is not None and give_up(x, here)):
            break
        previous = decrement
        reach = _reach(x, step, box)
        fraction = min(reach, 4 * fraction)
        slack = 1e-12 * (1 + abs(here.llf)) if decrement > 1e-4 else 1e-9 * (1 + abs(here.llf))
        for _ in range(_BACKTRACKS):
            target = _clip(x + fraction * step, box)
            if bend is not None and decrement > 1e-6:
                target = bend(x, here, target)
            there = evaluate(target)
            if there.llf >= here.llf + 0.1 * fraction * decrement - slack:
                break
            fraction /= 3
        else:
            break
        crawls = crawls + 1 if fraction < _CRAWL * reach else 0
        x, here = target, there
        if fraction == reach or decrement < 1:
            fraction = 1.0
    return Climb(x, here, decrement < max(tolerance, _ROUNDING_TOLERANCE), steps)


def _feasible_direction(x: np.ndarray, here: Evaluation, box: Box) -> np.ndarray:
    """The Newton step, with each element that a limit blocks left where it is."""
    outward = {
        i: (x[i] >= high) * 1.0 - (x[i] <= low)
        for i, low, high in zip(*box, strict=True)
        if not low < x[i] < high
    }
    blocked = [i for i, side in outward.items() if side * here.score[i] >= 0]
    while blocked or outward:
        free = [i for i in range(len(x)) if i not in blocked]
        step, square = np.zeros(len(x)), np.ix_(free, free)
        step[free] = _direction(here.score[free], here.expected[square], here.observed[square])
        leaving = [i for i, side in outward.items() if side * step[i] > 0]
        if not leaving:
            return step
        blocked.append(leaving[0])
    return _direction(here.score, here.expected, here.observed)


def _direction(score: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> np.ndarray:
    if not len(score):
        return score
    _, scoring, singular = lapack.dposv(expected, score)
    if not singular:
        if score @ scoring > _NEAR:
            return scoring
        _, newton, indefinite = lapack.dposv(observed, score)
        if not indefinite:
            return newton
    # Measure the observed curvature against the expected, and lift what is flat or convex.
    root = inverse_root(expected)
    curvatures, axes = np.linalg.eigh(root.T @ observed @ root)
    root = root @ axes
    return root @ (root.T @ score / np.maximum(np.abs(curvatures), _LEAST_CURVATURE))


def inverse_root(information: np.ndarray) -> np.ndarray:
    """R with R·Rᵀ the inverse of a semidefinite matrix, its null directions left out."""
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > 1e-15 * len(values)
    return scale[:, None] * axes[:, kept] / np.sqrt(values[kept])


def _reach(x: np.ndarray, step: np.ndarray, box: Box) -> float:
    """The share of a step that stays in the box, and moves no shape far enough to skip a hill."""
    fraction = 1.0
    for i, low, high in zip(*box, strict=True):
        stride = (1.0 if high - low > 10 else 0.2) + abs(x[i])
        room = min(high - x[i] if step[i] > 0 else x[i] - low, stride)
        if abs(step[i]) * fraction > room:
            fraction = room / abs(step[i])
    return fraction


def _clip(x: np.ndarray, box: Box) -> np.ndarray:
    """Put an element exactly on the limit that it has reached, up to rounding."""
    for i, low, high in zip(*box, strict=True):
        margin = 1e-12 * (high - low)
        x[i] = low if x[i] <= low + margin else high if x[i] >= high - margin else x[i]
    return x
