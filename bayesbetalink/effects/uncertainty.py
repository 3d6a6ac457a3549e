"""The two forms in which a result knows how uncertain θ is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

# Values held at once when draws are pushed through rows.
_CELLS = 500_000


class Wald(NamedTuple):
    """An estimate, with cov(θ) = root·rootᵀ."""

    theta: np.ndarray
    root: np.ndarray
    notes: tuple[str, ...] = ()


class Draws(NamedTuple):
    """A row of θ for each draw. Without an `estimate` to stand on, results are medians."""

    theta: np.ndarray
    estimate: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def blocks(self, rows: int) -> Iterator[slice]:
        """Runs of rows few enough to evaluate at every draw."""
        step = max(_CELLS // len(self.theta), 1)
        return (slice(start, start + step) for start in range(0, max(rows, 1), step))


def critical_value(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def central_interval(draws: np.ndarray, alpha: float) -> np.ndarray:
    """The equal-tailed limits over the first axis, at the order statistics (m + 1)·α/2."""
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
