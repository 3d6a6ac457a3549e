"""The parameters themselves, as users see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesbetalink.estimands.estimand import Estimand, central_interval
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.likelihood.layout import Layout

_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Parameters(Estimand):
    layout: Layout
    #: Which of them have a standard error or an interval; the others get NaN.
    regular: np.ndarray
    #: What to show in place of the estimates that have no finite value, by position.
    infinite: Mapping[int, float] = field(default_factory=dict)

    @property
    def index(self) -> Any:
        return self.layout.labels

    def value(self, theta: np.ndarray) -> np.ndarray:
        params = self.layout.params(theta)
        if theta.ndim > 1:
            return np.where(self.regular, params, np.nan)
        for i, value in self.infinite.items():
            params[i] = value
        return params

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        margin = wald.critical(self, alpha) * wald.errors(self)
        return wald_limits(self.layout, self.value(wald.theta), margin)

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        """A refit's coefficient may be infinite, and a quantile cannot interpolate towards that."""
        limits = central_interval(np.clip(values, -_HUGE, _HUGE), alpha)
        return np.where(np.abs(limits) > np.sqrt(_HUGE), limits * np.inf, limits)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        powers = self.layout.powers
        if all(self.regular) and set(powers.tolist()) == {1}:  # the usual case, done sooner
            return root.T
        with np.errstate(all="ignore"):
            slopes = theta[: len(root)] ** (1 / powers - 1) / powers
            return root.T * np.where(self.regular, slopes, np.nan)


@np.errstate(all="ignore")
def wald_limits(layout: Layout, params: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The lower and the upper: an sd's from its logarithm, and a correlation's from Fisher's z."""
    margins = np.multiply.outer([-1, 1], margin)
    limits = params + margins
    for i, component in layout.component_at.items():
        value, margin = params[..., i], margins[..., i]
        if component.is_sd:
            limits[..., i] = value * np.exp(margin / value)
        else:
            power, (low, high) = component.power, component.limits
            half, margin = (high - low) / 2, margin * power * value ** (power - 1)
            r = (value**power - (low + half)) / half
            r = np.tanh(np.arctanh(r) + margin / half / (1 - r**2))
            limits[..., i] = (r * half + (low + half)) ** (1 / power)
    return limits
