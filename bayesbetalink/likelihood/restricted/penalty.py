"""The penalty on the free shapes, at one point. Most data do not determine them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesbetalink.likelihood.layout import Layout


class Penalised(NamedTuple):
    """−Σu²/2 and its derivatives, as vectors like the point."""

    value: float
    score: np.ndarray
    #: The slopes of u, whose squares join the expected information.
    slopes: np.ndarray
    #: What the observed information gains beyond those squares.
    bends: np.ndarray

    def rows(self, parameters: np.ndarray) -> np.ndarray:
        """For these elements of a point, a column for each shape, as if it were an observation."""
        own = self.slopes[parameters]
        return np.diag(own)[:, own != 0]


def penalty_at(layout: Layout, point: np.ndarray, spared: Sequence[bool]) -> Penalised:
    """`spared` says of each shape whether it goes without."""
    u, slopes, bends = np.zeros((3, len(point)))
    for i, penalty, is_spared in zip(layout.working_shapes, layout.penalties, spared, strict=True):
        if not is_spared:
            u[i], (slopes[i], bends[i]) = penalty.u(point[i]), penalty.derivatives(point[i])
    return Penalised(-float(u @ u) / 2, -u * slopes, slopes, u * bends)
