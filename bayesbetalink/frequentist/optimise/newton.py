"""Newton's method inside a box. It goes to the nearest maximum, and says how it ended."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.progress import tick

# The Newton decrement is the squared distance to the maximum, in standard errors.
TOLERANCE = 1e-13
# Where rounding in ℓ or its score stops the optimisation, this is still near enough.
_ROUNDING_TOLERANCE = 1e-7
# Fisher scoring is the safer step until the decrement falls to this.
_NEAR = 30.0
_LEAST_CURVATURE = 0.05
_BACKTRACKS = 20
# An optimisation that keeps needing steps this short is crawling along the edge of a link's domain.
_CRAWL, _PATIENCE = 1e-3, 5
# Away from an edge, one such step or this many of any length show that the expected information
# is a poor guide, as when one row carries most of the weight. Damped Newton steps then take over.
_SLOW = 25
# An optimisation has stalled when this many steps together gain so little.
_STALL, _LEAST_PROGRESS = 15, 1e-4

Move = Callable[[np.ndarray, Evaluation, np.ndarray], np.ndarray]
Point = tuple[np.ndarray, Evaluation]
Search = Callable[[np.ndarray], tuple[Point, bool]]


class Box(NamedTuple):
    """Limits on the elements of x that `indices` names."""

    indices: list[int]
    lower: np.ndarray
    upper: np.ndarray

    def around(self, x: np.ndarray) -> Iterator[tuple[int, float, float, float]]:
        """Each index with its limits and its value, as Python's numbers, which compare sooner."""
        values = x.tolist()
        limits = zip(self.indices, self.lower.tolist(), self.upper.tolist(), strict=True)
        return ((i, low, values[i], high) for i, low, high in limits)


class Optimisation(NamedTuple):
    x: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int


def optimise(
    evaluate: Callable[[np.ndarray], Evaluation],
    x: np.ndarray,
    box: Box,
    *,
    here: Evaluation | None = None,
    with_information: Callable[[np.ndarray, Evaluation], Evaluation] | None = None,
    bend: Move | None = None,
    give_up: Callable[[np.ndarray, Evaluation], bool] | None = None,
    max_steps: int = 200,
    tolerance: float = TOLERANCE,
) -> Optimisation:
    """Maximise from x.

    `sharpen(x, here)` may add the informations at each point reached, `bend(x, here, target)` may
    move a step's end onto a curved ridge, and `give_up(x, here)` may end a hopeless optimisation.
    """
    here = evaluate(x) if here is None else here
    if here.llf == -np.inf:
        return Optimisation(x, here, False, 0)
    previous, fraction, crawls, damping = np.inf, 1.0, 0, None
    history = [here.llf]
    for steps in range(max_steps + 1):
        here = here if with_information is None else with_information(x, here)
        step = _feasible_direction(x, here, box)
        decrement = float(here.score @ step)
        at_rounding_level = previous / 2 < decrement < _ROUNDING_TOLERANCE
        if decrement < tolerance or at_rounding_level or steps == max_steps:
            break
        if crawls > _PATIENCE or (give_up is not None and give_up(x, here)):
            break
        if steps >= _STALL and here.llf - history[-_STALL] < _LEAST_PROGRESS:
            break
        previous = decrement
        search = partial(_attempt, evaluate, x, here, box, bend if decrement > 1e-6 else None)
        if damping is None:
            reach = _reach(x, step, box)
            moved, fraction, at_edge = _backtrack(search, step, min(reach, 4 * fraction))
            is_short = fraction < _CRAWL * reach
            crawls = crawls + 1 if is_short and at_edge else 0
            if not at_edge and (is_short or steps >= _SLOW):
                damping = 1.0
            if fraction == reach or decrement < 1:
                fraction = 1.0
        else:
            moved, damping = _damp(search, x, here, box, damping)
        if moved is None:
            break
        x, here = moved
        history.append(here.llf)
        tick()
    return Optimisation(x, here, decrement < max(tolerance, _ROUNDING_TOLERANCE), steps)


def _attempt(
    evaluate: Callable[[np.ndarray], Evaluation],
    x: np.ndarray,
    here: Evaluation,
    box: Box,
    bend: Move | None,
    step: np.ndarray,
) -> tuple[Point, bool]:
    """Where a step ends, and whether ℓ rose by a tenth of what its slope promised."""
    promised, target = here.score @ step, _clip(x + step, box)
    target = target if bend is None else bend(x, here, target)
    there = evaluate(target)
    slack = (1e-12 if promised > 1e-4 else 1e-9) * (1 + abs(here.llf))
    return (target, there), there.llf >= here.llf + 0.1 * promised - slack


def _backtrack(
    search: Search, step: np.ndarray, fraction: float
) -> tuple[Point | None, float, bool]:
    """The first share of a step that gains enough, and whether a link's domain stopped the last."""
    at_edge = False
    for _ in range(_BACKTRACKS):
        point, gained = search(fraction * step)
        if gained:
            return point, fraction, at_edge
        at_edge, fraction = point[1].llf == -np.inf, fraction / 3
    return None, fraction, at_edge


def _damp(
    search: Search, x: np.ndarray, here: Evaluation, box: Box, damping: float
) -> tuple[Point | None, float]:
    """A Levenberg-Marquardt step, and the damping to try next."""
    for _ in range(_BACKTRACKS):
        step = _feasible_direction(x, here, box, damping)
        point, gained = search(_reach(x, step, box) * step)
        if gained:
            return point, damping / 5
        damping *= 4
    return None, damping


def _feasible_direction(
    x: np.ndarray, here: Evaluation, box: Box, damping: float | None = None
) -> np.ndarray:
    """The Newton step, with each element that a limit blocks left where it is."""
    if not box.indices:
        return _direction(here.score, here.expected, here.observed, damping)
    outward = {
        i: (value >= high) - (value <= low)
        for i, low, value, high in box.around(x)
        if not low < value < high
    }
    blocked = [i for i, side in outward.items() if side * here.score[i] >= 0]
    while blocked or outward:
        free = [i for i in range(len(x)) if i not in blocked]
        step, square = np.zeros(len(x)), np.ix_(free, free)
        step[free] = _direction(
            here.score[free], here.expected[square], here.observed[square], damping
        )
        leaving = [i for i, side in outward.items() if side * step[i] > 0]
        if not leaving:
            return step
        blocked.append(leaving[0])
    return _direction(here.score, here.expected, here.observed, damping)


def _direction(
    score: np.ndarray, expected: np.ndarray, observed: np.ndarray, damping: float | None
) -> np.ndarray:
    if not len(score):
        return score
    _, scoring, singular = lapack.dposv(expected, score)
    if damping is None and not singular:
        if score @ scoring > _NEAR:
            return scoring
        _, newton, indefinite = lapack.dposv(observed, score)
        if not indefinite:
            return newton
    # Measure the observed curvature against the expected, and lift what is flat or convex.
    root = inverse_root(expected)
    curvatures, axes = np.linalg.eigh(root.T @ observed @ root)
    root = root @ axes
    size = np.abs(curvatures)
    lifted = np.maximum(size, _LEAST_CURVATURE) if damping is None else size + damping
    return root @ (root.T @ score / lifted)


def inverse_root(information: np.ndarray) -> np.ndarray:
    """R with R·Rᵀ the inverse of a semidefinite matrix, its null directions left out.

    An estimate of one may have negative directions, which count by their size.
    """
    scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-300))
    values, axes = np.linalg.eigh(information * scale * scale[:, None])
    kept = (values > 1e-15 * len(values)) | (values < -1e-8)
    return scale[:, None] * axes[:, kept] / np.sqrt(np.abs(values[kept]))


def _reach(x: np.ndarray, step: np.ndarray, box: Box) -> float:
    """The share of a step that stays in the box, and moves no shape past a whole maximum."""
    fraction = 1.0
    for i, low, value, high in box.around(x):
        stride, move = (1.0 if high - low > 10 else 0.2) + abs(value), float(step[i])
        room = min(high - value if move > 0 else value - low, stride)
        if abs(move) * fraction > room:
            fraction = room / abs(move)
    return fraction


def _clip(x: np.ndarray, box: Box) -> np.ndarray:
    """Put an element exactly on the limit that it has reached, up to rounding."""
    for i, low, value, high in box.around(x):
        margin = 1e-12 * (high - low)
        x[i] = low if value <= low + margin else high if value >= high - margin else value
    return x
