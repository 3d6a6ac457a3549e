"""Intervals for λ, and for what changes scale with it.

As λ moves, the same fitted values need η to be stretched and shifted: η ≈ level + unit·η̂. So a
coefficient is β = unit·b + constant·level, where b stands still and `constant` is its share of a
column of ones. Let z be how many standard errors the best fit under that λ lies from the fitted
values. Both b and z are nearly normal. β is not, and its interval is its range over their ellipse.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.batches import diagonal, down_columns, solve
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks_across

# The values of λ on either side of the estimate, and the rows that show what they do.
_KNOTS, _ROWS = 24, 1000
_ANGLES = np.linspace(0, 2 * np.pi, 180, endpoint=False)


class ShapePath(NamedTuple):
    """What a line through the estimate of one submodel's ψ does, at knots in the order of z."""

    z: np.ndarray
    psi: np.ndarray
    level: np.ndarray
    log_unit: np.ndarray
    #: The z that the data would choose without the penalty.
    unpenalised: float
    #: The loadings of a step along the line, and what it does to `level` and `log_unit`.
    loadings: np.ndarray
    level_slope: float
    unit_slope: float

    def at(self, values: np.ndarray, radius: Any, cosine: Any) -> np.ndarray:
        """Values on a circle about the data's own z, or as near to it as holds the estimate."""
        centre = np.clip(self.unpenalised, -radius, radius)
        return np.interp(centre + radius * cosine, self.z, values)

    def for_logarithms(self) -> "ShapePath":
        """A logarithm is shifted by what stretches its argument."""
        shifted = self._replace(level=self.log_unit, level_slope=self.unit_slope)
        return shifted._replace(log_unit=np.zeros(len(self.z)), unit_slope=0.0)

    def freed(self, estimate: np.ndarray, loadings: np.ndarray, constant: Any) -> np.ndarray:
        """The loadings of b, from those of the quantities themselves."""
        moves = estimate * self.unit_slope + constant * self.level_slope
        return loadings - np.outer(self.loadings, moves)

    @np.errstate(all="ignore")
    def scaled(
        self, estimate: np.ndarray, loadings: np.ndarray, constant: Any, freedom: Any, rest: Any = 0
    ) -> "Scaled":
        """`rest` is a further variance, such as group effects have given θ."""
        own = self.freed(estimate, loadings, constant)
        se = np.hypot(np.linalg.norm(own, axis=0), np.sqrt(rest))
        rho = np.nan_to_num(self.loadings @ own / se).clip(-1, 1)
        constant = np.broadcast_to(constant, se.shape)
        return Scaled(self, estimate, se, rho, constant, freedom.degrees(own, rest))


class Scaled(NamedTuple):
    """Quantities on the scale of one η, each by its b."""

    path: ShapePath
    b: np.ndarray
    se: np.ndarray
    #: The correlation of b with z.
    rho: np.ndarray
    constant: np.ndarray
    degrees: np.ndarray

    def take(self, rows: Any) -> "Scaled":
        return Scaled(self.path, *(each[rows] for each in self[1:]))

    def limits(self, radius: Any) -> np.ndarray:
        radius = np.broadcast_to(radius, self.b.shape)
        blocks = blocks_across(len(self.b), len(_ANGLES))
        return np.hstack([self.take(block)._limits(radius[block]) for block in blocks])

    def _limits(self, radius: np.ndarray) -> np.ndarray:
        # The angles start where b is greatest, so that β reaches 0 exactly where b does.
        path, cosine = self.path, np.cos(_ANGLES[:, None] + np.arccos(self.rho))
        b = self.b + radius * self.se * np.cos(_ANGLES)[:, None]
        values = np.exp(path.at(path.log_unit, radius, cosine)) * b
        values += self.constant * path.at(path.level, radius, cosine)
        return np.array([values.min(axis=0), values.max(axis=0)])

    def t(self, value: float) -> np.ndarray:
        """For each quantity, the signed radius at which its interval reaches this value."""
        found = self.b / self.se
        for i in np.flatnonzero((self.constant != 0) | (value != 0)):
            found[i] = self.take([i])._radius_to(value) if np.isfinite(found[i]) else np.nan
        return found

    def _radius_to(self, value: float) -> float:
        from scipy.optimize import brentq

        side, far = float(np.sign(self.b[0] - value)), 4.0

        def gap(radius: float) -> float:
            return float(np.min(side * (self.limits(radius) - value)))

        while gap(far) > 0:
            far *= 8
        return side * brentq(gap, 0.0, far, xtol=1e-10) if gap(0.0) > 0 else 0.0


class _Rows(NamedTuple):
    """A submodel's fitted rows. The last axis of each field runs over them."""

    eta: np.ndarray
    offset: np.ndarray
    #: The information on η.
    weights: np.ndarray
    #: The whitened columns, and what any groups add.
    columns: np.ndarray
    #: How each ψ moves the η that gives the same output.
    rises: np.ndarray

    def thinned(self, most: int) -> "_Rows":
        """About so many, taken at even steps of their information in the order of η."""
        if len(self.eta) <= most:
            return self
        order = np.argsort(self.eta, kind="stable")
        steps = np.diff(
            np.round(most * np.cumsum(self.weights[order]) / self.weights.sum()), prepend=0
        )
        kept = _Rows(*(each[..., order[steps > 0]] for each in self))
        return kept._replace(weights=steps[steps > 0])

    def match(self, change: np.ndarray) -> tuple[Any, Any]:
        """The shift and the stretch of the terms' share of η that come nearest to each change."""
        shares = self.weights / self.weights.sum()
        centred = self.eta - shares @ self.eta
        stretch = change @ (shares * centred) / (shares @ centred**2 + 1e-300)
        return change @ shares - stretch * (shares @ (self.eta - self.offset)), stretch

    def misfit(self, change: np.ndarray, stretches: Any = 1.0) -> Any:
        """The length of what the coefficients cannot undo, if each row's η is so much longer."""
        weights = self.weights / stretches**2
        gram = (self.columns * down_columns(weights)) @ self.columns.T
        # Some columns may be 0, or collinear.
        gram += diagonal(1e-12 * gram.diagonal(0, -2, -1) + 1e-300)
        left = change - solve(gram, (weights * change) @ self.columns.T) @ self.columns
        return np.sqrt(np.vecdot(weights, left**2))


@dataclass(frozen=True, eq=False)
class LinkScale:
    """One submodel, some of whose shapes have errors. `theta_u` is θ followed by any effects."""

    likelihood: Likelihood
    role: Role
    theta_u: np.ndarray
    root: np.ndarray
    #: Whether the estimate and its covariance rest on the shapes' penalty.
    is_penalised: bool

    @cached_property
    def path(self) -> ShapePath:
        """The one along which the unit changes most."""
        slopes = np.array([self._rows.match(rise)[1] for rise in self._rows.rises])
        if len(self.paths) == 1 or not (slopes @ self.root[self._shapes]).any():
            return next(iter(self.paths.values()))
        return self._path(slopes)

    @cached_property
    def paths(self) -> dict[int, ShapePath]:
        """For each shape that has an error, the one along which the others follow it."""
        moves = self.root[self._shapes].any(axis=1)
        return {j: self._path(np.eye(len(moves))[j]) for j in np.flatnonzero(moves).tolist()}

    @cached_property
    def constant(self) -> np.ndarray:
        return self.likelihood.design.constant_coefficients(self.role)

    @property
    def _shapes(self) -> slice:
        return self.likelihood.layout.in_theta[self.role].shapes

    @cached_property
    @np.errstate(all="ignore")
    def _rows(self) -> _Rows:
        likelihood, k = self.likelihood, self.likelihood.family.roles.index(self.role)
        given, x = likelihood.given(self.theta_u), likelihood.layout.working(self.theta_u)
        x[likelihood.layout.working_shapes] = self.theta_u[likelihood.layout.shapes]
        jets, terms = given.rows(x[: given.layout.size])
        own, (slope, *others) = (
            x[likelihood.layout.in_working[self.role].coefficients],
            jets[k].first,
        )
        eta, predictor = given.submodels[k].eta(own), likelihood.submodels[k].predictor
        rows = _Rows(
            eta,
            np.zeros(len(eta)) if predictor.offset is None else predictor.offset,
            likelihood.response.frequencies * terms.expected[k, k] * slope**2,
            np.vstack([predictor.basis, eta - likelihood.submodels[k].eta(own)]),
            np.array([-each / slope for each in others]),
        )
        # Rows behind an infinite coefficient say nothing, and would overflow.
        telling = rows.weights > 1e-13 * rows.weights.max()
        return _Rows(*(each[..., telling] for each in rows)).thinned(max(_ROWS, 10 * len(own)))

    @np.errstate(all="ignore")
    def _path(self, functional: np.ndarray) -> ShapePath:
        """Along the line on which this linear function of ψ moves, and the rest follow."""
        layout, rows, psi = self.likelihood.layout, self._rows, self.theta_u[self._shapes]
        own = np.arange(self._shapes.start, self._shapes.stop) - layout.shapes.start
        penalties, bounds = [layout.penalties[j] for j in own], layout.shape_bounds[:, own]
        pairs = zip(penalties, psi, strict=True)
        u, slopes = np.transpose([(each.u(at), each.derivatives(at)[0]) for each, at in pairs])

        # A step of 1 is one standard error, of whose information the penalty gave moves².
        loadings = functional @ self.root[self._shapes]
        loadings = loadings / np.linalg.norm(loadings)
        line = self.root[self._shapes] @ loadings
        moves = slopes * line * self.is_penalised
        by_data = np.sqrt(max(1 - moves @ moves, 1e-6))

        j = int(np.argmax(np.abs(slopes * line)))
        knots = _knots(u[j], abs(slopes[j] * line[j]), penalties[j].u(bounds[:, j]))
        knots = np.r_[penalties[j].inverse(knots), psi[j], bounds[:, j]].clip(*bounds[:, j])
        steps, first = np.unique((knots - psi[j]) / line[j], return_index=True)
        points = np.clip(psi + np.outer(steps, line), *bounds)
        points[:, j] = knots[first]

        rise, (level, stretch, misfits) = line @ rows.rises, self._effects_of(points)
        is_bent = rows.misfit(rise) > 1e-6 * np.sqrt(rows.weights @ rise**2)
        z = by_data * (misfits / rows.misfit(rise) if is_bent else np.abs(steps))
        kept = (np.isfinite(z) & (stretch > -1)) | (steps == 0)
        level, stretch = np.where(steps == 0, 0.0, [level, stretch])[:, kept]
        z = _signed(z[kept], steps[kept])
        unpenalised = float(np.clip(u @ moves / by_data, z[0], z[-1]))
        return ShapePath(
            z, points[kept], level, np.log1p(stretch), unpenalised, loadings, *rows.match(rise)
        )

    def _effects_of(self, points: np.ndarray) -> np.ndarray:
        """For each ψ, the shift, the stretch and the misfit of the η that gives our outputs."""
        submodel, rows, psi = self.likelihood.submodel(self.role), self._rows, points.T[..., None]
        jet = submodel.jet(rows.eta, self.theta_u[self._shapes])
        below, above = (
            submodel.eta_for(jet.value + np.full_like(psi[0], h), psi) for h in (-1e-5, 1e-5)
        )
        changes, stretches = (above + below) / 2 - rows.eta, (above - below) / 2e-5 * jet.first[0]
        blocks = blocks_across(len(changes), rows.columns.size)
        misfits = np.hstack([rows.misfit(changes[at], stretches[at]) for at in blocks])
        return np.array([*rows.match(changes), misfits])


def _knots(estimate: float, error: float, bounds: np.ndarray) -> np.ndarray:
    """Values of u short of each bound, close together within a few errors of the estimate."""
    shares = np.linspace(0, 1, _KNOTS + 1)[1:-1, None]
    ends = np.arcsinh((bounds - estimate) / error)
    return estimate + error * np.sinh(shares * ends[np.abs(ends) > 1e-6]).ravel()


def _signed(distances: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """As z, which never turns back towards the estimate. Where it stalls, the path runs on."""
    below, above = (
        np.maximum.accumulate(each) + 1e-9 * np.arange(1, len(each) + 1)
        for each in (distances[steps < 0][::-1], distances[steps > 0])
    )
    return np.r_[-below[::-1], 0.0, above]
