"""REML's two sets of equations, as an objective.

The mean's parameters solve their usual score, and the variance parameters the adjusted one. No
function has that gradient, and the adjusted ℓ is unbounded in β and λ₁. So at each point reached,
the adjustment is replaced by a linearisation in the variance parameters alone, and the next step
maximises ℓ plus that. The penalty on the shapes joins both sets.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np

from bayesbetalink.batches import choose, diagonal, every, only, some
from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.objective import Objective
from bayesbetalink.likelihood.restricted.adjustment import Adjustment
from bayesbetalink.likelihood.restricted.penalty import Penalised, penalty_at

AdjustmentAt = Callable[[Any, np.ndarray, Evaluation, list[bool], Penalised], Adjustment]
# The steps leave out how the mean moves the adjustment, and so gain digits at a steady rate.
_TOLERANCE = 1e-11


class Linearised:
    def __init__(self, inner: Objective, adjustment_at: AdjustmentAt) -> None:
        self._inner, self._adjustment_at = inner, adjustment_at
        self.layout, self.nobs = inner.layout, inner.nobs
        self.tolerance = max(inner.tolerance, _TOLERANCE)
        #: The last adjustment, and the shapes that were unidentified at the first.
        self._adjustment: Adjustment | None = None
        self._unidentified: list[bool] = []
        #: What keeps the height continuous from one linearisation to the next.
        self._level = 0.0

    def evaluate(self, point: np.ndarray) -> Evaluation:
        here = self._inner.evaluate(point)
        if self._adjustment is None or not some(is_inside := here.llf > -np.inf):
            return here._replace(inner=here)
        llf = here.llf + self._level + self._gain(self._adjustment, point)
        return here._replace(llf=choose(is_inside, llf, -np.inf), inner=here)

    def only(self, which: np.ndarray) -> Linearised:
        found: Any = copy(self)
        found._inner, found._level = found._inner.only(which), only(self._level, which)
        found._adjustment = found._adjustment and found._adjustment.only(which)
        return found

    @np.errstate(all="ignore")
    def _gain(self, adjustment: Adjustment, point: np.ndarray) -> Any:
        penalty = penalty_at(self.layout, point, self._unidentified)
        return adjustment.linearised(point) + penalty.value

    def with_information(self, point: np.ndarray, here: Evaluation) -> Evaluation:
        inner = self._inner.with_information(point, here.inner)
        if self._adjustment is None:
            self._unidentified = list(map(every, self._inner.unidentified_shapes(point, inner)))
        penalty = penalty_at(self.layout, point, self._unidentified)
        adjustment = self._adjustment_at(self._inner, point, inner, self._unidentified, penalty)
        self._adjustment = adjustment
        self._level = here.llf - inner.llf - self._gain(adjustment, point)
        score, expected = inner.score + penalty.score, inner.expected + diagonal(penalty.slopes**2)
        observed = inner.observed + diagonal(penalty.slopes**2 + penalty.bends)
        at, (safe, whole) = adjustment.variance, adjustment.curvatures
        score[..., at] += adjustment.score
        expected[..., at[:, None], at] += safe
        observed[..., at[:, None], at] += whole
        return Evaluation(here.llf, score, expected, observed, inner.peak, inner.rows, inner)

    def restarts(self, point: np.ndarray) -> Iterator[tuple[Objective, np.ndarray]]:
        pairs = self._inner.restarts(point)
        return ((Linearised(inner, self._adjustment_at), start) for inner, start in pairs)

    def simpler(self, point: np.ndarray, here: Evaluation, moves: Any = None) -> np.ndarray | None:
        assert self._adjustment is not None
        return self._inner.simpler(point, here.inner, self._adjustment.in_effects)

    def finished(self, end: Estimate) -> Estimate:
        return self._inner.finished(end._replace(evaluation=end.evaluation.inner))

    def start(self, x: np.ndarray) -> np.ndarray:
        return self._inner.start(x)

    def bend(self, point: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        return self._inner.bend(point, here, target)

    def unidentified_shapes(self, point: np.ndarray, here: Evaluation) -> list[bool]:
        return self._inner.unidentified_shapes(point, here)

    def infinities(self, point: np.ndarray, here: Evaluation) -> dict[int, float]:
        return self._inner.infinities(point, here)

    def has_collapsed(self, point: np.ndarray, here: Evaluation) -> Any:
        return self._inner.has_collapsed(point, here)
