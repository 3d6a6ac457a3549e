"""The share k/n of a binomial whose chance is a beta with the usual μ and σ."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.counts import kernel
from bayesbetalink.families.counts.tails import tails
from bayesbetalink.families.interface import Outputs, Terms, score_within
from bayesbetalink.families.response import Response

# How far below k/n a share may fall by rounding, in counts.
_ROUNDING = 1e-6


class BetaBinomial(Beta):
    """After a fit, the trials follow the outputs. Without them it is the beta of the chance."""

    has_atoms = True
    can_vanish = True

    def terms(self, outputs: Outputs, prepared: np.ndarray) -> Terms:
        return kernel.terms(outputs[0], outputs[1], prepared)

    def llf(self, outputs: Outputs, prepared: np.ndarray) -> np.ndarray:
        return kernel.terms(outputs[0], outputs[1], prepared, informed=False).llf

    def score(self, outputs: Outputs, prepared: Any) -> tuple[Any, list[Any]]:
        return kernel.score(outputs[0], outputs[1], prepared)

    def log_variance(self, outputs: Outputs) -> np.ndarray:
        t, s, n = (*outputs, np.inf)[:3]
        spread = np.logaddexp(special.log_expit(-s), special.log_expit(s) - np.log(n))
        return special.log_expit(t) + special.log_expit(-t) + spread

    def cdf(self, y: np.ndarray, outputs: Outputs) -> np.ndarray:
        t, s, *n = outputs
        if not n:
            return super().cdf(y, outputs)
        return tails(np.floor(y * n[0] + _ROUNDING), n[0], t, s)[:2].sum(axis=0)

    def quantile(self, q: Any, outputs: Outputs) -> np.ndarray:
        t, s, *n = outputs
        if not n:
            return super().quantile(q, outputs)
        low, high = np.full(np.broadcast(q, *outputs).shape, -1.0), n[0]
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            is_reached = tails(middle, n[0], t, s)[2] <= 1 - q
            low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
        return np.where(np.isnan(q + t + s), np.nan, high / n[0])

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        t, s, *n = outputs
        chance = super().draw([t, np.minimum(s, kernel.BINOMIAL)], rng)
        if not n:
            return chance
        return rng.binomial(n[0].astype(int), np.nan_to_num(chance)) / n[0] + 0 * chance

    def chance_of_rounding(self, outputs: Outputs) -> np.ndarray:
        return np.zeros_like(outputs[0])

    def moderated(self, outputs: Outputs) -> Outputs:
        return [np.clip(each, -10.0, 10.0) for each in outputs]

    def rough_information(self, outputs: Outputs) -> Outputs:
        return special.expit(outputs[0]) * special.expit(-outputs[0]), 1.0


@dataclass(frozen=True, eq=False)
class Counts(Response):
    """y is the share k/n."""

    trials: np.ndarray = field(kw_only=True)

    noun = "counts"

    @property
    def counts(self) -> np.ndarray:
        return np.round(self.y * self.trials)

    @property
    def rough(self) -> np.ndarray:
        return (self.counts + 0.5) / (self.trials + 1)

    @property
    def grain(self) -> np.ndarray:
        return -self.trials

    @property
    def shows_spread(self) -> np.ndarray:
        return self.trials > 1

    def take(self, rows: Any) -> Self:
        return replace(super().take(rows), trials=self.trials[rows])

    @cached_property
    def prepared(self) -> np.ndarray:
        return kernel.response_terms(self.counts, self.trials)

    def with_trials(self, outputs: Outputs) -> Outputs:
        return [*outputs, self.trials]

    def normal_score(self, outputs: Outputs, uniform: Any) -> np.ndarray:
        below, at, above = tails(self.counts, self.trials, *outputs)
        return score_within(below, at, above, uniform)

    @property
    def data(self) -> dict[str, np.ndarray]:
        return {"y_data": self.counts, "trials": self.trials}

    def observe(self, outputs: Outputs, data: Mapping[str, Any], **options: Any) -> Any:
        from bayesbetalink.families.counts.distribution import beta_binomial

        return beta_binomial(
            "y", outputs[0], outputs[1], data["trials"], observed=data["y_data"], **options
        )
