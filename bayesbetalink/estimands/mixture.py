"""The distribution of y in some rows. Over a population of groups, the mean's η is normal."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.beta.kernel import LARGEST, SMALLEST
from bayesbetalink.families.interface import Family, Outputs, Quantity
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.memory import blocks

# The nodes reach this many standard deviations, with at most this many on either side.
_REACH, _MOST_NODES = 7.0, 1000
# The longest step in standard deviations, and in η: at these every link gets about eight digits.
_LONGEST, _IN_ETA = 0.7, 0.35
# A few rows take many nodes at once, up to about this many values.
_CELLS = 20_000
# Nodes are shared unless they would be this many times as many.
_SHARED = 6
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


def log_odds(share: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(share, SMALLEST, LARGEST))


class _Spread(NamedTuple):
    """The mean's η over the groups, with what takes it to an output."""

    eta: np.ndarray
    sd: np.ndarray
    psi: np.ndarray


class Mixture:
    """Without groups it has one node, and all its outputs are `given`."""

    def __init__(
        self, rows: Rows, given: Mapping[Role, np.ndarray], spread: _Spread | None = None
    ) -> None:
        self._rows, self.given, self._spread = rows, given, spread
        self.family = rows.likelihood.family

    @classmethod
    def of(cls, rows: Rows, theta: np.ndarray, shift: Any = None, sd: Any = None) -> Self:
        """`shift` and `sd` are the mean and the standard deviation of what groups add to η."""
        roles = [role for role in rows.encoded if sd is None or role is not MEAN]
        given = dict(zip(roles, rows.outputs(theta, roles), strict=True))
        if sd is None:
            return cls(rows, given)
        eta, psi = rows.shifted(shift).arguments(MEAN, theta)
        return cls(rows, given, _Spread(eta, sd, psi))

    def outputs(self, point: Any = 0.0) -> Outputs:
        """In a group this many standard deviations out; None for a role that the rows lack."""
        found = [self.given.get(role) for role in self.family.roles]
        if self._spread is not None:
            eta, sd, psi = self._spread
            found[0] = self._rows.at_eta(MEAN, eta + point * sd, psi)
        return self._rows.with_trials(found)

    def average(self, function: Callable[[Outputs], Any], step: float = _IN_ETA) -> Any:
        """The outputs that `function` takes have one more axis, the last, over some nodes."""
        if self._spread is None:
            return function(self._at_nodes(np.zeros(1)))[..., 0]
        (eta, sd, _), total = self._spread, 0.0
        points, weights = nodes(sd, step)
        for block in blocks(len(points), _CELLS // max(eta.size, sd.size)):
            total = total + (function(self._at_nodes(points[block])) * weights[block]).sum(axis=-1)
        return total

    def _at_nodes(self, points: np.ndarray) -> Outputs:
        if self._spread is None:
            return self._with_axis(None)
        return self._with_axis(self._spread.eta[..., None] + points * self._spread.sd[..., None])

    def _with_axis(self, eta: np.ndarray | None) -> Outputs:
        given = self._rows.with_trials([self.given.get(role) for role in self.family.roles])
        found = [each if each is None else each[..., None] for each in given]
        if self._spread is not None and eta is not None:
            psi = self._spread.psi
            found[0] = self._rows.at_eta(MEAN, eta, psi[..., None] if psi.ndim > 1 else psi)
        return found

    def log_density(self, prepared: np.ndarray) -> np.ndarray:
        """The integrand may be a spike far out, so each row's nodes close in on it."""
        if self._spread is None or not self._spread.sd.any():
            return self.family.log_density(prepared, self.outputs())
        shares = np.linspace(0, 1, NODES_OF_A_DENSITY)
        low, width = np.full((*self._spread.eta.shape, 1), -_FURTHEST), np.array([2 * _FURTHEST])
        for _ in range(12):
            points, step = low + width * shares, width * shares[1]
            heights = self.family.log_density(prepared[..., None], self._at_nodes(points))
            heights -= points**2 / 2
            matter = ~(heights < heights.max(axis=-1, keepdims=True) - _NEGLIGIBLE)
            if (matter.mean(axis=-1) > 0.5).all():
                break
            low = np.where(matter, points, np.inf).min(axis=-1, keepdims=True) - step
            width = np.where(matter, points, -np.inf).max(axis=-1, keepdims=True) + step - low
        return special.logsumexp(heights + np.log(step / np.sqrt(2 * np.pi)), axis=-1)

    @np.errstate(divide="ignore")
    def variances(self) -> np.ndarray:
        """E[y], the variance of the groups' means, and the mean variance within a group."""
        centre = self.family.mean(self.outputs())

        def moments(outputs: Outputs) -> np.ndarray:
            gap = self.family.mean(outputs) - centre[..., None]
            within = np.exp(self.family.log_variance(outputs))
            return np.array(np.broadcast_arrays(gap, gap**2, within))

        gap, square, within = self.average(moments)
        return np.array([centre + gap, np.maximum(square - gap**2, 0.0), within])

    def log_variance(self) -> np.ndarray:
        if self._spread is None:
            return self.family.log_variance(self.outputs())
        return np.log(self.variances()[1:].sum(axis=0))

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
        phi = np.exp(self.given[DISPERSION])
        phi = phi if self._rows.trials is None else np.minimum(phi, self._rows.trials)
        step = np.fmin(_IN_ETA, np.nanmax(phi) ** -0.5)
        return self.average(lambda outputs: self.family.cdf(y[..., None], outputs), step)

    def quantile(self, q: Any) -> np.ndarray:
        """It lies between those of the furthest groups."""
        if self._spread is None:
            return self.family.quantile(q, self.outputs())
        from scipy.optimize.elementwise import find_root

        low, high = (self.family.quantile(q, self.outputs(at)) for at in (-_REACH, _REACH))
        ends = [log_odds(each).ravel() for each in (low, high)]

        def excess(trial: np.ndarray, positions: np.ndarray) -> np.ndarray:
            every = ends[0].copy()
            every[positions] = trial
            below = self.cdf(np.minimum(special.expit(every), LARGEST).reshape(low.shape))
            # Normal scores are nearly linear in the log odds, so that few steps are needed.
            scores = [special.ndtri(np.clip(each, SMALLEST, LARGEST)) for each in (below, q)]
            return (scores[0] - scores[1]).ravel()[positions]

        found = find_root(excess, ends, args=(np.arange(low.size),), tolerances={"xatol": 1e-11})
        at_an_end = np.where(found.f_bracket[0] >= 0, low.ravel(), high.ravel())
        at_an_end[np.isnan(found.f_bracket[0])] = np.nan
        y = np.where(found.success, special.expit(found.x), at_an_end).reshape(low.shape)
        return y if (n := self._rows.trials) is None else np.round(y * n) / n


class SharedNodes(Mixture):
    """For rows that lie close together. They weigh the same nodes in η, and so share the work."""

    def average(self, function: Callable[[Outputs], Any], step: float = _IN_ETA) -> Any:
        assert self._spread is not None
        eta, sd, _ = self._spread
        low, high = (eta - _REACH * sd).min(axis=-1), (eta + _REACH * sd).max(axis=-1)
        with np.errstate(all="ignore"):
            steps = ((high - low) / np.minimum(step, _LONGEST * sd.min(axis=-1))).max()
        if not steps < _SHARED * len(nodes(sd, step)[0]):
            return super().average(function, step)
        points = np.linspace(low, high, int(steps) + 2, axis=-1)[:, None]
        weights = np.exp(-0.5 * ((points - eta[..., None]) / sd[..., None]) ** 2)
        values = function(self._with_axis(points))
        return np.einsum("...k,...k->...", values, weights) / weights.sum(axis=-1)


def quantity_of(family: Family, kind: str, q: float | None, *, has_groups: bool) -> Quantity:
    """One of the family's quantities, as a function of a `Mixture`."""
    if kind == "quantile":
        return Quantity(family.roles, lambda mixture: mixture.quantile(q), units=1)
    own = family.quantities[kind]
    if kind == "variance":
        return own._replace(value=lambda mixture: np.exp(mixture.log_variance()))
    if kind == "beta_mean" and family.mean_moves_masses and has_groups:
        return own._replace(roles=family.quantities["mean"].roles, value=Mixture.mean_inside)
    return own._replace(
        value=lambda mixture: mixture.average(lambda outputs: family.quantity(kind, outputs))
    )
