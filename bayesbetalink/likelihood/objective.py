"""What the optimiser, the tests and the profiles see of a model."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesbetalink.likelihood.layout import Layout


class Evaluation(NamedTuple):
    """ℓ and its derivatives at a point, in working coordinates."""

    llf: float
    score: np.ndarray
    expected: np.ndarray
    observed: np.ndarray
    #: The most information that any row holds on its mean.
    peak: float = 0.0
    #: The row-wise values behind the sums, if the objective wants them again at this point.
    rows: Any = None


class Terrain(Protocol):
    """What one optimisation needs of a log-likelihood. A mapping's keys are positions in θ."""

    @property
    def layout(self) -> Layout: ...

    @property
    def nobs(self) -> int: ...

    def evaluate(self, x: np.ndarray) -> Evaluation:
        """ℓ is −∞ where it or a derivative is not finite."""

    def with_information(self, x: np.ndarray, here: Evaluation) -> Evaluation:
        """With the informations, if they cost too much to find at points that are only tried."""

    def bend(self, x: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        """The end of a step, moved onto any curved ridge."""

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        """For each shape, whether the other parameters can undo whatever it does."""

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        """The coefficients whose maximum lies at ±∞; NaN for one that is then undetermined."""

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> bool:
        """Whether a few rows have lost all variance, so that ℓ rises without limit."""


class Objective(Terrain, Protocol):
    """A log-likelihood of one vector, with the smaller models in it."""

    @property
    def is_restricted(self) -> bool: ...

    def holding(self, held: Mapping[int, float]) -> "Objective":
        """The objective of the other parameters."""

    def pinning(self, pinned: Mapping[int, float]) -> "Objective":
        """The same parameters, with no room for these shapes to move from these values."""

    def nested(self) -> tuple["Objective", list[float]]:
        """The objective with every shape held where it starts, and those values."""

    def singular(self, theta: np.ndarray) -> dict[int, bool]:
        """The variance components on a boundary, by position. False if one then means nothing."""

    # Where to start.

    def starts(self) -> Iterator[np.ndarray]:
        """Points to try in turn, if no shape is free."""

    def warm_start(self, theta: np.ndarray) -> Any:
        """What θ says of the rows, for `starts_near`."""

    def starts_near(self, warm_start: Any, shapes: np.ndarray) -> Iterator[np.ndarray]:
        """Points with these shapes that resemble another fit of the same rows."""

    # For covariances.

    def meat(self, x: np.ndarray, root: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        """rootᵀ·Σ UUᵀ·root, over the observations' or the clusters' scores U."""

    def information_factors(self, x: np.ndarray) -> list[np.ndarray]:
        """Matrices F with a column a row, such that the expected information is Σ FFᵀ."""
