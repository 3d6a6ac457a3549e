"""E[y] and its slopes, in each row or averaged over rows, on the scale (0, 1)."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesbetalink.design.encoders import Piece
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.roles import Role
from bayesbetalink.links.jet import Jet
from bayesbetalink.memory import blocks_across
from bayesbetalink.progress import tracked

#: The derivative in one raw column of the matrix and offset of each submodel that holds it.
Change = dict[Role, Piece]


@dataclass(frozen=True, eq=False)
class OverRows(Estimand):
    """`rows` holds the roles that E[y] depends on. With `shares`, it is averaged over them."""

    index: Any
    rows: Rows
    shares: np.ndarray | None

    def value(self, theta: np.ndarray) -> np.ndarray:
        if self.shares is None:
            return np.concatenate(list(self._values(theta)), axis=-1)
        blocks = blocks_across(len(self.shares), len(np.atleast_2d(theta)))
        sums = tracked(lambda block: self.take(block)._sums(theta), blocks, "Averaging")
        return np.sum(sums, axis=0).T

    def _sums(self, theta: np.ndarray) -> list[np.ndarray]:
        return [values @ self.shares for values in self._values(theta)]

    def pieces(self, draws: int) -> Iterator[Estimand]:
        if self.shares is not None:
            return super().pieces(draws)
        return map(self.take, blocks_across(len(self.rows.index), draws))

    def take(self, block: slice) -> Self:
        shares = None if self.shares is None else self.shares[block]
        return replace(self, rows=self.rows.take(block), shares=shares)

    def _weighed(self, gradient: np.ndarray, factor: Any) -> np.ndarray:
        if self.shares is None:
            return gradient * factor
        return gradient @ (self.shares * factor)[:, None]

    def _mean(self, theta: np.ndarray, order: int) -> Any:
        """E[y]; from order 1 as a jet in the outputs."""
        outputs = self.rows.outputs(theta, self.rows.encoded)
        mean = self.rows.likelihood.family.quantities["mean"]
        variables = Jet.first_order if order == 1 else Jet.variables
        return mean.value(*(variables(*outputs) if order else outputs))

    @abstractmethod
    def _values(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """One or more quantities, each with a last axis over the rows."""


class Means(OverRows):
    def _values(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        yield self._mean(theta, order=0)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        rows = self.rows
        pairs = zip(rows.encoded, self._mean(theta, order=1).first, strict=True)
        if self.shares is None:
            terms = [rows.gradient(r, rows.jet(r, theta).first) * slope for r, slope in pairs]
        else:
            terms = [rows.summed_gradient(r, theta, self.shares * slope) for r, slope in pairs]
        return root.T @ np.sum(terms, axis=0)


@dataclass(frozen=True, eq=False)
class Slopes(OverRows):
    """∂E[y]/∂x = Σₖ ∂E[y]/∂ηₖ · ∂ηₖ/∂x. Several columns share the costly first factor."""

    changes: Sequence[Change]

    def take(self, block: slice) -> Self:
        changes = [{role: p.take(block) for role, p in each.items()} for each in self.changes]
        return replace(super().take(block), changes=changes)

    def eta_slope(self, role: Role, theta: np.ndarray, piece: Piece) -> np.ndarray:
        coefficients = theta[..., self.rows.likelihood.layout.in_theta[role].coefficients]
        return coefficients[..., piece.positions] @ piece.matrix.T + piece.offset

    def _values(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        pairs = zip(self.rows.encoded, self._mean(theta, order=1).first, strict=True)
        rises = {role: slope * self.rows.jet(role, theta).first[0] for role, slope in pairs}
        for rise in rises.values():
            rise[np.isnan(rise)] = 0.0  # beyond the edge of a link's domain the mean stands still
        for change in self.changes:
            yield np.sum([rises[r] * self.eta_slope(r, theta, p) for r, p in change.items()], 0)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        layout, rises, found = self.rows.likelihood.layout, dict(self._rises(theta)), []
        for change in self.changes:
            total: Any = 0.0
            for role, piece in change.items():
                rise, gradient = rises[role]
                total = total + self._weighed(gradient, self.eta_slope(role, theta, piece))
                moved = layout.in_theta[role].coefficients.start + piece.positions
                total[moved] += self._weighed(piece.matrix.T, rise)
            found.append(total)
        return root.T @ np.hstack(found)

    def _rises(self, theta: np.ndarray) -> Iterator[tuple[Role, tuple[np.ndarray, np.ndarray]]]:
        """For each role ∂E[y]/∂η, and its gradient in θ."""
        rows, mean = self.rows, self._mean(theta, order=2)
        jets = {role: rows.jet(role, theta) for role in rows.encoded}
        for k, (role, jet) in enumerate(jets.items()):
            gradient = rows.gradient(role, [row[0] for row in jet.second]) * mean.first[k]
            for m, (other, its) in enumerate(jets.items()):
                bend = mean.second[max(k, m)][min(k, m)]
                gradient += rows.gradient(other, its.first) * (bend * jet.first[0])
            yield role, (mean.first[k] * jet.first[0], gradient)
