"""An sd for each column and a correlation for each pair, as `(1 + x | site)` has."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.links import ops
from bayesbetalink.structures.interface import Coordinates, Structure

_LKJ_SHAPE = 2.0


class Unstructured(Structure):
    name, symbol, prior = "unstructured", "corr", f"LKJ({_LKJ_SHAPE:g})"

    @property
    def sd_of(self) -> list[int]:
        return list(range(self.size))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.size), 2))

    def labels(self, columns: Sequence[str], factor: str) -> list[str]:
        sds = [f"sd[{column}|{factor}]" for column in columns]
        return sds + [f"corr[{one},{other}|{factor}]" for one, other in combinations(columns, 2)]

    def correlations(self, values: np.ndarray) -> np.ndarray:
        matrix = np.ones((*values.shape[:-1], self.size, self.size))
        for position, (i, j) in enumerate(self.pairs, self.size):
            matrix[..., i, j] = matrix[..., j, i] = values[..., position]
        return matrix

    def whitening(self, exact: np.ndarray) -> np.ndarray:
        return exact

    def coordinates(self, whitening: np.ndarray, held: Mapping[int, float]) -> Coordinates:
        return _Polar(self, whitening, held) if held else _Cholesky(self.size)

    def directions(self, axes: np.ndarray) -> np.ndarray:
        pairs = combinations_with_replacement(axes.T, 2)
        return np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs]) / 2

    @property
    def prior_shapes(self) -> list[float]:
        """Partial correlations 2r − 1 with these betas are LKJ (Lewandowski et al., 2009)."""
        return [_LKJ_SHAPE + (self.size - 2 - j) / 2 for i in range(self.size) for j in range(i)]

    def correlation_root(self, variables: Iterator[Any]) -> Iterator[list[Any]]:
        for i in range(self.size):
            row, left = [], 1.0
            for r in (next(variables) for _ in range(i)):
                row.append(left * (2 * r - 1))
                left = left * 2 * ops.sqrt(r * (1 - r))
            yield [*row, left]


class _Cholesky(NamedTuple):
    """The entries of a Cholesky factor, of any sign."""

    columns: int

    @property
    def size(self) -> int:
        return self.columns * (self.columns + 1) // 2

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        lower = np.zeros((self.columns,) * 2)
        lower[np.tri(self.columns, dtype=bool)] = unit * point
        return lower @ lower.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        values, axes = np.linalg.eigh(whitened / unit**2)
        upper = np.linalg.qr((axes * np.sqrt(np.maximum(values, 0.0))).T, mode="r")
        return upper.T[np.tri(self.columns, dtype=bool)]


class _Polar:
    """Signed sds, and angles that give the correlations: for when some are held."""

    def __init__(self, own: Unstructured, whitening: np.ndarray, held: Mapping[int, float]) -> None:
        self._whitening, self.size = whitening, own.size + len(own.pairs) - len(held)
        pairs = enumerate(own.pairs, own.size)
        self._correlations = {frozenset(pair): held[i] for i, pair in pairs if i in held}
        self._sds = {j: np.sqrt(held[j]) for j in range(own.size) if j in held}
        # A negative sd would flip a held correlation, so those sds are squares.
        self._squares = {j for pair, value in self._correlations.items() if value for j in pair}
        self._order = sorted(
            range(own.size),
            key=lambda j: (self._sds.get(j) == 0, -sum(j in pair for pair in self._correlations)),
        )
        self._scales = np.linalg.norm(whitening, axis=1)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        """NaN where the held correlations cannot all be."""
        free, lower, sds = iter(point), np.zeros(self._whitening.shape), np.empty(len(self._order))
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
        root = np.linalg.solve(self._whitening, lower * sds[:, None])
        return root @ root.T

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        """A point near this covariance, which must not be singular."""
        covariance, found = self._whitening @ whitened @ self._whitening.T, []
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
