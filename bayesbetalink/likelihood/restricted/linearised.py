"""REML's two sets of equations, as something that the optimiser can climb.

The mean's parameters solve their usual score, and the variance parameters the adjusted one. No
function has that gradient, and the adjusted ℓ is unbounded in β and λ₁. So at each point reached,
the adjustment is frozen into a tilt that the mean cannot move, and the next step climbs ℓ plus it.
The penalty on the shapes joins both sets.
"""

from typing import Any

import numpy as np

from bayesbetalink.likelihood.fixed import Likelihood
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.objective import Evaluation
from bayesbetalink.likelihood.restricted.adjustment import Adjustment, ForRows
from bayesbetalink.likelihood.restricted.groups import ForGroups
from bayesbetalink.likelihood.restricted.penalty import Penalised, penalty_at


def adjustment_at(
    plain: Likelihood | Reparameterised,
    point: np.ndarray,
    here: Evaluation,
    unidentified: list[bool],
    penalty: Penalised,
) -> Adjustment:
    if isinstance(plain, Reparameterised):
        return ForGroups(plain, point, here.rows, unidentified, penalty)
    return ForRows(plain, point, here, unidentified, penalty)


class Adjusted:
    def __init__(self, plain: Likelihood | Reparameterised) -> None:
        self._plain, self.layout, self.nobs = plain, plain.layout, plain.nobs
        self._unidentified: list[bool] | None = None
        self._adjustment: Adjustment | None = None
        #: What keeps the height continuous from one tilt to the next.
        self._level = 0.0
        self._last: tuple[np.ndarray, Evaluation] | None = None

    def __str__(self) -> str:
        return str(self._plain)

    def __getattr__(self, name: str) -> Any:
        """The rest of a `Terrain` is the plain one's."""
        return getattr(self._plain, name)

    def evaluate(self, point: np.ndarray) -> Evaluation:
        here = self._plain.evaluate(point)
        self._last = point, here
        if self._adjustment is None or here.llf == -np.inf:
            return here
        return here._replace(llf=here.llf + self._level + self._gain(self._adjustment, point))

    def _gain(self, adjustment: Adjustment, point: np.ndarray) -> float:
        assert self._unidentified is not None
        return (
            adjustment.linearised(point) + penalty_at(self.layout, point, self._unidentified).value
        )

    def with_information(self, point: np.ndarray, here: Evaluation) -> Evaluation:
        if self._last is None or self._last[0] is not point:
            here = self.evaluate(point)
        assert self._last is not None
        plain = self._plain.with_information(point, self._last[1])
        if self._unidentified is None:
            self._unidentified = self._plain.unidentified_shapes(point, plain)
        penalty = penalty_at(self.layout, point, self._unidentified)
        adjustment = adjustment_at(self._plain, point, plain, self._unidentified, penalty)
        self._adjustment = adjustment
        self._level = here.llf - plain.llf - self._gain(adjustment, point)
        score, expected = plain.score + penalty.score, plain.expected + np.diag(penalty.slopes**2)
        observed = plain.observed + np.diag(penalty.slopes**2 + penalty.bends)
        block, (safe, whole) = np.ix_(*[adjustment.variance] * 2), adjustment.curvatures
        score[adjustment.variance] += adjustment.score
        expected[block] += safe
        observed[block] += whole
        return plain._replace(llf=here.llf, score=score, expected=expected, observed=observed)
