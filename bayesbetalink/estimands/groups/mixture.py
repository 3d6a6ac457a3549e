"""The distribution of y when the mean's η is normal, as it is over a population of groups."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.beta.kernel import LARGEST, SMALLEST
from bayesbetalink.families.interface import Family, Outputs, Quantity
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.memory import blocks

# The nodes reach this many standard deviations, with at most this many on either side.
_REACH, _MOST_NODES = 7.0, 1000
# The longest step in standard deviations, and in η: at these every link gets about eight digits.
_LONGEST, _IN_ETA = 0.7, 0.35
# A few rows take many nodes at once, up to about this many values.
_CELLS = 20_000
NODES_OF_A_DENSITY = 65
# A response may put its group this many standard deviations out; and a fall in the logarithm
# beyond which nothing is added to an integral.
_FURTHEST, _NEGLIGIBLE = 40.0, 25.0


def nodes(sd: np.ndarray, step: float = _IN_ETA) -> tuple[np.ndarray, np.ndarray]:
    """Points of the standard normal with their weights, no more than `step` apart in η.

    On equal steps the error falls exponentially however wide the normal is. Gauss–Hermite's nodes
    would soon step over the part of a link that bends.
    """
    widest = float(np.nanmax(sd, initial=0.0))
    if widest == 0:
        return np.zeros(1), np.ones(1)
    half = int(min(np.ceil(_REACH * max(1 / _LONGEST, widest / step)), _MOST_NODES))
    points = np.linspace(-_REACH, _REACH, 2 * half + 1)
    return points, special.softmax(-(points**2) / 2)


class Mixture:
    """`shift` and `sd` are the mean and the standard deviation of what the groups add to η."""

    def __init__(self, rows: Rows, theta: np.ndarray, shift: Any, sd: np.ndarray) -> None:
        self.family, self._rows, self._sd = rows.likelihood.family, rows, sd
        self._eta, self._psi = rows.shifted(shift).arguments(MEAN, theta)
        others = [role for role in rows.encoded if role is not MEAN]
        given = dict(zip(others, rows.outputs(theta, others), strict=True))
        self._others: list[Any] = [given.get(role) for role in self.family.roles[1:]]

    def outputs(self, point: Any) -> Outputs:
        """In a group this many standard deviations out; None for a role that the rows lack."""
        mean = self._rows.at_eta(MEAN, self._eta + point * self._sd, self._psi)
        return [mean, *self._others]

    def average(self, function: Callable[[Outputs], Any], step: float = _IN_ETA) -> Any:
        """The outputs that `function` takes have one more axis, the last, over some nodes."""
        (points, weights), total = nodes(self._sd, step), 0.0
        for block in blocks(len(points), _CELLS // max(self._eta.size, self._sd.size)):
            total = total + (function(self._at_nodes(points[block])) * weights[block]).sum(axis=-1)
        return total

    def _at_nodes(self, points: np.ndarray) -> Outputs:
        psi = self._psi[..., None] if self._psi.ndim > 1 else self._psi
        mean = self._rows.at_eta(MEAN, self._eta[..., None] + points * self._sd[..., None], psi)
        return [mean, *(None if each is None else each[..., None] for each in self._others)]

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """The integrand may be a spike far out, so each row's nodes close in on it."""
        if not self._sd.any():
            return self.family.log_density(y, self.outputs(0.0))
        shares = np.linspace(0, 1, NODES_OF_A_DENSITY)
        low, width = np.full((*self._eta.shape, 1), -_FURTHEST), np.array([2 * _FURTHEST])
        for _ in range(12):
            points, step = low + width * shares, width * shares[1]
            heights = self.family.log_density(y[..., None], self._at_nodes(points)) - points**2 / 2
            matter = ~(heights < heights.max(axis=-1, keepdims=True) - _NEGLIGIBLE)
            if (matter.mean(axis=-1) > 0.5).all():
                break
            low = np.where(matter, points, np.inf).min(axis=-1, keepdims=True) - step
            width = np.where(matter, points, -np.inf).max(axis=-1, keepdims=True) + step - low
        return special.logsumexp(heights + np.log(step / np.sqrt(2 * np.pi)), axis=-1)

    @np.errstate(divide="ignore")
    def variances(self) -> np.ndarray:
        """E[y], the variance of the groups' means, and the mean variance within a group."""
        centre = self.family.mean(self.outputs(0.0))

        def moments(outputs: Outputs) -> np.ndarray:
            gap = self.family.mean(outputs) - centre[..., None]
            return np.array([gap, gap**2, np.exp(self.family.log_variance(outputs))])

        gap, square, within = self.average(moments)
        return np.array([centre + gap, np.maximum(square - gap**2, 0.0), within])

    def mean_inside(self) -> np.ndarray:
        """A group counts by its share of values inside the limits."""

        def weighed(outputs: Outputs) -> np.ndarray:
            masses = sum(self.family.quantity(f"p_{name}", outputs) for name in self.family.masses)
            return np.maximum(1 - masses, SMALLEST) * np.array(
                [special.expit(outputs[0]), np.ones_like(outputs[0])]
            )

        return np.divide(*self.average(weighed))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        # As η moves, the CDF falls within about the beta's own standard deviation.
        log_phi = self._others[self.family.roles.index(DISPERSION) - 1]
        step = np.fmin(_IN_ETA, np.exp(-np.nanmax(log_phi) / 2))
        return self.average(lambda outputs: self.family.cdf(y[..., None], outputs), step)

    def quantile(self, q: Any) -> np.ndarray:
        """It lies between those of the furthest groups."""
        from scipy.optimize.elementwise import find_root

        low, high = (self.family.quantile(q, self.outputs(at)) for at in (-_REACH, _REACH))
        ends = [special.logit(np.clip(each, SMALLEST, LARGEST)).ravel() for each in (low, high)]

        def excess(log_odds: np.ndarray, positions: np.ndarray) -> np.ndarray:
            every = ends[0].copy()
            every[positions] = log_odds
            below = self.cdf(np.minimum(special.expit(every), LARGEST).reshape(low.shape))
            # Normal scores are nearly linear in the log odds, so that few steps are needed.
            scores = [special.ndtri(np.clip(each, SMALLEST, LARGEST)) for each in (below, q)]
            return (scores[0] - scores[1]).ravel()[positions]

        found = find_root(excess, ends, args=(np.arange(low.size),), tolerances={"xatol": 1e-11})
        at_an_end = np.where(found.f_bracket[0] >= 0, low.ravel(), high.ravel())
        at_an_end[np.isnan(found.f_bracket[0])] = np.nan
        return np.where(found.success, special.expit(found.x), at_an_end).reshape(low.shape)


def population_averaged(family: Family, kind: str, q: float | None) -> Quantity:
    """One of the family's quantities, as a function of a `Mixture`."""
    if kind == "quantile":
        return Quantity(family.roles, lambda mixture: mixture.quantile(q), units=1)
    own = family.quantities[kind]
    if kind == "variance":
        return own._replace(value=lambda mixture: mixture.variances()[1:].sum(axis=0))
    if kind == "beta_mean" and MEAN in family.quantities[f"p_{family.masses[0]}"].roles:
        return own._replace(roles=family.quantities["mean"].roles, value=Mixture.mean_inside)
    return own._replace(
        value=lambda mixture: mixture.average(lambda outputs: family.quantity(kind, outputs))
    )
