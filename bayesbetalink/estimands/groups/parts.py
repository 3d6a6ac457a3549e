"""What one random term adds to η in some rows. θ is one vector, or a row for each draw."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.random_terms import NOT_GIVEN
from bayesbetalink.design.series import SHRUNK
from bayesbetalink.errors import count, name_rows
from bayesbetalink.likelihood.variance_components import root_of


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """Its methods take the term's effects `u` and its `covariance`."""

    encoder: Any
    #: The term's place among the design's.
    number: int
    matrix: np.ndarray

    def take(self, rows: Any) -> Self:
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def follows(self, name: str) -> bool:
        """Whether it changes with this column, in rows that stay in their groups."""
        return name in self.encoder.columns

    def at(self, frame: pd.DataFrame) -> Self:
        return replace(self, matrix=self.encoder.matrix(frame))

    @property
    def keys(self) -> list[np.ndarray]:
        """What tells rows apart that have the same columns."""
        return []

    @abstractmethod
    def shift(self, u: np.ndarray, covariance: np.ndarray) -> Any:
        """The mean of what it adds."""

    @abstractmethod
    def gradient(self, covariance: np.ndarray) -> Any:
        """That of `shift` in the effects, and sparse."""

    def covariance(self, covariance: np.ndarray, other: np.ndarray) -> Any:
        """Between what it adds, and what it would add with another matrix."""
        return 0.0

    def drawn(self, u: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> Any:
        return self.shift(u, covariance)


class OnCurve(Part):
    """A smooth, which is the same for all rows, and so is never averaged over."""

    def shift(self, u: np.ndarray, covariance: np.ndarray) -> Any:
        return u[..., 0] @ self.matrix.T

    def gradient(self, covariance: np.ndarray) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)


@dataclass(frozen=True, eq=False)
class InLevels(Part):
    """A row takes the effects of a fitted level. For any other, it is averaged over the groups."""

    codes: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return (self.codes != NOT_GIVEN) & (self.codes < self.encoder.fitted.count)

    @property
    def keys(self) -> list[np.ndarray]:
        return [np.where(self.known, self.codes, NOT_GIVEN)]

    def shift(self, u: np.ndarray, covariance: np.ndarray) -> Any:
        if not (known := self.known).any():
            return 0.0
        own = u[..., self.codes * known, :]
        return np.einsum("...nk,nk->...n", own, self.matrix * known[:, None])

    def gradient(self, covariance: np.ndarray) -> Any:
        known = self.known
        own = {"codes": self.codes * known, "matrix": self.matrix * known[:, None]}
        return replace(self.encoder.fitted, **own).sparse()

    def covariance(self, covariance: np.ndarray, other: np.ndarray) -> Any:
        if (known := self.known).all():
            return 0.0
        products = self.matrix[:, :, None] * (other * ~known[:, None])[:, None]
        return np.tensordot(covariance, products, ([-2, -1], [1, 2]))

    @property
    def _apart(self) -> np.ndarray:
        """The codes, where a row that names no group has one of its own."""
        return np.where(self.codes == NOT_GIVEN, -2 - np.arange(len(self.codes)), self.codes)

    def drawn(self, u: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> Any:
        total, new = np.zeros((len(u), len(self.codes))), ~self.known
        levels, positions = np.unique(self._apart[new], return_inverse=True)
        noise = rng.standard_normal((len(u), len(levels), self.matrix.shape[1]))
        fresh = noise @ root_of(covariance).mT
        total[:, new] = np.einsum("dnk,nk->dn", fresh[:, positions], self.matrix[new])
        return total + self.shift(u, covariance)

    def notes(self, index: pd.Index) -> list[str]:
        name, missing = self.encoder.fitted.name, self.codes == NOT_GIVEN
        reasons = {"not given": missing, "not a fitted one": ~(missing | self.known)}
        return [
            f"Averaged over the population of {name!r}, since the level is {why}"
            f"{_in_rows(rows, index)}."
            for why, rows in reasons.items()
            if rows.any()
        ]


@dataclass(frozen=True, eq=False)
class InSeries(InLevels):
    """Its codes are subjects. At a new time, an effect is normal given the nearest fitted two."""

    times: np.ndarray

    def follows(self, name: str) -> bool:
        return name == self.encoder.time

    def at(self, frame: pd.DataFrame) -> Self:
        return replace(self, times=self.encoder.times(frame))

    @property
    def keys(self) -> list[np.ndarray]:
        return [*super().keys, np.where(self.known, self.times, 0.0)]

    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels at or before each row and after it, and their distances: ∞ for none."""
        series = self.encoder.fitted
        fitted, asked = series.subjects + 1j * series.times, self.codes + 1j * self.times
        levels = np.searchsorted(fitted, asked, "right") - np.array([[1], [0]])
        is_own = self.known & (levels >= 0) & (levels < len(fitted))
        is_own &= series.subjects[levels * is_own] == self.codes
        gaps = np.where(is_own, np.abs(series.times[levels * is_own] - self.times), np.inf)
        gaps[1, gaps[0] == 0] = np.inf
        return levels * is_own, gaps

    def _correlations(self, covariance: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """A negative one says nothing of what lies between whole steps."""
        series = self.encoder.fitted
        with np.errstate(all="ignore"):
            found = SHRUNK * series.rho(covariance) ** (gaps / series.step)
        return np.where(gaps == 0, 1.0, np.where(np.isnan(found) | np.isinf(gaps), 0.0, found))

    def _bridge(self, covariance: np.ndarray, gaps: np.ndarray) -> tuple[Any, Any, Any]:
        """The weight of each neighbour, and the variance that they leave."""
        a, b = (self._correlations(covariance, each) for each in gaps)
        left = covariance[..., :1, 0] * (1 - a * a) * (1 - b * b)
        return tuple(each / (1 - (a * b) ** 2) for each in (a * (1 - b * b), b * (1 - a * a), left))

    def shift(self, u: np.ndarray, covariance: np.ndarray) -> Any:
        (earlier, later), gaps = self._neighbours()
        a, b, _ = self._bridge(covariance, gaps)
        return (a * u[..., earlier, 0] + b * u[..., later, 0]) * self.matrix[:, 0]

    def gradient(self, covariance: np.ndarray) -> Any:
        from scipy import sparse

        (levels, gaps), rows = self._neighbours(), len(self.codes)
        weights = np.ravel(self._bridge(covariance, gaps)[:2] * self.matrix[:, 0])
        cells = np.tile(np.arange(rows), 2), levels.ravel()
        return sparse.csr_array((weights, cells), (rows, self.encoder.fitted.size))

    def covariance(self, covariance: np.ndarray, other: np.ndarray) -> Any:
        return self._bridge(covariance, self._neighbours()[1])[2] * (self.matrix * other)[:, 0]

    def drawn(self, u: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> Any:
        """In the order of time, so that each new effect is the next one's neighbour."""
        ((earlier, later), gaps), subjects = self._neighbours(), self._apart
        found, last = u[:, earlier, 0], None
        for i in (i for i in np.lexsort((self.times, subjects)) if gaps[0, i]):
            before, own = found[:, i], gaps[:, i, None].copy()
            if last is not None and subjects[last] == subjects[i]:
                since = self.times[i] - self.times[last]
                before, own[0] = (found[:, last], since) if since < own[0] else (before, own[0])
            a, b, left = (each[:, 0] for each in self._bridge(covariance, own))
            found[:, i], last = rng.normal(a * before + b * u[:, later[i], 0], np.sqrt(left)), i
        return found * self.matrix[:, 0]

    def notes(self, index: pd.Index) -> list[str]:
        new = self.known & (self._neighbours()[1][0] > 0)
        said = (
            f"{self.encoder.name} is predicted from its nearest fitted times{_in_rows(new, index)}."
        )
        return super().notes(index) + [said] * bool(new.any())


def _in_rows(rows: np.ndarray, index: pd.Index) -> str:
    return "" if rows.all() else f" in {count(int(rows.sum()), 'row')} ({name_rows(index[rows])})"
