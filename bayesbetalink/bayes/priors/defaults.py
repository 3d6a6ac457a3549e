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
        return f"Normal(0, {self.sd:g})"

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0.0, self.sd, shape)

    def log_density(self, value: Any) -> Any:
        return value * value * (-0.5 / self.sd**2) - np.log(self.sd * np.sqrt(2 * np.pi))

    def from_point(self, x: Any) -> tuple[Any, Any]:
        return x, 0.0

    def to_point(self, value: Any) -> Any:
        return value


class HalfNormalPrior(NamedTuple):
    """Its point is the logarithm, as in PyMC."""

    sd: float

    @property
    def name(self) -> str:
        return "HalfNormal"

    @property
    def parameters(self) -> dict[str, float]:
        return {"sigma": self.sd}

    def __repr__(self) -> str:
        return f"HalfNormal({self.sd:g})"

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.abs(rng.normal(0.0, self.sd, shape))

    def log_density(self, value: Any) -> Any:
        return NormalPrior(self.sd).log_density(value) + np.log(2.0)

    def from_point(self, x: Any) -> tuple[Any, Any]:
        return ops.exp(x), x

    def to_point(self, value: Any) -> Any:
        return np.log(value)


class BetaPrior(NamedTuple):
    """Beta(a, a), where `a` may differ by element. Its point is the log odds, as in PyMC."""

    a: Any

    @property
    def name(self) -> str:
        return "Beta"

    @property
    def parameters(self) -> dict[str, Any]:
        return {"alpha": self.a, "beta": self.a}

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.beta(self.a, self.a, shape)

    def log_density(self, value: Any) -> Any:
        return ops.log(value * (1 - value)) * (self.a - 1) - special.betaln(self.a, self.a)

    def from_point(self, x: Any) -> tuple[Any, Any]:
        return ops.expit(x), -ops.softplus(x) - ops.softplus(-x)

    def to_point(self, value: Any) -> Any:
        return special.logit(value)


class BoundedPrior(NamedTuple):
    """λ's default: (λ − low)/(high − low) is logit-normal.

    With low = 0 and median 1 this is λ = T·u/(T − 1 + u), where log u is normal.
    """

    low: float
    high: float
    median: float
    spread: float = 1.25

    def __repr__(self) -> str:
        limits = f"{self.low:g} to {self.high:g}"
        return f"logit-normal({limits}, median {self.median:g}, scale {self.spread:g})"

    @property
    def centre(self) -> float:
        return float(special.logit((self.median - self.low) / (self.high - self.low)))

    def at(self, z: Any) -> Any:
        """λ, from a standard normal variable."""
        return self.low + (self.high - self.low) * ops.expit(self.centre + self.spread * z)
