"""Any kind of prediction and its slopes, in each row or averaged over rows.

E[y] has exact derivatives in `expectations.py`. These need only values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesbetalink.design.encoders import Encoded
from bayesbetalink.differences import DIFFERENCED
from bayesbetalink.estimands.combined import Difference
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.expectations import Change
from bayesbetalink.estimands.groups.members import Members
from bayesbetalink.estimands.groups.surface import Surface, in_runs
from bayesbetalink.estimands.prediction import Prediction
from bayesbetalink.families.roles import MEAN
from bayesbetalink.memory import blocks_across
from bayesbetalink.progress import tracked


@dataclass(frozen=True, eq=False)
class Weighed(Estimand):
    """Each row's prediction times its weight; and if `is_summed`, their sum."""

    index: Any
    of: Prediction
    weights: np.ndarray
    is_summed: bool

    def _in_blocks(self, others: int) -> list[tuple[Prediction, np.ndarray]]:
        blocks = blocks_across(len(self.weights), others)
        return [(self.of.take(block), self.weights[block]) for block in blocks]

    def _gathered(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return values @ weights[:, None] if self.is_summed else values * weights

    def _joined(self, found: list[np.ndarray]) -> np.ndarray:
        return np.sum(found, axis=0) if self.is_summed else np.concatenate(found, axis=-1)

    def value(self, theta: np.ndarray) -> np.ndarray:
        if (
            self.is_summed
            and theta.ndim > 1
            and self.of.members
            and self.of.members.roles == [MEAN]
        ):
            return in_runs(partial(self._interpolated, self.of.members), theta, len(self.weights))
        return self._exact(theta)

    def _interpolated(self, members: Members, theta: np.ndarray) -> np.ndarray:
        surface = Surface.of(
            self.of.quantity.value, self.of.rows, theta, *members.spreads(theta)[MEAN]
        )
        if surface is None:
            return self._exact(theta)
        return self._gathered(surface.derivative(0), self.weights)

    def _exact(self, theta: np.ndarray) -> np.ndarray:
        def of_block(block: tuple[Prediction, np.ndarray]) -> np.ndarray:
            return self._gathered(block[0].value(theta), block[1])

        return self._joined(
            tracked(of_block, self._in_blocks(len(np.atleast_2d(theta))), "Predictions")
        )

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        blocks = self._in_blocks(len(root))
        found = self._joined([self._gathered(of.loadings(theta, root), w) for of, w in blocks])
        # A quantile that lies on a mass stands still, which is not to be known exactly.
        return np.where(found.any(axis=0), found, np.nan)

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        if (gradient := self.of.in_effects(theta)) is None:
            return None
        if self.is_summed:
            return sparse.csr_array(self.weights[None]) @ gradient
        return sparse.diags_array(self.weights, format="csr") @ gradient


def slope_of(
    index: Any, of: Prediction, shares: np.ndarray | None, change: Change, moved: Sequence[Any]
) -> Estimand:
    """Along a raw column, which has these slopes in the submodels' and the groups' matrices."""
    predictors, members = of.rows.likelihood.design.predictors, of.members
    lengths = np.zeros(len(of.index))
    for role, piece in change.items():
        whitened = piece.matrix @ predictors[role].to_coefficients[piece.positions]
        lengths += np.linalg.norm(whitened, axis=1) + np.abs(piece.offset)
    for part, slopes in zip(members.parts if members else (), moved, strict=True):
        fitted = part.encoder.fitted.matrix
        sizes = np.where(np.ptp(fitted, axis=0) > 0, fitted.std(axis=0), 1.0)
        lengths += np.abs(slopes / sizes).sum(axis=1)
    # Each row's step moves its η by about as much, whatever the column's unit and transformation.
    steps = DIFFERENCED / 4 / np.where(lengths > 0, lengths, 1.0)
    weights = (1.0 if shares is None else shares) / (2 * steps)

    def stepped(h: np.ndarray) -> Weighed:
        encoded, its = dict(of.rows.encoded), members
        for role, piece in change.items():
            matrix, offset = np.array(encoded[role].matrix), encoded[role].offset
            matrix[:, piece.positions] += h[:, None] * piece.matrix
            encoded[role] = Encoded(matrix, (0.0 if offset is None else offset) + h * piece.offset)
        if members is not None:
            pairs = zip(members.matrices, moved, strict=True)
            its = members.with_matrices([z + h[:, None] * slopes for z, slopes in pairs])
        there = replace(of, rows=of.rows._replace(encoded=encoded), members=its)
        return Weighed(index, there, weights, shares is not None)

    return Difference(index, stepped(steps), stepped(-steps))
