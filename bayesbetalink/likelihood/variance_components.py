"""The variance components: the standard deviations and correlations of the group effects.

θ holds each sd as its square. Numerical work uses whitened columns, whose effects are about
independent and equally large however the user's columns are centred and scaled.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesbetalink.design.design import Design, Predictor
from bayesbetalink.design.groups import Grouping
from bayesbetalink.likelihood.layout import VarianceComponent

# A correlation matrix with an eigenvalue below this is singular.
_SINGULAR = 1e-13


class CovarianceBlock(NamedTuple):
    """Columns of one factor whose effects are correlated. It has the sds, then the correlations."""

    #: Which factor, and which of its columns.
    factor: int
    columns: slice
    #: The effects are whitening·(those of the whitened columns).
    whitening: np.ndarray
    labels: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.whitening)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.size), 2))

    @property
    def rounding(self) -> float:
        """What θ loses of the whitened covariance. A column far from 0 makes it large."""
        rows = self.whitening / np.linalg.norm(self.whitening, axis=1, keepdims=True)
        return float(np.finfo(float).eps * np.linalg.cond(rows) ** 2 / 4)

    def correlations(self, values: np.ndarray) -> np.ndarray:
        """The matrix, from its variance components as θ holds them, along the last axis."""
        matrix = np.ones((*values.shape[:-1], self.size, self.size))
        for position, (i, j) in enumerate(self.pairs, self.size):
            matrix[..., i, j] = matrix[..., j, i] = values[..., position]
        return matrix

    def covariance(self, values: np.ndarray) -> np.ndarray:
        sd = np.sqrt(np.maximum(values[..., : self.size], 0.0))
        return self.correlations(values) * sd[..., None] * sd[..., None, :]

    def values(self, covariance: np.ndarray) -> np.ndarray:
        """The inverse of `covariance`. Beside an sd of 0, a correlation is 0."""
        variances = np.maximum(covariance.diagonal(0, -2, -1), 0.0)
        scales = np.sqrt(variances[..., None] * variances[..., None, :])
        ratios = np.divide(covariance, scales, out=np.zeros(scales.shape), where=scales > 0)
        i, j = np.triu_indices(self.size, 1)
        return np.concatenate([variances, np.clip(ratios[..., i, j], -1, 1)], axis=-1)

    def slopes(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """What each of these changes of the covariance does to the variance components."""
        variances, (i, j) = values[: self.size], np.triu_indices(self.size, 1)
        own = changes.diagonal(0, -2, -1)
        shares = own / variances / 2
        between = changes[:, i, j] / np.sqrt(variances[i] * variances[j])
        return np.hstack([own, between - values[self.size :] * (shares[:, i] + shares[:, j])])

    def whitened(self, covariance: np.ndarray) -> np.ndarray:
        inverse = np.linalg.inv(self.whitening)
        return inverse @ covariance @ inverse.T


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """`held` gives some of them values by label, and θ has the others."""

    design: Design
    held: Mapping[str, float]

    @cached_property
    def blocks(self) -> list[CovarianceBlock]:
        return [
            self._block(k, grouping, span)
            for k, grouping in enumerate(self.design.groups)
            for span in grouping.spans
        ]

    def _block(self, k: int, grouping: Grouping, span: slice) -> CovarianceBlock:
        name, columns = grouping.name, grouping.labels[span]
        matrix, weights = grouping.matrix[:, span], self.design.response.weights
        whitening = Predictor.build(matrix, columns, None, weights, f"(… | {name})").to_coefficients
        labels = [f"sd[{column}|{name}]" for column in columns]
        labels += [f"corr[{one},{other}|{name}]" for one, other in combinations(columns, 2)]
        return CovarianceBlock(k, span, whitening, tuple(labels))

    @cached_property
    def free(self) -> list[VarianceComponent]:
        found = []
        for block in self.blocks:
            units = np.linalg.norm(block.whitening, axis=1).tolist()
            sds = zip(block.labels[: block.size], units, strict=True)
            found += [VarianceComponent(label, 2, (0.0, np.inf), unit) for label, unit in sds]
            found += [
                VarianceComponent(label, 1, (-1.0, 1.0), 1.0, block.rounding)
                for label in block.labels[block.size :]
            ]
        return [each for each in found if each.label not in self.held]

    def by_block(self, values: np.ndarray) -> Iterator[tuple[CovarianceBlock, np.ndarray]]:
        """Each block with all its variance components, from the free ones along the last axis."""
        free = iter(np.moveaxis(values, -1, 0))
        for block in self.blocks:
            own = [self.held[label] if label in self.held else next(free) for label in block.labels]
            yield block, np.stack([np.broadcast_to(each, values.shape[:-1]) for each in own], -1)

    def free_values(self, covariances: list[np.ndarray]) -> np.ndarray:
        """From each block's covariance."""
        pairs = zip(self.blocks, covariances, strict=True)
        values = np.concatenate([block.values(each) for block, each in pairs], axis=-1)
        return values[
            ..., [label not in self.held for block in self.blocks for label in block.labels]
        ]

    def covariances(self, values: np.ndarray) -> list[np.ndarray]:
        """Each factor's, in the last two axes."""
        found = [np.zeros((*values.shape[:-1], k, k)) for _, k in self.shapes]
        for block, own in self.by_block(values):
            found[block.factor][..., block.columns, block.columns] = block.covariance(own)
        return found

    def whitened(self, values: np.ndarray) -> list[np.ndarray]:
        """Each block's covariance, for the whitened columns."""
        return [block.whitened(block.covariance(own)) for block, own in self.by_block(values)]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [each.shape for each in self.design.groups]

    def by_factor(self, matrices: list[np.ndarray]) -> list[np.ndarray]:
        """A block-diagonal matrix for each factor, from one for each block."""
        pairs = list(zip(self.blocks, matrices, strict=True))
        own = (
            [m for block, m in pairs if block.factor == k] for k in range(len(self.design.groups))
        )
        return [block_diag(*each) if each[1:] else each[0] for each in own]

    @cached_property
    def whitenings(self) -> list[np.ndarray]:
        """Each factor's."""
        return self.by_factor([block.whitening for block in self.blocks])

    def are_possible(self, values: np.ndarray) -> bool:
        pairs = self.by_block(values)
        return all(
            own[: block.size].min() >= 0 and np.linalg.eigvalsh(block.correlations(own))[0] > -1e-9
            for block, own in pairs
        )

    def singular(self, values: np.ndarray) -> dict[str, bool]:
        """The free ones that have no Wald figures. Those that mean nothing are False.

        They are an sd of 0, its correlations, and the others of a singular matrix.
        """
        found: dict[str, bool] = {}
        for block, own in self.by_block(values):
            varies = own[: block.size] > 0
            least = _SINGULAR if block.rounding < 1e-10 else 2 * np.finfo(float).eps
            among = block.correlations(own)[np.ix_(varies, varies)]
            is_flat = bool(varies.any()) and np.linalg.eigvalsh(among)[0] < least
            found |= {block.labels[j]: True for j in np.flatnonzero(~varies)}
            for label, (i, j) in zip(block.labels[block.size :], block.pairs, strict=True):
                if is_flat or not (varies[i] and varies[j]):
                    found[label] = bool(varies[i] and varies[j])
        return {label: means for label, means in found.items() if label not in self.held}


def split_effects(effects: np.ndarray, shapes: list[tuple[int, int]]) -> list[np.ndarray]:
    """Each factor's effects, with a level's columns along the last axis."""
    *pieces, _ = np.split(
        effects, np.cumsum([levels * k for levels, k in shapes], dtype=int), axis=-1
    )
    return [each.reshape(*each.shape[:-1], *s) for each, s in zip(pieces, shapes, strict=True)]


def transformed(
    effects: np.ndarray, matrices: list[np.ndarray], shapes: list[tuple[int, int]]
) -> np.ndarray:
    """Each level's effects, times its factor's matrix."""
    pairs = zip(split_effects(effects, shapes), matrices, strict=True)
    return np.concatenate([(u @ m.mT).reshape(*effects.shape[:-1], -1) for u, m in pairs], axis=-1)


def root_of(covariance: np.ndarray, least: float = 0.0) -> np.ndarray:
    """R with RRᵀ the covariance, whose eigenvalues are raised to `least`."""
    values, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(values, least))[..., None, :]
