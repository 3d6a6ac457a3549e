"""What was observed in each row, and how often."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesbetalink.families.interface import Family, Outputs, Terms
from bayesbetalink.families.masses.shares import Three, places


@dataclass(frozen=True, eq=False)
class Response:
    """A proportion under its family. The rows lie along the last axis.

    Whatever depends on the fitted rows' observations is asked of this class. So a kind of response
    that holds more for each row, such as a number of trials, is a subclass.
    """

    #: On the scale 0 to 1; NaN in a model that is only simulated from. A batch has a row of it for
    #: each response, and serves only for fitting.
    y: np.ndarray
    family: Family
    #: How many observations each row stands for.
    weights: np.ndarray | None = None
    #: Whether they are a survey's instead. They then average 1, and each row is one observation.
    is_survey: bool = False

    #: What its rows are, if they are not exact values.
    noun = ""

    @property
    def rows(self) -> int:
        return self.y.shape[-1]

    @cached_property
    def nobs(self) -> int:
        return self.rows if self.counted is None else int(self.counted.sum())

    @property
    def frequencies(self) -> Any:
        """The weights, or 1 to stand for each."""
        return 1.0 if self.weights is None else self.weights

    @property
    def counted(self) -> np.ndarray | None:
        """The weights, if they count observations."""
        return None if self.is_survey else self.weights

    @property
    def copies(self) -> Any:
        """How many observations each row is."""
        return 1.0 if self.counted is None else self.counted

    @property
    def is_observed(self) -> bool:
        return not np.isnan(self.y.flat[0])

    @property
    def places(self) -> Three:
        """Which rows are at each mass, and which are inside."""
        return places(self.y if self.family.masses else np.full(self.rows, 0.5))

    @property
    def rough(self) -> np.ndarray:
        """Values for the family's guesses."""
        return self.y

    @property
    def grain(self) -> np.ndarray:
        """0 in a row that has a density. Two probabilities are of one event if this and y agree."""
        return 1.0 * ~self.places.inside

    @property
    def shows_spread(self) -> np.ndarray:
        """The rows that say something of σ."""
        return np.ones(self.rows, bool)

    def average(self, values: np.ndarray) -> Any:
        """The mean over observations, along the last axis."""
        return (values.sum(-1) if self.weights is None else values @ self.weights) / self.nobs

    def take(self, rows: Any) -> Self:
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, y=self.y[..., rows], weights=weights)

    def only(self, which: Any) -> Self:
        """Some responses of a batch, or one."""
        found = replace(self, y=self.y[which])
        vars(found)["prepared"] = self.prepared.take(which, -2)
        return found

    def terms(self, outputs: Outputs, block: slice = slice(None)) -> Terms:
        """The family's, which takes a batch's rows end to end."""
        if (prepared := self.prepared[..., block]).ndim == 2:
            return self.family.terms(outputs, prepared)
        flat = [each.ravel() for each in outputs], prepared.reshape(len(prepared), -1)
        terms = self.family.terms(*flat)
        return Terms._make(each.reshape(*each.shape[:-1], *prepared.shape[1:]) for each in terms)

    # Under the family, at outputs that may have leading axes over draws.

    @cached_property
    def prepared(self) -> np.ndarray:
        """What the family's `terms` and `score` take."""
        return self.family.prepare(self.y)

    def with_trials(self, outputs: Outputs) -> Outputs:
        """What the family's distribution takes."""
        return outputs

    def log_density(self, outputs: Outputs) -> np.ndarray:
        return self.family.log_density(self.prepared, outputs)

    def cdf(self, outputs: Outputs) -> np.ndarray:
        return self.family.cdf(self.y, self.with_trials(outputs))

    def normal_score(self, outputs: Outputs, uniform: Any) -> np.ndarray:
        return self.family.normal_score(self.y, outputs, uniform)

    def log_variance(self, outputs: Outputs) -> np.ndarray:
        return self.family.log_variance(self.with_trials(outputs))

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        """Another y for each row."""
        return self.family.draw(self.with_trials(outputs), rng)

    # In a PyMC model.

    @property
    def data(self) -> dict[str, np.ndarray]:
        """The contents of its `pm.Data` containers."""
        return {"y_data": self.y}

    def observe(self, outputs: Outputs, data: Mapping[str, Any], **options: Any) -> Any:
        return self.family.observe("y", outputs, observed=data["y_data"], **options)
