"""Predictions for rows that are in known groups, or are averaged over them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.estimands.estimand import (
    Estimand,
    along,
    central_interval,
    short_steps,
)
from bayesbetalink.estimands.groups.expectations import NUDGE
from bayesbetalink.estimands.groups.members import Members
from bayesbetalink.estimands.groups.mixture import Mixture
from bayesbetalink.estimands.prediction import (
    around,
    cdf_log_odds,
    log_odds,
    on_log_odds,
    opened,
    stratified,
)
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.families.interface import Quantity
from bayesbetalink.memory import blocks_across

_SIDES = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, eq=False)
class PopulationPrediction(Estimand):
    """A function of each row's `Mixture`, on the scale (0, 1)."""

    rows: Rows
    members: Members
    quantity: Quantity

    @property
    def index(self) -> Any:
        return self.rows.index

    def pieces(self, draws: int) -> Iterator[Estimand]:
        for block in blocks_across(len(self.index), draws):
            yield replace(self, rows=self.rows.take(block), members=self.members.take(block))

    def _mixture(self, theta: np.ndarray, nudge: Any = 0.0, blur: Any = 0.0) -> Mixture:
        shift, sd = self.members.shift(theta), self.members.sd(theta)
        return Mixture(self.rows, theta, shift + nudge, np.hypot(sd, blur))

    def _of(self, function: Callable[[Mixture], np.ndarray]) -> "PopulationPrediction":
        return PopulationPrediction(self.rows, self.members, self.quantity._replace(value=function))

    def value(self, theta: np.ndarray, nudge: Any = 0.0) -> np.ndarray:
        return self.quantity.value(self._mixture(theta, nudge))

    def _rise(self, theta: np.ndarray) -> np.ndarray:
        return (self.value(theta, NUDGE) - self.value(theta, -NUDGE)) / (2 * NUDGE)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return along(self, theta, root, short_steps(self.rows.likelihood.layout, root))

    def in_effects(self, theta: np.ndarray) -> Any:
        return self.members.gradient(self._rise(theta))

    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        return on_log_odds(values, self.quantity.high)

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        theta, z, (roles, value, high, _) = wald.theta, wald.critical(self, alpha), self.quantity
        if len(roles) == 1:
            nudges = _SIDES * z * self._error_in_eta(wald)
            limits = np.array([self.value(theta, nudge) for nudge in nudges])
        else:
            centre, margin = self._margin(lambda each: log_odds(value(each) / high), wald, z)
            limits = high * special.expit(centre + _SIDES * margin)
        return around(self.value(theta), limits)

    def _error_in_eta(self, wald: Wald) -> np.ndarray:
        """How far η would have to move, to move μ by its standard error."""
        mean = self._of(_logit_of_mean)
        return wald.errors(mean) / mean._rise(wald.theta)

    def _margin(
        self, function: Callable[[Mixture], np.ndarray], wald: Wald, z: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some log odds, and z times their error."""
        rows, odds = self.rows, self._of(function)
        spans = rows.likelihood.layout.in_theta
        loadings = [e.matrix @ wald.root[spans[r].coefficients] for r, e in rows.encoded.items()]
        centre = odds.value(wald.theta)
        return centre, opened(centre, z * wald.errors(odds), [each.T for each in loadings])


def _logit_of_mean(mixture: Mixture) -> np.ndarray:
    sides = mixture.average(lambda outputs: special.expit(_SIDES[..., None] * outputs[0]))
    return np.log(sides[1]) - np.log(sides[0])


@dataclass(frozen=True, eq=False)
class PopulationQuantile(PopulationPrediction):
    """Its limits come from the CDF's, which spares a search at each step of a difference."""

    q: float = 0.5

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        estimate = self.value(wald.theta)
        y = np.minimum(estimate, np.nextafter(1.0, 0.0))
        _, margin = self._margin(lambda m: cdf_log_odds(m.cdf(y)), wald, wald.critical(self, alpha))
        levels = special.expit(special.logit(self.q) + _SIDES * margin)
        limits = self._mixture(wald.theta).quantile(levels)
        return around(estimate, np.where(margin == np.inf, [[0.0], [1.0]], limits))


class PopulationResponse(PopulationPrediction):
    """The mean, with limits for a new y that allow for the mean's own uncertainty."""

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        mixture = self._mixture(wald.theta, blur=self._error_in_eta(wald))
        tail = wald.tails(self._of(lambda each: np.log(each.variances()[1:].sum(axis=0))), alpha)
        return around(
            self.value(wald.theta), mixture.quantile(np.reshape([tail, 1 - tail], (2, -1)))
        )

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        outputs = self._mixture(theta).outputs(special.ndtri(stratified(len(theta), seed=1)))
        responses = self.rows.likelihood.family.quantile(stratified(len(theta)), outputs)
        return around(estimate, central_interval(responses, alpha))
