"""Smooth, unbounded coordinates for one run's covariance.

An sd of 0 or a correlation of ±1 is then an ordinary maximum, which Newton's method reaches as
quickly as any. `unit` is the size of a typical whitened effect.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesbetalink.likelihood.variance_components import Run


class Cholesky(NamedTuple):
    """The entries of a Cholesky factor, of any sign."""

    run: Run

    @property
    def size(self) -> int:
        return len(self.run.labels)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        lower = np.zeros((self.run.size,) * 2)
        lower[np.tri(self.run.size, dtype=bool)] = unit * point
        return lower @ lower.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        values, axes = np.linalg.eigh(whitened / unit**2)
        upper = np.linalg.qr((axes * np.sqrt(np.maximum(values, 0.0))).T, mode="r")
        return upper.T[np.tri(self.run.size, dtype=bool)]


class Polar:
    """Signed sds, and angles that give the correlations: for a run in which some are held."""

    def __init__(self, run: Run, held: Mapping[str, float]) -> None:
        self.run, self.size = run, sum(label not in held for label in run.labels)
        own = zip(run.pairs, run.labels[run.size :], strict=True)
        self._correlations = {frozenset(pair): held[label] for pair, label in own if label in held}
        self._sds = {j: np.sqrt(held[s]) for j, s in enumerate(run.labels[: run.size]) if s in held}
        # A negative sd would flip a held correlation, so those sds are squares.
        self._squares = {j for pair, value in self._correlations.items() if value for j in pair}
        self._order = sorted(
            range(run.size),
            key=lambda j: (self._sds.get(j) == 0, -sum(j in pair for pair in self._correlations)),
        )
        self._scales = np.linalg.norm(run.whitening, axis=1)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        """NaN where the held correlations cannot all be."""
        free, lower, sds = iter(point), np.zeros((self.run.size,) * 2), np.empty(self.run.size)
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
        root = np.linalg.solve(self.run.whitening, lower * sds[:, None])
        return root @ root.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        """A point near this covariance, which must not be singular."""
        covariance, found = self.run.whitening @ whitened @ self.run.whitening.T, []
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


def coordinates_of(run: Run, held: Mapping[str, float]) -> Cholesky | Polar:
    return Polar(run, held) if held.keys() & run.labels else Cholesky(run)
