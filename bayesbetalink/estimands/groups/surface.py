"""A prediction for the population of groups in many rows, from its integrals at a few.

At one draw it is a smooth function of the mean and the variance of η, so Chebyshev polynomials
reproduce it to the quadrature's own accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from bayesbetalink.design.encoders import Encoded
from bayesbetalink.estimands.mixture import Mixture, SharedNodes
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.roles import MEAN
from bayesbetalink.memory import blocks_across
from bayesbetalink.progress import tracked

# The last coefficients must be below this share of the function's range.
_TOLERANCE = 1e-10
# The first numbers of points in η and in its variance, and the rows that a point must spare.
_IN_ETA, _IN_VARIANCE, _SPARED = 24, 8, 3
# So many times shorter than memory allows, a run of draws stays in the processor's cache.
_RUNS = 10
Value = Callable[[Mixture], np.ndarray]


def in_runs(
    function: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, rows: int
) -> np.ndarray:
    """They are short, since the widest draw of a run sets the number of nodes for all of it."""
    runs = blocks_across(len(draws), _RUNS * rows)
    return np.concatenate(tracked(lambda run: function(draws[run]), runs, "Averaging"))


class _Axis(NamedTuple):
    """Each draw's interval, and the rows' places in it from −1 to 1."""

    centre: np.ndarray
    radius: np.ndarray
    places: np.ndarray

    @classmethod
    def around(cls, values: np.ndarray, margin: float) -> Self:
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        centre, radius = (low + high) / 2, (high - low) / 2 + margin
        return cls(centre, radius, (values - centre) / np.where(radius > 0, radius, 1.0))

    def points(self, size: int) -> np.ndarray:
        return self.centre + self.radius * chebyshev.chebpts1(size)


class Surface(NamedTuple):
    eta: _Axis
    variance: _Axis
    #: By draw, degree in η, and degree in the variance.
    coefficients: np.ndarray

    @classmethod
    def of(
        cls, value: Value, rows: Rows, theta: np.ndarray, shift: np.ndarray, sd: np.ndarray
    ) -> Self | None:
        """None if it would save little, or if the rows differ in more than the mean's η."""
        others = (each for role, each in rows.encoded.items() if role is not MEAN)
        if not sd.any() or not all(map(_is_constant, others)):
            return None
        # The margin keeps the rows from the ends, where a polynomial's derivatives are poorest.
        eta = _Axis.around(rows.shifted(shift).arguments(MEAN, theta)[0], 0.25)
        variance = _Axis.around(sd**2, 0.0)
        sizes = np.array([_IN_ETA, _IN_VARIANCE if variance.radius.any() else 1])
        while _SPARED * sizes.prod() <= len(rows.index):
            values = _integrals(value, rows, theta, eta.points(sizes[0]), variance.points(sizes[1]))
            found = _transform(sizes[0]) @ values @ _transform(sizes[1]).T
            with np.errstate(all="ignore"):
                shares = np.abs(found) / np.ptp(values, axis=(1, 2), keepdims=True)
            tails = np.array([shares[:, -2:].max(), shares[..., 1:][..., -2:].max(initial=0.0)])
            if not np.isfinite(tails).all():
                return None
            if (tails <= _TOLERANCE).all():
                needed = np.flatnonzero(shares.max(axis=(0, 2)) > _TOLERANCE / 10)[-1] + 1
                return cls(eta, variance, found[:, :needed])
            sizes = np.where(tails > _TOLERANCE, sizes * 3 // 2, sizes)
        return None

    def derivative(self, order: int) -> np.ndarray:
        """In η, for each draw and row."""
        coefficients = chebyshev.chebder(self.coefficients, order, axis=1)
        in_eta = chebyshev.chebvander(self.eta.places, coefficients.shape[1] - 1)
        in_variance = chebyshev.chebvander(self.variance.places, coefficients.shape[2] - 1)
        values = np.einsum("dnk,dnk->dn", in_eta @ coefficients, in_variance)
        return values / self.eta.radius**order


def _is_constant(encoded: Encoded) -> bool:
    return not any(np.ptp(each, axis=0).any() for each in encoded if each is not None)


def _transform(size: int) -> np.ndarray:
    """From a function's values at the Chebyshev points to its coefficients."""
    basis = chebyshev.chebvander(chebyshev.chebpts1(size), size - 1).T
    return basis / (basis**2).sum(axis=1, keepdims=True)


def _integrals(
    value: Value, rows: Rows, theta: np.ndarray, eta: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """On each draw's grid."""
    first = rows.take(slice(1))
    bare = Encoded(0 * first.encoded[MEAN].matrix, None)
    first = Rows(rows.likelihood, first.encoded | {MEAN: bare}, pd.RangeIndex(1))
    grid = np.broadcast_arrays(eta[:, :, None], np.sqrt(variance)[:, None])
    shift, sd = (each.reshape(len(theta), -1) for each in grid)
    return value(SharedNodes.of(first, theta, {MEAN: (shift, sd)})).reshape(grid[0].shape)
