"""A first-order autoregression in time: an effect for each subject at each of its times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from bayesbetalink.design.random_terms import Groups
from bayesbetalink.structures import Structure
from bayesbetalink.structures.autoregressive import Autoregressive

#: Each correlation is shrunk by this share, so that the effects keep a precision at ±1.
SHRUNK = 1 - 1e-7
# With this share of gaps of one unit, whole times tell a correlation's sign.
_ADJACENT = 0.2


def steps_of(subjects: np.ndarray, times: np.ndarray) -> tuple[float, Autoregressive]:
    """For sorted times, the typical gap and the structure of two effects so far apart."""
    gaps = np.diff(times)[np.diff(subjects) == 0]
    if (gaps % 1 == 0).all() and np.mean(gaps == 1) >= _ADJACENT:
        return 1, Autoregressive()
    return float(np.median(gaps)), Autoregressive(is_signed=False)


@dataclass(frozen=True, eq=False)
class Series(Groups):
    """Its levels lie subject after subject, in the order of time. Its one label is the time's."""

    #: Each level's.
    subjects: np.ndarray
    times: np.ndarray

    @cached_property
    def step(self) -> float:
        return steps_of(self.subjects, self.times)[0]

    @cached_property
    def gaps(self) -> np.ndarray:
        """Each level's steps from the one before it; 0 for a subject's first."""
        follows = np.diff(self.subjects, prepend=-1) == 0
        return np.diff(self.times, prepend=0.0) * follows / self.step

    @property
    def clusters(self) -> np.ndarray:
        return self.subjects[self.codes]

    @cached_property
    def cluster_labels(self) -> pd.Index:
        return self.levels.droplevel(-1).unique() if self.factor else pd.RangeIndex(1)

    @property
    def factor(self) -> str:
        """Empty for one series."""
        return ":".join(map(str, self.levels.names[:-1]))

    def labels_of(self, span: slice, structure: Structure) -> list[str]:
        return [self.prefix + each for each in structure.labels(self.labels, self.factor)]

    def rho(self, covariance: np.ndarray) -> np.ndarray:
        """At one step, with a last axis of one."""
        return self.structures[0].values(covariance)[..., 1:]

    def carried(self, covariance: np.ndarray) -> np.ndarray:
        return self.carried_at(self.rho(covariance))

    def carried_at(self, rho: Any) -> Any:
        return rho ** (self.gaps + (self.gaps == 0)) * (SHRUNK * (self.gaps > 0))

    @np.errstate(all="ignore")
    def rises(self, covariance: np.ndarray) -> np.ndarray:
        """The slopes of `carried` in the correlation at one step."""
        slopes = SHRUNK * self.gaps * self.rho(covariance) ** (self.gaps - 1)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def correlated(self, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return accumulated(self.carried(covariance), noise[..., 0], self.subjects)[..., None]

    def changed(self, covariance: np.ndarray, change: np.ndarray, x: np.ndarray) -> np.ndarray:
        (variance, between), (whole, slope) = change[0], self._times(covariance, x)
        return variance * whole + (between - self.rho(covariance) * variance) * slope

    def products(self, covariance: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.slopes(covariance, *((x * each).sum() for each in self._times(covariance, y)))

    def slopes(self, covariance: np.ndarray, in_variance: float, in_rho: float) -> np.ndarray:
        """Those in the covariance, from those in the variance and in ρ, the latter over σ²."""
        own = in_variance - self.rho(covariance)[0] * in_rho
        return np.array([[own, in_rho], [in_rho, own]]) / 2

    def _times(self, covariance: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x times the levels' correlations, and times their slope in ρ, by two recursions."""
        carried, rises, flat = (
            self.carried(covariance),
            self.rises(covariance),
            x.reshape(-1, self.size).T,
        )
        band = np.array([np.ones(self.size), np.roll(-carried, -1)])

        def solved(y: np.ndarray, trans: str) -> np.ndarray:
            return lapack.dtbtrs(band, y, "L", trans, "U")[0]

        before, after = solved(flat, "N"), solved(flat, "T")
        slope = solved(rises[:, None] * np.roll(before, 1, axis=0), "N")
        slope += solved(np.roll(rises[:, None] * after, -1, axis=0), "T")
        return (before + after - flat).T.reshape(x.shape), slope.T.reshape(x.shape)


def accumulated(carried: Any, noise: Any, subjects: np.ndarray) -> Any:
    """A series of variance 1 from its standard innovations, along the last axis.

    Each round doubles how far back a value reaches, so that tensors too need no loop over time.
    """
    values, reach = noise * (1 - carried * carried) ** 0.5, 1
    while reach < np.bincount(subjects).max():
        earlier = np.maximum(np.arange(len(subjects)) - reach, 0)
        values = values + carried * values[..., earlier]
        carried, reach = carried * carried[..., earlier], 2 * reach
    return values
