"""What an estimand is. A new one needs only `index` and `value`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesbetalink.differences import SOLVED, slopes
from bayesbetalink.likelihood.layout import Layout

if TYPE_CHECKING:
    from bayesbetalink.estimands.uncertainty import Wald


def step_of(layout: Layout) -> float:
    """In standard errors, so right at any scale; longer where a correlation has few digits."""
    return min(max([SOLVED, *(200 * each.rounding for each in layout.component_at.values())]), 0.2)


def short_steps(layout: Layout, root: np.ndarray) -> np.ndarray:
    """The share of each column of a root to step by. Towards an infinite coefficient it is less."""
    lengths = np.abs(np.linalg.solve(layout.to_theta, root))
    return step_of(layout) / np.maximum(
        lengths[: layout.size - len(layout.component_at)].max(axis=0), 1.0
    )


def along(estimand: Estimand, theta: np.ndarray, root: np.ndarray, shares: Any) -> np.ndarray:
    """Loadings by differences, over these shares of the root's columns. Any effects stand still."""
    if not np.isfinite(root).all():
        return np.full((root.shape[1], len(estimand.value(theta))), np.nan)
    directions = np.pad(root.T, [(0, 0), (0, len(theta) - len(root))])
    return slopes(estimand.value, theta, directions, shares)


def critical_value(alpha: float, degrees: Any = np.inf) -> Any:
    if np.isinf(degrees).all():
        return float(-special.ndtri(alpha / 2))
    return -special.stdtrit(degrees, alpha / 2)


def two_sided(t: Any, degrees: Any = np.inf) -> Any:
    below = -np.abs(t)
    return 2 * (special.ndtr(below) if np.isinf(degrees).all() else special.stdtr(degrees, below))


def central_interval(draws: np.ndarray, alpha: float) -> np.ndarray:
    """The equal-tailed limits over the first axis, at the order statistics (m + 1)·α/2."""
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")


class Estimand(ABC):
    #: A label for each of its values.
    index: Any

    @abstractmethod
    def value(self, theta: np.ndarray) -> np.ndarray:
        """A value for each label, at one θ or along the last axis for each row of draws."""

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        """rootᵀ·∂value/∂θ, the length of whose columns is the delta method's standard error."""
        return along(self, theta, root, SOLVED)

    def each_loadings(
        self, thetas: np.ndarray, roots: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        """Those of each of several fits."""
        return map(self.loadings, thetas, roots)

    def in_effects(self, theta: np.ndarray) -> Any:
        """The sparse gradient in the group effects, a row a label; None if it has none."""
        return None

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray | None:
        """Limits, if there are better ones than estimate ± z·se."""
        return None

    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        """Its values on the scale on which its Wald limits are even, and that scale's slope."""
        return values, 1.0

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Limits from draws of θ, and its values at them."""
        return central_interval(values, alpha)

    def pieces(self, draws: int) -> Iterator[Estimand]:
        """Itself in runs of labels, few enough to evaluate at this many draws."""
        yield self
