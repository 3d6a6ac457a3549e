"""A series, as `ar1(time | subject)` makes: one sd, and the correlation ρ^gap between two times."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.links import ops
from bayesbetalink.structures.interface import Coordinates, Structure

# A correlation that cannot be negative is 0 below this.
_NONE = 1e-12


@dataclass(frozen=True)
class Autoregressive(Structure):
    """The covariance of two effects that lie one step apart, from which all others follow."""

    size: int = 2
    #: A negative correlation has no power but a whole one.
    is_signed: bool = True

    name, symbol, prior = "autoregressive", "rho", "Beta(2, 2) over its range, at one step"

    @property
    def sd_of(self) -> list[int]:
        return [0, 0]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(0, 1)]

    @property
    def limits(self) -> tuple[float, float]:
        return -1.0 if self.is_signed else 0.0, 1.0

    def labels(self, columns: Sequence[str], factor: str) -> list[str]:
        where = "|".join(filter(None, [*columns, factor]))
        return [f"sd[{where}]", f"rho[{where}]"]

    def correlations(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.eye(2, dtype=bool), 1.0, values[..., 1, None, None])

    def values(self, covariance: np.ndarray) -> np.ndarray:
        values = super().values(covariance)
        return np.where([False, not self.is_signed] & (values < _NONE), 0.0, values)

    def singular(self, values: np.ndarray, least: float) -> dict[int, bool]:
        return (
            {1: True}
            if values[0] > 0 and values[1] == self.limits[0]
            else (super().singular(values, least))
        )

    def whitening(self, exact: np.ndarray) -> np.ndarray:
        return np.eye(2)

    def coordinates(self, whitening: np.ndarray, held: Mapping[int, float]) -> Coordinates:
        return _Partly(self.limits[0], held) if held else _Shares(self.limits[0])

    def directions(self, axes: np.ndarray) -> np.ndarray:
        # Each is about as long as one axis, so that a correlation near ±1 takes short steps.
        (variance, between), _ = axes @ axes.T
        return (
            np.array([(variance + between) * _pair(1, 1), (variance - between) * _pair(1, -1)]) / 2
        )

    @property
    def start(self) -> np.ndarray:
        return _pair(1.0, 0.5)

    def raised(self, covariance: np.ndarray, least: float) -> np.ndarray:
        shares = np.maximum(_Shares(self.limits[0]).shares(covariance), least / 2)
        return _Shares(self.limits[0]).whitened(np.sqrt(shares), 1.0)

    @property
    def prior_shapes(self) -> list[float]:
        return [2.0]

    def correlation_root(self, variables: Iterator[Any]) -> Iterator[list[Any]]:
        low = self.limits[0]
        rho = next(variables) * (1 - low) + low
        yield [1.0]
        yield [rho, ops.sqrt(1 - rho * rho)]


def _pair(variance: float, between: float) -> np.ndarray:
    return np.array([[variance, between], [between, variance]])


class _Shares(NamedTuple):
    """The signed sds of two parts that add up: one with a correlation of 1, and one of `low`."""

    low: float

    @property
    def size(self) -> int:
        return 2

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        lasting, passing = (unit * point) ** 2
        return _pair(lasting + passing, lasting + self.low * passing)

    def shares(self, whitened: np.ndarray) -> np.ndarray:
        variance, between = whitened[0]
        shares = np.array([between - self.low * variance, variance - between])
        return np.maximum(shares / (1 - self.low), 0.0)

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        return np.sqrt(self.shares(whitened)) / unit


class _Partly(NamedTuple):
    """A signed sd and an angle, but for what is held."""

    low: float
    held: Mapping[int, float]

    @property
    def size(self) -> int:
        return 2 - len(self.held)

    def whitened(self, point: np.ndarray, unit: float) -> np.ndarray:
        variance = self.held[0] if 0 in self.held else (unit * point[0]) ** 2
        rho = self.held[1] if 1 in self.held else 1 - (1 - self.low) * np.sin(point[0]) ** 2
        return variance * _pair(1.0, rho)

    def point(self, whitened: np.ndarray, unit: float) -> np.ndarray:
        lasting, passing = _Shares(self.low).point(whitened, unit)
        both = np.hypot(lasting, passing), np.arctan2(passing, lasting)
        return np.array([each for i, each in enumerate(both) if i not in self.held])
