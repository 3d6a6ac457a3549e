"""Estimands made of others: several in a row, and the differences between their values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.memory import check_room


@dataclass(frozen=True, eq=False)
class Stack(Estimand):
    """`parts` makes them afresh each time, so that only one need hold its rows."""

    index: Any
    parts: Callable[[], Iterable[Estimand]]

    def value(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([each.value(theta) for each in self.parts()], axis=-1)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.hstack([each.loadings(theta, root) for each in self.parts()])

    def each_loadings(
        self, thetas: np.ndarray, roots: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        by_part = [list(each.each_loadings(thetas, roots)) for each in self.parts()]
        return map(np.hstack, zip(*by_part, strict=True))

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        return sparse.vstack([each.in_effects(theta) for each in self.parts()], "csr")


@dataclass(frozen=True, eq=False)
class Pairs(Estimand):
    """The values of one estimand at the positions `first`, less those at `second`."""

    index: Any
    of: Estimand
    first: np.ndarray
    second: np.ndarray

    def _less(self, values: np.ndarray) -> np.ndarray:
        check_room_for_pairs(len(self.first), len(np.atleast_2d(values)))
        return values[..., self.first] - values[..., self.second]

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self._less(self.of.value(theta))

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return self._less(self.of.loadings(theta, root))

    def each_loadings(
        self, thetas: np.ndarray, roots: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        return map(self._less, self.of.each_loadings(thetas, roots))

    def in_effects(self, theta: np.ndarray) -> Any:
        gradient = self.of.in_effects(theta)
        return None if gradient is None else gradient[self.first] - gradient[self.second]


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
