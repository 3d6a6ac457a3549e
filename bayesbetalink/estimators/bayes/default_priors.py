"""The priors that we choose, which need no PyMC."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.links import ops


class NormalPrior(NamedTuple):
    """A normal about 0. It answers all that a `Prior` does."""

    sd: float

    @property
    def name(self) -> str:
        return "Normal"

    @property
    def parameters(self) -> dict[str, float]:
        return {"mu": 0.0, "sigma": self.sd}

    def __repr__(self) -> str:
        return f"Normal(mu=0, sigma={self.sd:g})"

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0.0, self.sd, shape)

    def log_density(self, value: Any) -> Any:
        return value * value * (-0.5 / self.sd**2) - np.log(self.sd * np.sqrt(2 * np.pi))

    def from_point(self, x: Any) -> tuple[Any, Any]:
        return x, 0.0

    def to_point(self, value: Any) -> Any:
        return value


class BoundedPrior(NamedTuple):
    """λ's default: (λ − low)/(high − low) is logit-normal.

    With low = 0 and median 1 this is λ = T·u/(T − 1 + u), where log u is normal.
    """

    low: float
    high: float
    median: float
    spread: float = 1.25

    def __repr__(self) -> str:
        limits = f"({self.low:g}, {self.high:g})"
        return f"logit-normal on {limits}, median {self.median:g}, scale {self.spread:g}"

    @property
    def centre(self) -> float:
        return float(special.logit((self.median - self.low) / (self.high - self.low)))

    def at(self, z: Any) -> Any:
        """λ, from a standard normal variable."""
        return self.low + (self.high - self.low) * ops.expit(self.centre + self.spread * z)
