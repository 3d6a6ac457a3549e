"""What every covariance structure provides.

Its variance components, `values`, are its sds squared and then its correlations, on the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np


class Coordinates(Protocol):
    """Smooth and unbounded, so that an sd of 0 or a correlation at a limit is an ordinary maximum.

    They give the covariance for the whitened columns, where `unit` is the size of a typical effect.
    With nothing held, a multiple of a point has that multiple of its sds.
    """

    @property
    def size(self) -> int: ...

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray: ...

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray: ...


@dataclass(frozen=True)
class Structure(ABC):
    """The covariance of one level's effects on `size` columns."""

    size: int

    name: ClassVar[str]
    #: What its correlations are called, and their prior in a summary's words.
    symbol: ClassVar[str]
    prior: ClassVar[str]

    @property
    @abstractmethod
    def sd_of(self) -> list[int]:
        """For each column, the number of its sd."""

    @property
    @abstractmethod
    def pairs(self) -> list[tuple[int, int]]:
        """For each correlation, two columns that have it."""

    @property
    def limits(self) -> tuple[float, float]:
        """Those of each correlation."""
        return -1.0, 1.0

    @abstractmethod
    def labels(self, columns: Sequence[str], factor: str) -> list[str]:
        """One for each of its variance components."""

    @abstractmethod
    def correlations(self, values: np.ndarray) -> np.ndarray:
        """Their matrix, in the last two axes."""

    # For the likelihood.

    @abstractmethod
    def whitening(self, exact: np.ndarray) -> np.ndarray:
        """The map nearest to the columns' `exact` whitening that keeps the structure."""

    @abstractmethod
    def coordinates(self, whitening: np.ndarray, held: Mapping[int, float]) -> Coordinates:
        """For the optimiser. `held` gives some of the `values`, by position."""

    @abstractmethod
    def directions(self, axes: np.ndarray) -> np.ndarray:
        """A basis for the changes of a covariance near axes·axesᵀ, each of about its size."""

    @property
    def start(self) -> np.ndarray:
        """A whitened covariance with sds of 1, for an optimisation to set out from."""
        return np.eye(self.size)

    def raised(self, covariance: np.ndarray, least: float) -> np.ndarray:
        """A whitened one, moved at least this far from each boundary."""
        values, axes = np.linalg.eigh(covariance)
        return axes * np.maximum(values, least) @ axes.T

    # For the prior, where each sd is half-normal.

    @property
    @abstractmethod
    def prior_shapes(self) -> list[float]:
        """For each correlation the a of a variable that is Beta(a, a)."""

    @abstractmethod
    def correlation_root(self, variables: Iterator[Any]) -> Iterator[list[Any]]:
        """The rows of a Cholesky factor up to its diagonal, from those variables, with `ops`."""

    # What follows from the above.

    @property
    def sds(self) -> int:
        return self.sd_of[-1] + 1

    @property
    def sd_columns(self) -> list[int]:
        """For each sd, a column that has it."""
        return [self.sd_of.index(number) for number in range(self.sds)]

    def covariance(self, values: np.ndarray) -> np.ndarray:
        sd = np.sqrt(np.maximum(values[..., self.sd_of], 0.0))
        return self.correlations(values) * sd[..., None] * sd[..., None, :]

    def values(self, covariance: np.ndarray) -> np.ndarray:
        """The inverse of `covariance`. Beside an sd of 0, a correlation is 0."""
        variances, (i, j) = np.maximum(covariance.diagonal(0, -2, -1), 0.0), self._cells
        scales = np.sqrt(variances[..., i] * variances[..., j])
        ratios = np.divide(covariance[..., i, j], scales, np.zeros(scales.shape), where=scales > 0)
        return np.concatenate([variances[..., self.sd_columns], ratios.clip(*self.limits)], axis=-1)

    def slopes(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """What each of these changes of the covariance does to the `values`."""
        variances, own, (i, j) = values[self.sd_of], changes.diagonal(0, -2, -1), self._cells
        shares = own / variances / 2
        between = changes[:, i, j] / np.sqrt(variances[i] * variances[j])
        between -= values[self.sds :] * (shares[:, i] + shares[:, j])
        return np.hstack([own[:, self.sd_columns], between])

    def is_possible(self, values: np.ndarray) -> bool:
        if not values[: self.sds].min() >= 0:
            return False
        return bool(np.linalg.eigvalsh(self.correlations(values))[0] > -1e-9)

    def singular(self, values: np.ndarray, least: float) -> dict[int, bool]:
        """The `values` that have no Wald figures, by position. Those that mean nothing are False.

        They are an sd of 0, its correlations, and all those of a matrix with an eigenvalue below
        `least`.
        """
        varies = values[self.sd_of] > 0
        among = self.correlations(values)[np.ix_(varies, varies)]
        is_flat = bool(varies.any()) and np.linalg.eigvalsh(among)[0] < least
        found = {number: True for number in range(self.sds) if not values[number] > 0}
        for position, (i, j) in enumerate(self.pairs, self.sds):
            if is_flat or not (varies[i] and varies[j]):
                found[position] = bool(varies[i] and varies[j])
        return found

    @property
    def _cells(self) -> np.ndarray:
        return np.array(self.pairs, int).reshape(-1, 2).T
