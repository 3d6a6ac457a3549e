"""The independent units that a sandwich sums over."""

from typing import NamedTuple

import numpy as np


class Clusters(NamedTuple):
    #: Each row's, numbered from 0.
    codes: np.ndarray
    #: In a survey, each cluster's stratum. Clusters whose rows were all left out come last.
    strata: np.ndarray | None = None

    @property
    def size(self) -> int:
        """Of those that have rows."""
        return int(self.codes.max()) + 1

    @property
    def degrees(self) -> int:
        """The design's degrees of freedom."""
        return self.size - (1 if self.strata is None else len(np.unique(self.strata[: self.size])))

    def meat(self, scores: np.ndarray) -> np.ndarray:
        """The variance of the sum of the columns, one a row."""
        if self.strata is None:
            sums = np.array([np.bincount(self.codes, row) for row in scores])
            return sums @ sums.T * (self.size / (self.size - 1))
        sums = np.array([np.bincount(self.codes, row, len(self.strata)) for row in scores])
        sizes = np.bincount(self.strata)
        sums = (
            sums - np.array([np.bincount(self.strata, row) / sizes for row in sums])[:, self.strata]
        )
        return (sums * (sizes / (sizes - 1))[self.strata]) @ sums.T
