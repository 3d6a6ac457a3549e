"""Estimands made of others: several in a row, and combinations of their values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.memory import check_room
from bayesbetalink.progress import Progress


@dataclass(frozen=True, eq=False)
class Stack(Estimand):
    """`parts` makes them afresh each time, so that only one need hold its rows."""

    index: Any
    parts: Callable[[], Iterable[Estimand]]

    def value(self, theta: np.ndarray) -> np.ndarray:
        with Progress(len(self.index), "Averaging") as progress:
            return np.concatenate([each.value(theta) for each in progress.each(self.parts())], -1)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.hstack([each.loadings(theta, root) for each in self.parts()])

    def each_loadings(
        self, thetas: np.ndarray, roots: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        with Progress(len(self.index), "Averaging") as progress:
            by_part = [list(e.each_loadings(thetas, roots)) for e in progress.each(self.parts())]
        return map(np.hstack, zip(*by_part, strict=True))

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        found = [each.in_effects(theta) for each in self.parts()]
        return None if found[0] is None else sparse.vstack(found, "csr")


@dataclass(frozen=True, eq=False)
class Combinations(Estimand):
    """Of one estimand's values. The weights are sparse, so that a NaN spoils only what needs it."""

    index: Any
    of: Estimand
    weights: Any

    def _combined(self, values: np.ndarray) -> np.ndarray:
        check_room_for_pairs(len(self.index), len(np.atleast_2d(values)))
        return (self.weights @ values.T).T

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self._combined(self.of.value(theta))

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return self._combined(self.of.loadings(theta, root))

    def each_loadings(
        self, thetas: np.ndarray, roots: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        return map(self._combined, self.of.each_loadings(thetas, roots))

    def in_effects(self, theta: np.ndarray) -> Any:
        gradient = self.of.in_effects(theta)
        return None if gradient is None else self.weights @ gradient


@dataclass(frozen=True, eq=False)
class Partly(Estimand):
    """NaN for the values that cannot be estimated."""

    of: Estimand
    is_known: np.ndarray

    @property
    def index(self) -> Any:
        return self.of.index

    def value(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.is_known, self.of.value(theta), np.nan)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.where(self.is_known, self.of.loadings(theta, root), np.nan)

    def in_effects(self, theta: np.ndarray) -> Any:
        return self.of.in_effects(theta)


def check_room_for_pairs(pairs: int, each: int) -> None:
    check_room(4 * pairs * each, f"Comparing {pairs:,} pairs", "Choose some levels with at=.")


@dataclass(frozen=True, eq=False)
class Difference(Estimand):
    index: Any
    first: Estimand
    second: Estimand
    #: What it is divided by.
    per: float = 1.0

    def value(self, theta: np.ndarray) -> np.ndarray:
        return (self.first.value(theta) - self.second.value(theta)) / self.per

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return (self.first.loadings(theta, root) - self.second.loadings(theta, root)) / self.per

    def in_effects(self, theta: np.ndarray) -> Any:
        first = self.first.in_effects(theta)
        return None if first is None else (first - self.second.in_effects(theta)) / self.per
