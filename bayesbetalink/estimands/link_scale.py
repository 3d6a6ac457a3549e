"""Intervals for λ, and for what changes scale with it.

As λ moves, the same fitted values need η to be stretched and shifted: η ≈ level + unit·η̂. So a
coefficient is β = unit·b + constant·level, where b stands still and `constant` is its share of a
column of ones. Both b and z, the distance of the link's curve from the fitted one in standard
errors, are nearly normal. β is not, and its interval is the range of β over their ellipse.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.memory import blocks_across

# Values of λ on either side of the estimate, of η at which the link is evaluated, and of the angle.
_KNOTS, _NODES = 24, 200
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


class Scaled(NamedTuple):
    """Quantities on the scale of one η, each with its b."""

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


@dataclass(frozen=True, eq=False)
class LinkScale:
    """One submodel, some of whose shapes have errors. `whole` is θ followed by any effects."""

    likelihood: Likelihood
    role: Role
    whole: np.ndarray
    root: np.ndarray
    #: Whether the estimate and its covariance rest on the shapes' penalty.
    is_penalised: bool

    @cached_property
    def path(self) -> ShapePath:
        """The one along which the unit changes most."""
        slopes = np.array([self._rows.match(rise)[1] for rise in self._rises])
        if len(self.paths) == 1 or not (slopes @ self.root[self._shapes]).any():
            return next(iter(self.paths.values()))
        return self._path(slopes)

    @cached_property
    def paths(self) -> dict[int, ShapePath]:
        """For each shape that has an error, the one along which the others follow it."""
        moving = np.flatnonzero(self.root[self._shapes].any(axis=1)).tolist()
        return {j: self._path(np.eye(len(self._rises))[j]) for j in moving}

    @cached_property
    def constant(self) -> np.ndarray:
        return self.likelihood.design.constant_coefficients(self.role)

    def freed(self, estimate: np.ndarray, loadings: np.ndarray, constant: Any) -> np.ndarray:
        """The loadings of b, from those of the quantities themselves."""
        return _freed(self.path, estimate, loadings, constant)

    @property
    def _shapes(self) -> slice:
        return self.likelihood.layout.in_theta[self.role].shapes

    @cached_property
    def _fitted(self) -> tuple["_Rows", np.ndarray]:
        likelihood, k = self.likelihood, self.likelihood.family.roles.index(self.role)
        given, x = likelihood.given(self.whole), likelihood.layout.working(self.whole)
        jets, terms = given.rows(x[: given.layout.size])
        own, slopes = likelihood.layout.in_working[self.role].coefficients, jets[k].first
        weights = likelihood.design.frequencies * terms.expected[k, k] * slopes[0] ** 2
        eta, fixed = given.submodels[k].eta(x[own]), likelihood.submodels[k]
        offset = 0.0 if fixed.predictor.offset is None else fixed.predictor.offset
        columns = np.vstack([fixed.predictor.basis, eta - fixed.eta(x[own])])
        rises = [np.broadcast_to(-each / slopes[0], eta.shape) for each in slopes[1:]]
        rows = _Rows(eta, np.broadcast_to(offset, eta.shape), weights / weights.sum(), columns)
        return rows, np.nan_to_num(rises)

    @property
    def _rows(self) -> "_Rows":
        return self._fitted[0]

    @property
    def _rises(self) -> np.ndarray:
        """How each ψ moves the η that gives each row's output."""
        return self._fitted[1]

    @np.errstate(all="ignore")
    def _path(self, functional: np.ndarray) -> ShapePath:
        layout, rows, psi = self.likelihood.layout, self._rows, self.whole[self._shapes]
        own = slice(
            self._shapes.start - layout.shapes.start, self._shapes.stop - layout.shapes.start
        )
        penalties, bounds = layout.penalties[own], layout.shape_bounds[:, own]
        u = np.array([each.u(at) for each, at in zip(penalties, psi, strict=True)])
        slopes = np.array([p.derivatives(at)[0] for p, at in zip(penalties, psi, strict=True)])

        # A step of 1 along the line is one standard error.
        loadings = functional @ self.root[self._shapes]
        loadings = loadings / np.linalg.norm(loadings)
        line = self.root[self._shapes] @ loadings
        moves = slopes * line * self.is_penalised
        information = max(1 - moves @ moves, 1e-6)

        j = int(np.argmax(np.abs(slopes * line)))
        knots = penalties[j].inverse(
            _knots(u[j], slopes[j] * line[j], penalties[j].u(bounds[:, j]))
        )
        steps = np.unique(np.r_[(knots.clip(*bounds[:, j]) - psi[j]) / line[j], 0.0])
        points = np.clip(psi + np.outer(steps, line), *bounds)
        points[[0, -1], j] = bounds[:: int(np.sign(line[j])), j]  # which rounding may miss

        rise = line @ self._rises
        bend = rows.shares * rows.residual(rise)
        changes = (eta - rows.eta for eta in self._etas(points))
        level, stretch, curves = np.array([(*rows.match(c), bend @ c) for c in changes]).T
        z, kept = curves / (1 + stretch) / (bend @ rise), stretch > -1
        if not np.isfinite(z[kept]).all():  # the curve says nothing, as over two fitted values
            z = steps
        z = _outwards(z[kept] * np.sqrt(information), steps[kept])
        unpenalised = float(np.clip(u @ moves / np.sqrt(information), z[0], z[-1]))
        along = points[kept], level[kept], np.log1p(stretch[kept])
        return ShapePath(z, *along, unpenalised, loadings, *rows.match(rise))

    def _etas(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """At each ψ, the η that gives the fitted outputs; interpolated, as some links are slow."""
        submodel, eta = self.likelihood.submodel(self.role), self._rows.eta
        nodes = np.unique(eta)
        nodes = nodes[np.unique(np.linspace(0, len(nodes) - 1, _NODES).round().astype(int))]
        outputs = submodel.output(nodes, self.whole[self._shapes])
        for values in submodel.eta_for(outputs + 0 * points[:, :1], points.T[..., None]):
            kept = np.isfinite(values)
            yield np.interp(eta, nodes[kept], values[kept]) if kept.any() else eta * np.nan


class _Rows(NamedTuple):
    """The fitted η, with each row's share of the information on it."""

    eta: np.ndarray
    offset: np.ndarray
    shares: np.ndarray
    #: The whitened columns, and what any groups add.
    columns: np.ndarray

    def match(self, change: np.ndarray) -> tuple[float, float]:
        """The shift and the stretch of the terms' share of η that come nearest to this change."""
        centred = self.eta - self.shares @ self.eta
        stretch = self.shares * centred @ change / (self.shares @ centred**2 + 1e-300)
        return self.shares @ (change - stretch * (self.eta - self.offset)), stretch

    def residual(self, values: np.ndarray) -> np.ndarray:
        """What the coefficients cannot undo of a change in η."""
        root = np.sqrt(self.shares)
        return values - np.linalg.lstsq((self.columns * root).T, values * root)[0] @ self.columns


def _knots(estimate: float, error: float, bounds: np.ndarray) -> np.ndarray:
    """Values of u out to each bound, close together within a few errors of the estimate."""
    shares, error = np.linspace(0, 1, _KNOTS + 1)[1:, None], abs(error)
    return estimate + error * np.sinh(shares * np.arcsinh((bounds - estimate) / error)).ravel()


def _outwards(z: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """z that never turns back towards the estimate. Where it stalls, the path runs on."""
    far = np.abs(z) * (z * steps > 0)
    below, above = far[steps < 0][::-1], far[steps > 0]
    sides = (
        np.maximum.accumulate(each) + 1e-9 * np.arange(1, len(each) + 1) for each in (below, above)
    )
    return np.r_[-next(sides)[::-1], 0.0, next(sides)]


def _freed(
    path: ShapePath, estimate: np.ndarray, loadings: np.ndarray, constant: Any
) -> np.ndarray:
    moves = estimate * path.unit_slope + constant * path.level_slope
    return loadings - np.outer(path.loadings, moves)


@np.errstate(all="ignore")
def scaled(
    path: ShapePath,
    estimate: np.ndarray,
    loadings: np.ndarray,
    constant: Any,
    freedom: Any,
    rest: Any = 0.0,
) -> Scaled:
    """From the quantities' own loadings. `rest` is a further variance, as group effects have."""
    own = _freed(path, estimate, loadings, constant)
    se = np.hypot(np.linalg.norm(own, axis=0), np.sqrt(rest))
    rho = np.nan_to_num(path.loadings @ own / se).clip(-1, 1)
    constant = np.broadcast_to(constant, se.shape)
    return Scaled(path, estimate, se, rho, constant, freedom.degrees(own, rest))
