"""What the optimiser sees of a likelihood: a function of one vector, called a point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.layout import Layout


class Function(Protocol):
    """What Newton's method asks for. That of a batch has `only(which)` too, for fewer responses."""

    def evaluate(self, x: np.ndarray) -> Evaluation:
        """ℓ is −∞ where it or a derivative is not finite."""

    def with_information(self, x: np.ndarray, here: Evaluation) -> Evaluation:
        """For a point that is reached, and not only tried."""

    def bend(self, x: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        """The end of a step, moved onto any curved ridge."""

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> Any:
        """Whether a few rows have lost all variance, so that ℓ rises without limit."""


class Objective(Function, Protocol):
    """It serves one optimisation, and may learn from it. A mapping's keys are positions in θ."""

    @property
    def layout(self) -> Layout: ...

    @property
    def nobs(self) -> int: ...

    @property
    def tolerance(self) -> float:
        """The least Newton decrement that its digits allow."""

    def start(self, x: np.ndarray) -> np.ndarray:
        """The point at which to start from this working vector."""

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        """For each shape, whether the other parameters can undo whatever it does."""

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        """The coefficients whose maximum lies at ±∞; NaN for one that is then undetermined."""

    def restarts(self, x: np.ndarray) -> Iterator[tuple[Objective, np.ndarray]]:
        """Other points to try if an optimisation stalls at this one, each with an objective."""

    def simpler(self, x: np.ndarray, here: Evaluation, moves: Any = None) -> np.ndarray | None:
        """Near another maximum that is as high as this one, and has a straight line for a smooth.

        `moves` is how the effects move with any parameters that are integrated out too.
        """

    def finished(self, end: Estimate) -> Estimate:
        """The end of an optimisation, with a working vector for its point, and ℓ itself."""
