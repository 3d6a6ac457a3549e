"""Penalised smooths. The penalised part is a random term, with an effect for each function."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.design.random_terms import RandomTerm
from bayesbetalink.memory import blocks_across
from bayesbetalink.structures import Structure

#: The size of a basis, as mgcv counts it, for one column and for two; and the most.
SIZES, MOST_SIZE = (10, 30), 200
# Up to so many distinct points are all knots; or three for each basis function, if that is more.
_KNOTS = 150, 400


class Basis(NamedTuple):
    """Thin plate regression splines (Wood, 2003), or with a period sines and cosines.

    Under the penalty their coefficients are independent and equally large. Over the fitted rows
    they are orthogonal to each other and to what is not penalised.
    """

    #: Each column is standardised by these, so that its unit does not matter.
    centre: np.ndarray
    scale: np.ndarray
    #: None are needed with a period, which is then the scale.
    knots: np.ndarray
    #: The functions, from the radial or the periodic ones followed by the unpenalised.
    weights: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, shares: np.ndarray, size: int, period: float | None) -> Self:
        """`shares` weigh the rows of x, and sum to 1."""
        if period is None:
            centre = shares @ x
            scale = np.sqrt(shares @ (x - centre) ** 2)
            knots = (_knots(x, max(_KNOTS[x.shape[1] - 1], 3 * size)) - centre) / scale
            wiggly, free = _thin_plate(knots, size), 1 + x.shape[1]
        else:
            centre, scale, knots = np.zeros(1), np.array([period]), np.empty((0, 1))
            waves = np.arange(1.0, (size - 1) // 2 + 1)
            wiggly, free = np.diag(np.tile(waves**-2, 2)), 1
        weights = np.block(
            [
                [wiggly, np.zeros((len(wiggly), free))],
                [np.zeros((free, wiggly.shape[1])), np.eye(free)],
            ]
        )
        columns = cls(centre, scale, knots, weights).values(x) * np.sqrt(shares)[:, None]
        own, plain = np.hsplit(columns, [-free])
        taken = np.linalg.lstsq(plain, own)[0]
        _, sizes, turn = np.linalg.svd(np.linalg.qr(own - plain @ taken, mode="r"))
        return cls(
            centre, scale, knots, np.vstack([wiggly, -taken]) @ turn.T / np.linalg.norm(sizes)
        )

    @property
    def is_cyclic(self) -> bool:
        return not len(self.knots)

    def values(self, x: np.ndarray, along: np.ndarray | None = None) -> np.ndarray:
        """At each row of x; or with `along`, their slopes in those directions."""
        x, moves = (x - self.centre) / self.scale, None if along is None else along / self.scale
        blocks = blocks_across(len(x), 10 * len(self.weights))
        return np.vstack(
            [self._raw(x[b], None if moves is None else moves[b]) @ self.weights for b in blocks]
        )

    def _raw(self, x: np.ndarray, moves: np.ndarray | None) -> np.ndarray:
        if self.is_cyclic:
            waves = 2 * np.pi * np.arange(1, len(self.weights) // 2 + 1)
            cos, sin = np.cos(waves * (x % 1)), np.sin(waves * (x % 1))
            if moves is None:
                return np.hstack([cos, sin, np.ones_like(x)])
            return np.hstack([-sin * waves, cos * waves, np.zeros_like(x)]) * moves
        gaps = x.T[:, :, None] - self.knots.T[:, None]
        if moves is None:
            return np.hstack([_radial(gaps), np.ones((len(x), 1)), x])
        outwards = np.einsum("dnk,nd->nk", gaps, moves)
        return np.hstack([_radial_slope(gaps) * outwards, np.zeros((len(x), 1)), moves])


def _radial(gaps: np.ndarray) -> np.ndarray:
    if len(gaps) == 1:
        return np.abs(gaps[0]) * gaps[0] * gaps[0]
    squares = (gaps * gaps).sum(axis=0)
    return squares * np.log(squares + 1e-300)


def _radial_slope(gaps: np.ndarray) -> np.ndarray:
    """In the distance, and over it."""
    if len(gaps) == 1:
        return 3 * np.abs(gaps[0])
    return 2 * np.log((gaps * gaps).sum(axis=0) + 1e-300) + 2


def _knots(x: np.ndarray, most: int) -> np.ndarray:
    """Distinct rows, whatever their order, and spread as they are."""
    distinct = np.unique(x[:, 0])[:, None] if x.shape[1] == 1 else np.unique(x, axis=0)
    if len(distinct) <= most:
        return distinct
    if x.shape[1] == 1:
        return distinct[np.linspace(0, len(distinct) - 1, most).round().astype(int)]
    # Even steps could keep time with a grid's rows, and steps of the golden ratio cannot.
    return distinct[np.unique((np.arange(most) * (5**0.5 - 1) / 2 % 1 * len(distinct)).astype(int))]


def _thin_plate(knots: np.ndarray, size: int) -> np.ndarray:
    """Weights on the radial functions: the smoothest few, each with a penalty of 1."""
    from scipy.linalg import null_space

    values, axes = np.linalg.eigh(_radial(knots.T[:, :, None] - knots.T[:, None]))
    kept = np.argsort(-np.abs(values), kind="stable")[:size]
    allowed = null_space(np.column_stack([np.ones(len(knots)), knots]).T @ axes[:, kept])
    penalties, turn = np.linalg.eigh(allowed.T * values[kept] @ allowed)
    return axes[:, kept] @ allowed @ turn / np.sqrt(np.maximum(penalties, 1e-16 * penalties[-1]))


@dataclass(frozen=True, eq=False)
class Smooth(RandomTerm):
    """Z is `matrix`, whose columns are the levels. Its sd is the size of a typical curve."""

    basis: Basis
    #: Whether its submodel holds nothing else, so that it can undo any change of the link.
    absorbs_link: bool = False

    def labels_of(self, span: slice, structure: Structure) -> list[str]:
        return [f"{self.prefix}sd[{self.name}]"]

    def shift(self, effects: np.ndarray) -> np.ndarray:
        return effects[..., 0] @ self.matrix.T

    def sums(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return (rows @ columns.T)[None]

    def mixed(self, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return matrix[0, 0] * columns

    def sparse(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)
