"""The distribution of y in some rows. Over a population of groups, each η is normal."""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.beta.kernel import LARGEST, SMALLEST
from bayesbetalink.families.interface import Family, Outputs, Quantity
from bayesbetalink.families.masses.shares import Three
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.memory import blocks

# The nodes reach this many standard deviations, with at most this many on either side.
_REACH, _MOST_NODES = 7.0, 1000
# The longest step in standard deviations, and in η: at these every link gets about eight digits.
_LONGEST, _IN_ETA = 0.7, 0.35
# The same for a mass, whose link is always the logit.
_IN_A_MASS = 0.9
# A few rows take many nodes at once, up to about this many values.
_CELLS = 20_000
# Nodes are shared unless they would be this many times as many.
_SHARED = 6
NODES_OF_A_DENSITY = 65
# A response may put its group this many standard deviations out; and a fall in the logarithm
# beyond which nothing is added to an integral.
_FURTHEST, _NEGLIGIBLE = 40.0, 25.0
#: By role, the mean and the standard deviation of what random terms add to η.
Spreads = Mapping[Role, tuple[Any, Any]]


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
    """One η over the groups, with what takes it to an output."""

    eta: np.ndarray
    sd: np.ndarray
    psi: np.ndarray


class Mixture:
    """Without groups it has one node, and all its outputs are `given`."""

    def __init__(
        self, rows: Rows, given: Mapping[Role, np.ndarray], spreads: Mapping[Role, _Spread] = {}
    ) -> None:
        self._rows, self.given, self._spreads = rows, given, spreads
        self.family: Any = rows.likelihood.family

    @classmethod
    def apart(cls, rows: Rows, theta: np.ndarray, spreads: Spreads) -> Self:
        """With a node for each group, whichever submodels vary."""
        varying = {}
        for role, (shift, sd) in spreads.items():
            rows = rows.shifted(shift, role)
            if np.any(sd):
                eta, psi = rows.arguments(role, theta)
                varying[role] = _Spread(eta, sd, psi)
        roles = [role for role in rows.encoded if role not in varying]
        return cls(rows, dict(zip(roles, rows.outputs(theta, roles), strict=True)), varying)

    @classmethod
    def of(cls, rows: Rows, theta: np.ndarray, spreads: Spreads) -> Self:
        return cls.apart(rows, theta, spreads).pooled()

    def pooled(self) -> Self:
        """y's distribution is linear in the masses' shares, so their averages stand for them."""
        masses, others = self._split()
        if not masses._spreads:
            return self
        roles = self.family.roles[2:]
        shares = masses.average(
            lambda outputs: np.array(
                np.broadcast_arrays(*self.family.shares(outputs[2 : 2 + len(roles)], roles))
            )
        )
        odds = self.family.matching(0.0, Three(*np.maximum(shares, SMALLEST)))
        given = {**self.given, **{role: odds[role.name] for role in roles}}
        return type(self)(self._rows, given, others._spreads)

    def _split(self) -> tuple["Mixture", "Mixture"]:
        """One in which only the masses vary, and one in which only the beta does."""
        own = ({r: s for r, s in self._spreads.items() if r.has_link == k} for k in (False, True))
        masses, others = (Mixture(self._rows, self.given, each) for each in own)
        return masses, others

    def outputs(self, points: Mapping[Role, Any] = {}) -> Outputs:
        """In a group so many standard deviations out; None for a role that the rows lack."""
        found = dict(self.given)
        for role, (eta, sd, psi) in self._spreads.items():
            found[role] = self._rows.at_eta(role, eta + points.get(role, 0.0) * sd, psi)
        return self._rows.with_trials([found.get(role) for role in self.family.roles])

    def average(self, function: Callable[[Outputs], Any], step: float = _IN_ETA) -> Any:
        """The outputs that `function` takes have one more axis, the last, over some nodes.

        `step` is that of the mean's η.
        """
        if not self._spreads:
            return function(self._with_axis({}))[..., 0]
        steps = {MEAN: step, DISPERSION: _IN_ETA}
        axes = [nodes(own.sd, steps.get(role, _IN_A_MASS)) for role, own in self._spreads.items()]
        points = np.array([each.ravel() for each in np.meshgrid(*(x for x, _ in axes))])
        points = points[:, np.linalg.norm(points, axis=0) <= _REACH]
        weights, total = special.softmax(-(points**2).sum(axis=0) / 2), 0.0
        size = max(max(own.eta.size, own.sd.size) for own in self._spreads.values())
        for block in blocks(len(weights), _CELLS // size):
            outputs = self._at_nodes(dict(zip(self._spreads, points[:, block], strict=True)))
            total = total + (function(outputs) * weights[block]).sum(axis=-1)
        return total

    def _at_nodes(self, points: Mapping[Role, np.ndarray]) -> Outputs:
        pairs = self._spreads.items()
        return self._with_axis(
            {r: s.eta[..., None] + points[r] * s.sd[..., None] for r, s in pairs}
        )

    def _with_axis(self, etas: Mapping[Role, np.ndarray]) -> Outputs:
        given = self._rows.with_trials([self.given.get(role) for role in self.family.roles])
        found = [each if each is None else each[..., None] for each in given]
        for role, eta in etas.items():
            psi = self._spreads[role].psi
            output = self._rows.at_eta(role, eta, psi[..., None] if psi.ndim > 1 else psi)
            found[self.family.roles.index(role)] = output
        return found

    def _dispersions(self) -> list[tuple["Mixture", float]]:
        """At each node of the dispersion's η, with its weight."""
        if DISPERSION not in self._spreads:
            return [(self, 1.0)]
        others, found = {r: s for r, s in self._spreads.items() if r is not DISPERSION}, []
        for point, weight in zip(*nodes(self._spreads[DISPERSION].sd), strict=True):
            given = {**self.given, DISPERSION: self.outputs({DISPERSION: point})[1]}
            found.append((Mixture(self._rows, given, others), weight))
        return found

    def log_density(self, prepared: np.ndarray) -> np.ndarray:
        own = (each._log_density(prepared) + np.log(weight) for each, weight in self._dispersions())
        return reduce(np.logaddexp, own)

    def _log_density(self, prepared: np.ndarray) -> np.ndarray:
        """The integrand may be a spike far out, so each row's nodes close in on it."""
        if not self._spreads:
            return self.family.log_density(prepared, self.outputs())
        shares = np.linspace(0, 1, NODES_OF_A_DENSITY)
        low, width = (
            np.full((*self._spreads[MEAN].eta.shape, 1), -_FURTHEST),
            np.array([2 * _FURTHEST]),
        )
        for _ in range(12):
            points, step = low + width * shares, width * shares[1]
            heights = self.family.log_density(prepared[..., None], self._at_nodes({MEAN: points}))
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
        if self._split()[0]._spreads:
            return self.pooled().variances() + np.multiply.outer([0, 1, -1], self._of_masses())
        centre = self.family.mean(self.outputs())

        def moments(outputs: Outputs) -> np.ndarray:
            gap = self.family.mean(outputs) - centre[..., None]
            within = np.exp(self.family.log_variance(outputs))
            return np.array(np.broadcast_arrays(gap, gap**2, within))

        gap, square, within = self.average(moments)
        return np.array([centre + gap, np.maximum(square - gap**2, 0.0), within])

    def _of_masses(self) -> np.ndarray:
        """What the masses' effects add to the variance of the groups' means."""
        (masses, others), roles = self._split(), self.family.roles[2:]
        mu, square = others.average(lambda o: np.array([mu := special.expit(o[0]), mu**2]))

        def moments(outputs: Outputs) -> np.ndarray:
            _, one, inside = self.family.shares(outputs[2 : 2 + len(roles)], roles)
            both = np.array(np.broadcast_arrays(inside * mu[..., None] + one, inside))
            return np.array([both, both**2])

        means, squares = masses.average(moments)
        of_mean, of_inside = squares - means**2
        return np.maximum(of_mean + of_inside * (square - mu**2), 0.0)

    def log_variance(self) -> np.ndarray:
        if not self._spreads:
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
        phi = np.exp(self.outputs({DISPERSION: -1.0})[1].clip(self.outputs({DISPERSION: 1.0})[1]))
        phi = phi if self._rows.trials is None else np.minimum(phi, self._rows.trials)
        step = np.fmin(_IN_ETA, np.nanmax(phi) ** -0.5)
        return self.average(lambda outputs: self.family.cdf(y[..., None], outputs), step)

    def quantile(self, q: Any) -> np.ndarray:
        """It lies between those of the furthest groups."""
        if not self._spreads:
            return self.family.quantile(q, self.outputs())
        from scipy.optimize.elementwise import find_root

        corners = product(self._dispersions(), (-_REACH, _REACH))
        own = [self.family.quantile(q, each.outputs({MEAN: at})) for (each, _), at in corners]
        low, high = np.min(own, axis=0), np.max(own, axis=0)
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
        if MEAN not in self._spreads:
            return super().average(function, step)
        eta, sd, _ = self._spreads[MEAN]
        low, high = (eta - _REACH * sd).min(axis=-1), (eta + _REACH * sd).max(axis=-1)
        with np.errstate(all="ignore"):
            steps = ((high - low) / np.minimum(step, _LONGEST * sd.min(axis=-1))).max()
        if not steps < _SHARED * len(nodes(sd, step)[0]):
            return super().average(function, step)
        points = np.linspace(low, high, int(steps) + 2, axis=-1)[:, None]
        weights = np.exp(-0.5 * ((points - eta[..., None]) / sd[..., None]) ** 2)
        values = function(self._with_axis({MEAN: points}))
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
