"""What was observed in each row, and how often."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesbetalink.families.interface import Family, Outputs
from bayesbetalink.families.masses.shares import Three, places


@dataclass(frozen=True, eq=False)
class Response:
    """A proportion under its family. The rows lie along the last axis.

    Whatever depends on the fitted rows' observations is asked of this class. So a kind of response
    that holds more for each row, such as a number of trials, is a subclass.
    """

    #: On the scale 0 to 1; NaN in a model that is only simulated from.
    y: np.ndarray
    family: Family
    #: How many observations each row stands for.
    weights: np.ndarray | None = None

    @property
    def rows(self) -> int:
        return self.y.shape[-1]

    @cached_property
    def nobs(self) -> int:
        return self.rows if self.weights is None else int(self.weights.sum())

    @property
    def frequencies(self) -> Any:
        """The weights, or 1 to stand for each."""
        return 1.0 if self.weights is None else self.weights

    @property
    def is_observed(self) -> bool:
        return not np.isnan(self.y.flat[0])

    @property
    def places(self) -> Three:
        """Which rows are at each mass, and which are inside."""
        return places(self.y)

    def average(self, values: np.ndarray) -> Any:
        """The mean over observations, along the last axis."""
        return (values.sum(-1) if self.weights is None else values @ self.weights) / self.nobs

    def take(self, rows: Any) -> Self:
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, y=self.y[..., rows], weights=weights)

    # Under the family, at outputs that may have leading axes over draws.

    @cached_property
    def prepared(self) -> np.ndarray:
        """What the family's `terms` and `score` take."""
        return self.family.prepare(self.y)

    def log_density(self, outputs: Outputs) -> np.ndarray:
        return self.family.log_density(self.y, outputs)

    def cdf(self, outputs: Outputs) -> np.ndarray:
        return self.family.cdf(self.y, outputs)

    def normal_score(self, outputs: Outputs, uniform: Any) -> np.ndarray:
        return self.family.normal_score(self.y, outputs, uniform)

    def log_variance(self, outputs: Outputs) -> np.ndarray:
        return self.family.log_variance(outputs)

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        """Another y for each row."""
        return self.family.draw(outputs, rng)

    # In a PyMC model.

    @property
    def data(self) -> dict[str, np.ndarray]:
        """The contents of its `pm.Data` containers."""
        return {"y_data": self.y}

    def observe(self, outputs: Outputs, data: Mapping[str, Any], **options: Any) -> Any:
        return self.family.observe("y", outputs, observed=data["y_data"], **options)
