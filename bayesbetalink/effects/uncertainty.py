"""The two forms in which a result knows how uncertain θ is."""

import math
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

    def caveats(self, alpha: float) -> list[str]:
        return list(self.notes)


class Draws(NamedTuple):
    """A row of θ for each draw. Without an `estimate` to stand on, results are medians."""

    theta: np.ndarray
    estimate: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def caveats(self, alpha: float) -> list[str]:
        return [*self.notes, *too_few(len(self.theta), alpha)]

    def blocks(self, rows: int) -> Iterator[slice]:
        """Runs of rows few enough to evaluate at every draw."""
        step = max(_CELLS // len(self.theta), 1)
        return (slice(start, start + step) for start in range(0, max(rows, 1), step))


def critical_value(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def central_interval(draws: np.ndarray, alpha: float) -> np.ndarray:
    """The equal-tailed limits over the first axis, at the order statistics (m + 1)·α/2."""
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")


def too_few(draws: int, alpha: float) -> list[str]:
    """A note if even the least and the greatest of these draws do not make such an interval."""
    needed = math.ceil(2 / alpha - 1 - 1e-9)
    return [
        f"With {draws} draws the limits cover only {1 - 2 / (draws + 1):.1%}. For "
        f"{100 * (1 - alpha):g}%, take {needed} or more."
    ] * (draws < needed)
