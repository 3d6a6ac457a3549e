"""Which groups some rows are in, and what that adds to their η."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.random_terms import NOT_GIVEN
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, check_choice, count, name_rows
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.likelihood.variance_components import root_of

CHOICES = ESTIMATED, AVERAGE, ZERO = "estimated", "average", "zero"
#: The default of a question: the population of groups, but for those that `at` or `by` name.
AUTO = "auto"
#: A matrix for each factor, with a row for each of the rows.
Matrices = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Members:
    """A row takes the effects of a fitted level. For any other, it is averaged over the groups."""

    likelihood: Likelihood
    choice: str
    codes: Sequence[np.ndarray]
    matrices: Matrices

    @classmethod
    def of(
        cls, problem: Problem, frame: pd.DataFrame | None, named: pd.DataFrame | None, choice: str
    ) -> Self | None:
        """From raw columns, and those that name the levels; None stands for the fitted rows."""
        check_choice("group_effects", choice, (AUTO, *CHOICES))
        if not problem.source.design.random_terms:
            return None
        if choice == AUTO and named is not None:
            named = _with_enclosing(problem.source, named)
        codes, matrices = [], []
        for encoder in problem.source.group_encoders:
            fitted = encoder.fitted
            own = fitted.codes if named is None else encoder.codes(named)
            beyond = len(fitted.levels) * (choice == AVERAGE)
            codes.append(np.where(own == NOT_GIVEN, own, own + beyond))
            matrices.append(fitted.matrix if frame is None else encoder.matrix(frame))
        return cls(problem.likelihood, choice, codes, []).with_matrices(matrices)

    def with_matrices(self, matrices: Matrices) -> Self:
        return replace(self, matrices=[0 * z if self.choice == ZERO else z for z in matrices])

    def take(self, rows: Any) -> Self:
        codes, matrices = ([each[rows] for each in own] for own in (self.codes, self.matrices))
        return replace(self, codes=codes, matrices=matrices)

    @property
    def _known(self) -> list[np.ndarray]:
        pairs = zip(self.codes, self.likelihood.components.shapes, strict=True)
        return [(codes != NOT_GIVEN) & (codes < levels) for codes, (levels, _) in pairs]

    @property
    def levels(self) -> list[np.ndarray]:
        """Each row's fitted level of each factor, or `NOT_GIVEN` where it is averaged over."""
        return [np.where(k, c, NOT_GIVEN) for k, c in zip(self._known, self.codes, strict=True)]

    def shift(self, theta: np.ndarray) -> np.ndarray:
        """What the known groups add."""
        total = np.zeros((*theta.shape[:-1], len(self.codes[0])))
        effects = self.likelihood.effects(theta)
        for u, codes, z, known in zip(effects, self.codes, self.matrices, self._known, strict=True):
            if known.any():
                total += np.einsum("...nk,nk->...n", u[..., codes * known, :], z * known[:, None])
        return total

    def covariance(self, theta: np.ndarray, other: Self) -> np.ndarray:
        """Between what the other groups add, and what they would add with other matrices."""
        total = np.zeros((*theta.shape[:-1], len(self.codes[0])))
        covariances = self.likelihood.covariances(theta)
        for c, z, w, known in zip(
            covariances, self.matrices, other.matrices, self._known, strict=True
        ):
            if not known.all():
                products = z[:, :, None] * (w * ~known[:, None])[:, None]
                total += np.tensordot(c, products, ([-2, -1], [1, 2]))
        return total

    def spread(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of what all the groups add."""
        return self.shift(theta), self.sd(theta)

    def sd(self, theta: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariance(theta, self), 0.0))

    def drawn(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What all the groups add, if each new one is drawn. A row that names none has its own."""
        total, covariances = self.shift(theta), self.likelihood.covariances(theta)
        for c, codes, z, known in zip(
            covariances, self.codes, self.matrices, self._known, strict=True
        ):
            apart = np.where(codes == NOT_GIVEN, -1 - np.arange(len(codes)), codes)
            levels, positions = np.unique(apart[~known], return_inverse=True)
            u = rng.standard_normal((len(theta), len(levels), z.shape[1])) @ root_of(c).mT
            total[:, ~known] += np.einsum("dnk,nk->dn", u[:, positions], z[~known])
        return total

    def gradient(self, slopes: np.ndarray) -> Any:
        """In the effects, and sparse, of a value for each row that has these slopes in `shift`."""
        from scipy import sparse

        blocks, shapes = [], self.likelihood.components.shapes
        for (levels, k), codes, z, known in zip(
            shapes, self.codes, self.matrices, self._known, strict=True
        ):
            columns = (k * codes[known, None] + np.arange(k)).ravel()
            cells = np.repeat(np.flatnonzero(known), k), columns
            values = (z * slopes[:, None])[known].ravel()
            blocks.append(sparse.coo_array((values, cells), (len(codes), levels * k)))
        return sparse.hstack(blocks, "csr")

    @property
    def whose(self) -> str:
        """For a figure, which has no room for `notes`."""
        if self.choice == ZERO:
            return "for a typical group"
        return "" if all(each.all() for each in self._known) else "averaged over groups"

    def notes(self, index: pd.Index) -> list[str]:
        if self.choice == ZERO:
            return ["For a typical group, whose effects are 0."]
        is_unnamed = all((codes == NOT_GIVEN).all() for codes in self.codes)
        if self.choice == AVERAGE or (self.choice == AUTO and is_unnamed):
            return ["Averaged over the population of groups."]
        notes = []
        for each, codes in zip(self.likelihood.design.random_terms, self.codes, strict=True):
            reasons = {"not given": codes == NOT_GIVEN, "not a fitted one": codes >= each.shape[0]}
            for why, rows in reasons.items():
                if rows.any():
                    which = f" in {count(int(rows.sum()), 'row')} ({name_rows(index[rows])})"
                    notes.append(
                        f"Averaged over the population of {each.name!r}, since the level is "
                        f"{why}{'' if rows.all() else which}."
                    )
        return notes


def _with_enclosing(source: Source, named: pd.DataFrame) -> pd.DataFrame:
    """The named groups, and those that they are nested in: to name a plot is to name its site."""
    given = [name for name in source.grouping_columns if name in named]
    if not given:
        return named
    cells = source.frame[source.grouping_columns].drop_duplicates()
    distinct = cells.drop_duplicates(given)
    typed = {name: like_training(named[name], source.frame[name], False) for name in given}
    places = pd.MultiIndex.from_frame(distinct[given].astype(object)).get_indexer(
        pd.MultiIndex.from_frame(pd.DataFrame(typed).astype(object))
    )
    enclosing = {
        name: distinct[name].array.take(places, allow_fill=True)
        for name in cells.columns.difference(given)
        if len(cells.drop_duplicates([*given, name])) == len(distinct)
    }
    factors, known = [each.factors for each in source.group_encoders], {*given, *enclosing}
    for name in (each for each in given if each not in source.mean_columns):
        lacking = min(({*each} - known for each in factors if name in each), key=len)
        if lacking:
            raise BetaLinkError(
                f"{name!r} names a group only together with {', '.join(map(repr, sorted(lacking)))}"
                ". Add that to at= or by=."
            )
    return named.assign(**enclosing)
