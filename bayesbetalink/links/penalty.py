"""The weak penalty that the default fit puts on a free shape."""

from typing import Any, NamedTuple

import numpy as np


class Penalty(NamedTuple):
    """The penalty −u²/2, where u measures how far a shape lies from `centre`.

    Without `shift`, u = (λ − centre)/scale. With it, u = log((λ + shift)/(centre + shift))/scale,
    continued as a straight line below λ = 0.

    Examples
    --------
    >>> print(bbl.links.Penalty(centre=1, scale=1.5, shift=0.25).u(8.0).round(2))
    1.26
    """

    centre: float
    scale: float
    shift: float | None = None

    def u(self, lam: Any) -> Any:
        if self.shift is None:
            return np.subtract(lam, self.centre) / self.scale
        base = np.maximum(lam, 0.0) + self.shift
        return (np.log(base / (self.centre + self.shift)) + np.minimum(lam, 0) / base) / self.scale

    def derivatives(self, lam: Any) -> tuple[Any, Any]:
        """The first and the second of u."""
        if self.shift is None:
            return 1 / self.scale, 0.0
        base = np.maximum(lam, 0.0) + self.shift
        return 1 / (self.scale * base), (lam >= 0) / (-self.scale * base**2)

    def inverse(self, u: np.ndarray) -> np.ndarray:
        if self.shift is None:
            return self.centre + self.scale * u
        lam = (self.centre + self.shift) * np.exp(self.scale * u) - self.shift
        if not self.shift:
            return lam
        return np.where(lam < 0, self.shift * self.scale * (u - self.u(0.0)), lam)
