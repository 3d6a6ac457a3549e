"""Newton's step, inside a box."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.batches import by_element, choose, dot, every, is_unsolved, solve, some
from bayesbetalink.likelihood.estimate import Evaluation

# Fisher scoring is the safer step until the decrement falls to this.
_NEAR = 30.0
_LEAST_CURVATURE = 0.05


class Box(NamedTuple):
    """Limits on the elements of x that `indices` names; in a batch, a row for each response."""

    indices: list[int]
    lower: np.ndarray
    upper: np.ndarray

    def only(self, which: Any) -> "Box":
        return Box(self.indices, self.lower[which], self.upper[which])

    def around(self, x: np.ndarray) -> Iterator[tuple[int, Any, Any, Any]]:
        """Each index with its limits and its value."""
        if not self.indices:
            return iter(())
        lower, upper, values = map(by_element, (self.lower, self.upper, x))
        return zip(self.indices, lower, [values[i] for i in self.indices], upper, strict=True)

    def reach(self, x: np.ndarray, step: np.ndarray) -> Any:
        """The share of a step that stays inside, and moves no shape past a whole maximum."""
        fraction, moves = 1.0, by_element(step)
        for i, low, value, high in self.around(x):
            stride, move = choose(high - low > 10, 1.0, 0.2) + abs(value), moves[i]
            room = choose(move > 0, high - value, value - low)
            room = choose(room < stride, room, stride)
            if some(is_far := abs(move) * fraction > room):
                fraction = choose(is_far, room / choose(is_far, abs(move), 1.0), fraction)
        return fraction

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Put an element exactly on the limit that it has reached, up to rounding."""
        for i, low, value, high in self.around(x):
            margin = 1e-12 * (high - low)
            x.T[i] = choose(value <= low + margin, low, choose(value >= high - margin, high, value))
        return x


def feasible_step(x: np.ndarray, here: Evaluation, box: Box, damping: Any = 0.0) -> np.ndarray:
    """With each element that a limit blocks left where it is."""
    limits = list(box.around(x))
    if all(every((low < value) & (value < high)) for _, low, value, high in limits):
        return _step(here.score, here.expected, here.observed, damping)
    outward, moves = np.zeros(x.shape), np.ones(x.shape, bool)
    for i, low, value, high in limits:
        outward.T[i] = side = 1.0 * (value >= high) - (value <= low)
        moves.T[i] = ((low < value) & (value < high)) | (side * here.score.T[i] < 0)
    while True:
        both, unit = moves[..., None] & moves[..., None, :], np.eye(x.shape[-1])
        expected, observed = np.where(both, (here.expected, here.observed), unit)
        step = moves * _step(moves * here.score, expected, observed, damping)
        if not (leaving := outward * step > 0).any():
            return step
        moves &= ~leaving | (leaving.cumsum(axis=-1) > 1)


def _step(
    score: np.ndarray, expected: np.ndarray, observed: np.ndarray, damping: Any
) -> np.ndarray:
    if not score.size:
        return score
    step = solve(expected, score)
    if some(is_near := dot(score, step) <= _NEAR):
        step = choose(is_near, solve(observed, score), step)
    if some(odd := is_unsolved(step) | (damping > 0)):
        odd, damping = np.broadcast_arrays(odd, damping)
        step[odd] = _lifted(score[odd], expected[odd], observed[odd], damping[odd, None])
    return step


def _lifted(
    score: np.ndarray, expected: np.ndarray, observed: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    """Measure the observed curvature against the expected, and lift what is flat or convex."""
    is_known = np.isfinite(expected + observed).all(axis=(1, 2), keepdims=True)
    root = inverse_root(np.where(is_known, expected, 0.0))
    curvatures, axes = np.linalg.eigh(root.mT @ np.where(is_known, observed, 0.0) @ root)
    root, size = np.where(is_known, root @ axes, np.nan), np.abs(curvatures)
    lifted = np.where(damping > 0, size + damping, np.maximum(size, _LEAST_CURVATURE))
    return np.vecdot(root, (np.vecdot(root.mT, score[:, None]) / lifted)[:, None])


def inverse_root(information: np.ndarray) -> np.ndarray:
    """R with R·Rᵀ the inverse of a semidefinite matrix, and zeros for its null directions.

    An estimate of one may have negative directions, which count by their size.
    """
    scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal(0, -2, -1)), 1e-300))[..., None]
    values, axes = np.linalg.eigh(information * scale.mT * scale)
    kept = (values > 1e-15 * values.shape[-1]) | (values < -1e-8)
    return scale * axes / np.sqrt(np.where(kept, np.abs(values), np.inf))[..., None, :]
