"""The variance components: the standard deviations and correlations of the random terms.

θ holds each sd as its square. Numerical work uses whitened columns, whose effects are about
independent and equally large however the user's columns are centred and scaled.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesbetalink.design.design import Design, Predictor
from bayesbetalink.design.random_terms import Groups, RandomTerm
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.layout import VarianceComponent
from bayesbetalink.structures.interface import Coordinates, Structure

# A correlation matrix with an eigenvalue below this is singular.
_SINGULAR = 1e-13


class CovarianceBlock(NamedTuple):
    """The columns of a random term that one structure covers."""

    structure: Structure
    role: Role
    #: Which term, and which of its columns.
    factor: int
    columns: slice
    #: The effects are whitening·(those of the whitened columns).
    whitening: np.ndarray
    labels: tuple[str, ...]

    @property
    def rounding(self) -> float:
        """What θ loses of the whitened covariance. A column far from 0 makes it large."""
        rows = self.whitening / np.linalg.norm(self.whitening, axis=1, keepdims=True)
        return float(np.finfo(float).eps * np.linalg.cond(rows) ** 2 / 4)

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """The covariance for the whitened columns."""
        inverse = np.linalg.inv(self.whitening)
        return inverse @ self.structure.covariance(values) @ inverse.T

    def coordinates(self, held: Mapping[str, float]) -> Coordinates:
        own = {i: held[label] for i, label in enumerate(self.labels) if label in held}
        return self.structure.coordinates(self.whitening, own)


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """`held` gives some of them values by label, and θ has the others."""

    design: Design
    held: Mapping[str, float]

    @cached_property
    def blocks(self) -> list[CovarianceBlock]:
        return [
            self._block(k, term, *block)
            for k, term in enumerate(self.design.random_terms)
            for block in term.blocks
        ]

    def _block(
        self, k: int, term: RandomTerm, span: slice, structure: Structure
    ) -> CovarianceBlock:
        exact, weights = np.eye(1), self.design.response.weights  # a smooth's basis is scaled
        if isinstance(term, Groups):
            own = term.matrix[:, span], term.labels[span], None, weights, f"(… | {term.name})"
            exact = Predictor.build(*own).to_coefficients
        labels = tuple(term.labels_of(span, structure))
        return CovarianceBlock(structure, term.role, k, span, structure.whitening(exact), labels)

    @cached_property
    def free(self) -> list[VarianceComponent]:
        found = []
        for block in self.blocks:
            own, step = block.structure, self.design.random_terms[block.factor].step
            units = np.linalg.norm(block.whitening, axis=1)[own.sd_columns].tolist()
            sds = zip(block.labels[: own.sds], units, strict=True)
            found += [
                VarianceComponent(label, 2, (0.0, np.inf), unit, block.role) for label, unit in sds
            ]
            found += [
                VarianceComponent(label, step, own.limits, 1.0, block.role, block.rounding)
                for label in block.labels[own.sds :]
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
        values = np.concatenate([block.structure.values(each) for block, each in pairs], axis=-1)
        return values[
            ..., [label not in self.held for block in self.blocks for label in block.labels]
        ]

    def covariances(self, values: np.ndarray) -> list[np.ndarray]:
        """Each term's, in the last two axes."""
        found = [np.zeros((*values.shape[:-1], *each.shape)) for each in self.whitenings]
        for block, own in self.by_block(values):
            found[block.factor][..., block.columns, block.columns] = block.structure.covariance(own)
        return found

    def whitened(self, values: np.ndarray) -> list[np.ndarray]:
        """Each block's covariance, for the whitened columns."""
        return [block.whitened(own) for block, own in self.by_block(values)]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [each.shape for each in self.design.random_terms]

    def by_factor(self, matrices: list[np.ndarray]) -> list[np.ndarray]:
        """A block-diagonal matrix for each factor, from one for each block."""
        pairs = list(zip(self.blocks, matrices, strict=True))
        own = (
            [m for block, m in pairs if block.factor == k]
            for k in range(len(self.design.random_terms))
        )
        return [block_diag(*each) if each[1:] else each[0] for each in own]

    @cached_property
    def whitenings(self) -> list[np.ndarray]:
        """Each term's."""
        return self.by_factor([block.whitening for block in self.blocks])

    def of_a_level(self, matrices: list[np.ndarray]) -> list[np.ndarray]:
        """From a matrix for each term."""
        return [t.of_a_level(m) for t, m in zip(self.design.random_terms, matrices, strict=True)]

    def are_possible(self, values: np.ndarray) -> bool:
        return all(block.structure.is_possible(own) for block, own in self.by_block(values))

    def singular(self, values: np.ndarray) -> dict[str, bool]:
        """The free ones that have no Wald figures. Those that mean nothing are False."""
        found: dict[str, bool] = {}
        for block, own in self.by_block(values):
            least = _SINGULAR if block.rounding < 1e-10 else 2 * np.finfo(float).eps
            found |= {block.labels[i]: v for i, v in block.structure.singular(own, least).items()}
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
