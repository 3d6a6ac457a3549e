"""The penalty on the free shapes, at one point. Most data do not determine them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.batches import diagonal
from bayesbetalink.likelihood.layout import Layout


class Penalised(NamedTuple):
    """−Σu²/2 and its derivatives, as vectors like the point."""

    value: Any
    score: np.ndarray
    #: The slopes of u, whose squares join the expected information.
    slopes: np.ndarray
    #: What the observed information gains beyond those squares.
    bends: np.ndarray

    def rows(self, parameters: np.ndarray) -> np.ndarray:
        """For these elements of a point, a column for each shape, as if it were an observation."""
        own = self.slopes[..., parameters]
        return diagonal(own)[..., np.atleast_2d(own).any(axis=0)]


def penalty_at(layout: Layout, point: np.ndarray, spared: Sequence[bool]) -> Penalised:
    """`spared` says of each shape whether it goes without."""
    u, slopes, bends = np.zeros((3, *point.shape))
    for i, penalty, is_spared in zip(layout.working_shapes, layout.penalties, spared, strict=True):
        if not is_spared:
            psi = point.T[i]
            u.T[i], (slopes.T[i], bends.T[i]) = penalty.u(psi), penalty.derivatives(psi)
    return Penalised(-np.vecdot(u, u) / 2, -u * slopes, slopes, u * bends)
