"""The beta distribution, in the outputs logit μ and log φ."""

from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.beta import kernel
from bayesbetalink.families.beta.kernel import LARGEST, SMALLEST, shape_parameters
from bayesbetalink.families.interface import Average, Family, Outputs, Quantity, Terms
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.links import ops

# −E[log χ²₁]: how far a log squared residual falls short of the log variance.
_LOG_CHI2_BIAS = 1.27


class Beta(Family):
    """y has mean μ and variance μ(1 − μ)σ²."""

    roles = (MEAN, DISPERSION)
    refusal = (
        "where the beta density is not defined. Pass boundary='ordered' if they are the extremes "
        "of what the other values measure, or boundary='inflated' if they have causes of their "
        "own. If they are only rounded values, pass resolution= or boundary='squeeze'; and if they "
        "are k of n, model k with trials=."
    )

    def allows(self, y: np.ndarray) -> np.ndarray:
        return (y > 0) & (y < 1)

    def prepare(self, y: np.ndarray) -> np.ndarray:
        return kernel.response_terms(y)

    def terms(self, outputs: Outputs, prepared: np.ndarray) -> Terms:
        return kernel.terms(outputs[0], outputs[1], prepared)

    def score(self, outputs: Outputs, prepared: Any) -> tuple[Any, list[Any]]:
        return kernel.score(outputs[0], outputs[1], prepared)

    def guess(self, y: np.ndarray, earlier: Outputs, average: Average, by_row: bool) -> np.ndarray:
        if not earlier:
            level = special.logit(average(y))
            # Values such as 1e-200 would swamp a regression on the log odds.
            low, high = np.minimum(level, 0) - 6, np.maximum(level, 0) + 6
            return np.minimum(np.maximum(np.log(y / (1 - y)), low), high)
        mu = special.expit(earlier[0])
        ratio = (y - mu) ** 2 / (mu * (1 - mu))
        pooled = np.minimum(np.maximum(average(ratio), 1e-20), 0.5)
        if not by_row:
            return np.full(y.shape, np.log(1 / pooled - 1))
        # Row by row, −log of the squared residual estimates log(1 + φ).
        return np.log1p(-pooled) - _LOG_CHI2_BIAS - np.log(np.maximum(ratio, 1e-6 * pooled))

    def constant_outputs(self, y: np.ndarray, average: Average) -> Outputs:
        level = average(y)
        ratio = average((y - level) ** 2) / (level * (1 - level))
        return special.logit(level), np.log(1 / np.clip(ratio, 1e-20, 0.9) - 1)

    def rough_information(self, outputs: Outputs) -> Outputs:
        t, s = outputs
        return np.exp(s - s.max()) * special.expit(t) * special.expit(-t), 1.0

    def observe(self, name: str, outputs: Outputs, **options: Any) -> Any:
        from bayesbetalink.families.beta.distribution import BetaMuSigma

        return BetaMuSigma(name, logit_mu=outputs[0], log_phi=outputs[1], **options)

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {
            "mean": Quantity((MEAN,), ops.expit, units=1),
            "dispersion": Quantity((DISPERSION,), lambda s: np.exp(special.log_expit(-s) / 2)),
            "precision": Quantity((DISPERSION,), np.exp, high=np.inf),
            "variance": Quantity(
                self.roles, lambda *o: np.exp(self.log_variance(o)), 0.25, units=2
            ),
        }

    def log_variance(self, outputs: Outputs) -> np.ndarray:
        t, s = outputs
        return special.log_expit(t) + special.log_expit(-t) + special.log_expit(-s)

    def quantile(self, q: Any, outputs: Outputs) -> np.ndarray:
        return np.clip(special.betaincinv(*shape_parameters(*outputs), q), SMALLEST, LARGEST)

    def cdf(self, y: np.ndarray, outputs: Outputs) -> np.ndarray:
        return special.betainc(*shape_parameters(*outputs), y)

    def normal_score(self, y: np.ndarray, outputs: Outputs, uniform: Any = None) -> np.ndarray:
        a, b, y = np.broadcast_arrays(*shape_parameters(*outputs), y)
        below = special.betainc(a, b, y)
        score = special.ndtri(below)
        far = below > 1 - 1e-4  # the complement is much slower, so it serves only where it must
        score[far] = -special.ndtri(special.betaincc(a[far], b[far], y[far]))
        return score

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        return np.clip(rng.beta(*shape_parameters(*outputs)), SMALLEST, LARGEST)

    def chance_of_rounding(self, outputs: Outputs) -> np.ndarray:
        a, b = shape_parameters(*outputs)
        return special.betainc(a, b, SMALLEST) + special.betainc(b, a, 1 - LARGEST)

    def widened(self, outputs: Outputs, variance: np.ndarray) -> Outputs:
        t, s, *trials = outputs
        # 1 − σ² shrinks by 1 + r, where r = Var(μ̂)/(μ(1 − μ)); so 1/φ grows to 1/φ + r + r/φ.
        ratio = special.expit(t) * special.expit(-t) * variance
        return t, -np.log(np.exp(-s) * (1 + ratio) + ratio), *trials
