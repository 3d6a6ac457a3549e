"""Random terms: normal effects that add Z·effects to one submodel's η."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.structures import Structure

#: The code of a new row that names no level.
NOT_GIVEN = -1
#: Of one factor, whose covariance has about half the square of this many parameters.
MOST_COLUMNS = 20
# In sds from 0. Beyond it, a slope's correlation with the intercept rounds to ±1.
_FURTHEST = 5e6


@dataclass(frozen=True, eq=False)
class RandomTerm(ABC):
    """Its effects have a row for each level and a column for each label.

    A `covariance` is that of its structures, and by default the levels are independent. `columns`
    are those of `matrix`, or of a multiple of it, as rows.
    """

    role: Role
    name: str
    levels: pd.Index
    matrix: np.ndarray
    labels: tuple[str, ...]
    #: Each covers the next few columns, whose effects are independent of the others'.
    structures: tuple[Structure, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """That of its effects."""
        return len(self.levels), len(self.labels)

    @property
    def size(self) -> int:
        return len(self.levels) * len(self.labels)

    @property
    def blocks(self) -> Iterator[tuple[slice, Structure]]:
        """Each structure with its columns."""
        stop = 0
        for each in self.structures:
            yield slice(stop, stop := stop + each.size), each

    @property
    def prefix(self) -> str:
        """What its submodel puts before its names, as in `gamma_sd`."""
        return "" if self.role is MEAN else f"{self.role.symbol}_"

    @property
    def title(self) -> str:
        return self.name if self.role is MEAN else f"{self.name} in the {self.role.name}"

    def labels_of(self, span: slice, structure: Structure) -> list[str]:
        return [self.prefix + each for each in structure.labels(self.labels[span], self.name)]

    @property
    def component_labels(self) -> list[str]:
        return [label for block in self.blocks for label in self.labels_of(*block)]

    @property
    def step(self) -> float:
        """θ holds each of its correlations to this power."""
        return 1

    def take(self, rows: Any) -> Self:
        """Some rows, with all the levels."""
        return replace(self, matrix=self.matrix[rows])

    # Z.

    @abstractmethod
    def shift(self, effects: np.ndarray) -> np.ndarray:
        """Z·effects, along the last axis."""

    @abstractmethod
    def sums(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Zᵀ·rows: by label, then any axes of `rows`, and then by level."""

    def spread(self, columns: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Z·effects, for effects that lie as `sums` do."""
        return replace(self, matrix=columns.T).shift(np.moveaxis(effects, 0, -1))

    def mixed(self, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The columns for effects that this matrix would take to ours."""
        return matrix.T @ columns

    @abstractmethod
    def sparse(self) -> Any:
        """Z itself."""

    # The covariance of all its effects.

    def of_a_level(self, matrix: np.ndarray) -> np.ndarray:
        """The part of a covariance, or of a lower root of one, that is about one level."""
        return matrix[..., : len(self.labels), : len(self.labels)]

    def carried(self, covariance: np.ndarray) -> np.ndarray:
        """Each effect's correlation with the one before it."""
        return np.zeros(self.size)

    def correlated(self, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Standard normals, shaped as the effects, with the correlations between the levels."""
        return noise

    def changed(self, covariance: np.ndarray, change: np.ndarray, x: np.ndarray) -> np.ndarray:
        """x, which lies as `sums` do, times what this change does to the effects' covariance."""
        return np.tensordot(change, x, 1)

    def products(self, covariance: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The symmetric M for which tr(M·change) is the sum of x times `changed` y."""
        found = x.reshape(len(x), -1) @ y.reshape(len(y), -1).T
        return (found + found.T) / 2


@dataclass(frozen=True, eq=False)
class Groups(RandomTerm):
    """One factor's group terms, where row i's η gains matrix[i]·effects[codes[i]]."""

    codes: np.ndarray

    def take(self, rows: Any) -> Self:
        return replace(self, codes=self.codes[rows], matrix=self.matrix[rows])

    @property
    def clusters(self) -> np.ndarray:
        """For each row, a number that it shares with all the rows whose effects are tied to its."""
        return self.codes

    @property
    def cluster_labels(self) -> pd.Index:
        return self.levels

    @property
    def count(self) -> int:
        """That of the clusters."""
        return len(self.cluster_labels)

    @property
    def factor(self) -> str:
        """The name of what makes the clusters."""
        return self.name

    def shift(self, effects: np.ndarray) -> np.ndarray:
        return np.einsum("...nk,nk->...n", effects[..., self.codes, :], self.matrix)

    def sums(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        flat, levels = rows.reshape(-1, rows.shape[-1]), len(self.levels)
        found = [[np.bincount(self.codes, z * each, levels) for each in flat] for z in columns]
        return np.reshape(found, (len(columns), *rows.shape[:-1], levels))

    def sparse(self) -> Any:
        from scipy import sparse

        rows, k = self.matrix.shape
        places = (k * self.codes[:, None] + np.arange(k)).ravel()
        return sparse.csr_array(
            (self.matrix.ravel(), places, k * np.arange(rows + 1)), (rows, self.size)
        )

    def firsts(self) -> np.ndarray:
        """A row of each level."""
        return np.unique(self.codes, return_index=True)[1]

    def is_within(self, codes: np.ndarray) -> bool:
        """Whether each of our clusters has just one of these codes."""
        ours, theirs = self.clusters, np.empty(len(self.levels), codes.dtype)
        theirs[ours] = codes
        return bool((theirs[ours] == codes).all())


def check_not_far(groups: Sequence[Groups]) -> None:
    for each, span in ((group, span) for group in groups for span, _ in group.blocks):
        columns = each.matrix[:, span]
        sds, far = columns.std(axis=0), np.abs(columns.mean(axis=0)) / _FURTHEST
        for j in np.flatnonzero((np.ptp(columns, axis=0) > 0) & (sds < far) & (len(sds) > 1)):
            raise DataError(
                f"{each.labels[span][j]!r} lies over {_FURTHEST:,.0f} of its sds from 0, so the "
                "groups' intercepts there cannot be told from their slopes. Wrap it in center()."
            )


def check_groups(groups: Sequence[Groups]) -> None:
    """Refuse the terms whose variation cannot be told from that of something else."""
    for each in groups:
        name, (levels, _) = each.name, each.shape
        if levels == 1:
            raise DataError(
                f"The grouping factor {name!r} has the one level {each.levels[0]!r}, so nothing "
                "varies between its groups. Remove its term."
            )
        if len(np.unique(each.clusters)) == len(each.codes):
            raise DataError(
                f"The grouping factor {name!r} has a level for each row, so its effects cannot be "
                "told from the rows' own variation. Remove its term."
            )
        is_fixed = (each.matrix[each.firsts()][each.codes] == each.matrix).all(axis=0)
        varies = np.ptp(each.matrix, axis=0) > 0
        # Without an intercept, such columns give each kind of group an sd of its own.
        for j in np.flatnonzero(is_fixed & varies & ~varies.all()):
            raise DataError(
                f"{each.labels[j]!r} is constant within each level of {name!r}, so no group has a "
                f"slope along it. Keep it among the ordinary terms, beside (1 | {name}); or for an "
                f"sd at each level of a factor f, write (0 + f || {name})."
            )
    for one, other in combinations(groups, 2):
        is_alike = one.role is other.role and {*one.labels} & {*other.labels}
        if is_alike and one.is_within(other.codes) and other.is_within(one.codes):
            raise DataError(
                f"{one.name!r} and {other.name!r} divide the rows into the same groups, so their "
                "effects cannot be told apart. Keep one."
            )
