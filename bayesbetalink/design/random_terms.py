"""Random terms: columns whose coefficients vary over the levels of a factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError
from bayesbetalink.families.roles import Role
from bayesbetalink.structures import Structure

#: The code of a new row that names no level.
NOT_GIVEN = -1
#: Of one factor, whose covariance has about half the square of this many parameters.
MOST_COLUMNS = 20
# In sds from 0. Beyond it, a slope's correlation with the intercept rounds to ±1.
_FURTHEST = 5e6


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One factor's in one submodel, where row i's η gains matrix[i]·effects[codes[i]].

    So `codes` and `matrix` are the sparse design Z.
    """

    role: Role
    name: str
    levels: pd.Index
    codes: np.ndarray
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
    def component_labels(self) -> list[str]:
        return [n for span, each in self.blocks for n in each.labels(self.labels[span], self.name)]

    def take(self, rows: Any) -> Self:
        """Some rows, with all the levels."""
        return replace(self, codes=self.codes[rows], matrix=self.matrix[rows])

    def firsts(self) -> np.ndarray:
        """A row of each level."""
        return np.unique(self.codes, return_index=True)[1]

    def is_within(self, other: "RandomTerm") -> bool:
        """Whether each of our levels lies in one of the other's."""
        return bool((other.codes[self.firsts()][self.codes] == other.codes).all())


def check_not_far(groups: Sequence[RandomTerm]) -> None:
    for each, span in ((group, span) for group in groups for span, _ in group.blocks):
        columns = each.matrix[:, span]
        sds, far = columns.std(axis=0), np.abs(columns.mean(axis=0)) / _FURTHEST
        for j in np.flatnonzero((np.ptp(columns, axis=0) > 0) & (sds < far) & (len(sds) > 1)):
            raise DataError(
                f"{each.labels[span][j]!r} lies over {_FURTHEST:,.0f} of its sds from 0, so the "
                "groups' intercepts there cannot be told from their slopes. Wrap it in center()."
            )


def check_groups(groups: Sequence[RandomTerm]) -> None:
    """Refuse the terms whose variation cannot be told from that of something else."""
    for each in groups:
        name, (levels, _) = each.name, each.shape
        if levels == 1:
            raise DataError(
                f"The grouping factor {name!r} has the one level {each.levels[0]!r}, so nothing "
                "varies between its groups. Remove its term."
            )
        if levels == len(each.codes):
            raise DataError(
                f"The grouping factor {name!r} has a level for each row, so its effects cannot be "
                "told from the beta's own dispersion. Remove its term."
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
        if {*one.labels} & {*other.labels} and one.is_within(other) and other.is_within(one):
            raise DataError(
                f"{one.name!r} and {other.name!r} divide the rows into the same groups, so their "
                "effects cannot be told apart. Keep one."
            )
