"""Smooth, unbounded coordinates for one block's covariance.

An sd of 0 or a correlation of ±1 is then an ordinary maximum, which Newton's method reaches as
quickly as any. `unit` is the size of a typical whitened effect.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesbetalink.likelihood.variance_components import CovarianceBlock


class Cholesky(NamedTuple):
    """The entries of a Cholesky factor, of any sign."""

    block: CovarianceBlock

    @property
    def size(self) -> int:
        return len(self.block.labels)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        lower = np.zeros((self.block.size,) * 2)
        lower[np.tri(self.block.size, dtype=bool)] = unit * point
        return lower @ lower.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        values, axes = np.linalg.eigh(whitened / unit**2)
        upper = np.linalg.qr((axes * np.sqrt(np.maximum(values, 0.0))).T, mode="r")
        return upper.T[np.tri(self.block.size, dtype=bool)]


class Polar:
    """Signed sds, and angles that give the correlations: for a block in which some are held."""

    def __init__(self, block: CovarianceBlock, held: Mapping[str, float]) -> None:
        self.block, self.size = block, sum(label not in held for label in block.labels)
        own = zip(block.pairs, block.labels[block.size :], strict=True)
        self._correlations = {frozenset(pair): held[label] for pair, label in own if label in held}
        self._sds = {
            j: np.sqrt(held[s]) for j, s in enumerate(block.labels[: block.size]) if s in held
        }
        # A negative sd would flip a held correlation, so those sds are squares.
        self._squares = {j for pair, value in self._correlations.items() if value for j in pair}
        self._order = sorted(
            range(block.size),
            key=lambda j: (self._sds.get(j) == 0, -sum(j in pair for pair in self._correlations)),
        )
        self._scales = np.linalg.norm(block.whitening, axis=1)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        """NaN where the held correlations cannot all be."""
        free, lower, sds = iter(point), np.zeros((self.block.size,) * 2), np.empty(self.block.size)
        for a, j in enumerate(self._order):
            if j in self._sds:
                sds[j] = self._sds[j]
            else:
                sds[j] = unit * self._scales[j] * next(free) ** (2 if j in self._squares else 1)
            rest = 1.0
            for b, i in enumerate(self._order[:a]):
                if (held := self._correlations.get(frozenset((i, j)))) is None:
                    angle = next(free)
                    lower[j, b], rest = rest * np.cos(angle), rest * np.sin(angle)
                else:
                    lower[j, b] = (held - lower[j] @ lower[i]) / lower[i, b]
                    rest = np.sqrt(rest**2 - lower[j, b] ** 2)
            lower[j, a] = rest
        root = np.linalg.solve(self.block.whitening, lower * sds[:, None])
        return root @ root.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        """A point near this covariance, which must not be singular."""
        covariance, found = self.block.whitening @ whitened @ self.block.whitening.T, []
        sds = np.sqrt(covariance.diagonal())
        ordered = (covariance / sds / sds[:, None])[np.ix_(self._order, self._order)]
        lower = np.linalg.cholesky(ordered + 1e-14 * np.eye(len(sds)))
        for a, j in enumerate(self._order):
            if j not in self._sds:
                found.append(
                    (sds[j] / unit / self._scales[j]) ** (0.5 if j in self._squares else 1)
                )
            found += [
                np.arctan2(np.linalg.norm(lower[a, b + 1 :]), lower[a, b])
                for b, i in enumerate(self._order[:a])
                if frozenset((i, j)) not in self._correlations
            ]
        return np.array(found)


def coordinates_of(block: CovarianceBlock, held: Mapping[str, float]) -> Cholesky | Polar:
    return Polar(block, held) if held.keys() & block.labels else Cholesky(block)
