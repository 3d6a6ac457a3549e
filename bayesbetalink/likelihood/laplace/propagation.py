"""Laplace's error, corrected by adaptive quadrature with expectation propagation (Minka, 2001).

Rows that take the same effects in the same way form a **cell**. Its ℓ is the quadratic that Laplace
takes it for, plus a remainder in δ, the distance of its η from the mode. Each remainder is replaced
by the quadratic, a **site**, that gives δ the same mean and variance as the remainder itself does.
Those moments come from Gauss–Hermite nodes that follow δ's distribution.

With one varying intercept this is adaptive quadrature exactly. ℓ is stationary in the sites, so its
gradient is the rows' expected score and needs no third derivatives.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.design import Design
from bayesbetalink.likelihood.laplace.approximation import Gradient, Laplace
from bayesbetalink.likelihood.laplace.hessian import Curvature, factored, weighed_by
from bayesbetalink.memory import blocks

# Nodes along each axis, by the number of η that a cell's rows tie together.
_NODES = {1: 15, 2: 7}
# They are laid again where a cell's normal has moved this far from them, in their sds.
_DRIFT, _MOST_PLACINGS = {1: 1.0, 2: 0.3}, 8
_MOST_SWEEPS = 60
# Of the sum over the cells of their moments' squared misses, in their own sds.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-13, 1e-6
# So that no η's variance is 0, it gains this share of that with which its cell measures it.
_JITTER = 1e-9
# So many values are evaluated at once; and so many are kept, or else evaluated again.
_AT_ONCE, _KEPT = 16_384, 30_000_000


class Cells(NamedTuple):
    #: The places among `Design.random_roles` of some η, whose share of ℓ holds no other.
    roles: list[int]
    #: Each row's cell, and a row of each.
    codes: np.ndarray
    firsts: np.ndarray


def cells_of(design: Design) -> list[Cells]:
    """A smooth alone needs none: each of its few effects rests on many rows."""
    found = []
    for has_link in (True, False):  # the beta and the masses are separate factors of ℓ
        terms = [each for each in design.random_terms if each.role.has_link == has_link]
        if groups := [each.codes for each in design.groups if each in terms]:
            mixes = (each.matrix * np.linspace(1, np.pi, each.matrix.shape[1]) for each in terms)
            keys = pd.DataFrame(dict(enumerate([*groups, *(m.sum(axis=1) for m in mixes)])))
            codes = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
            roles = sorted({design.random_roles.index(each.role) for each in terms})
            found.append(Cells(roles, codes, np.unique(codes, return_index=True)[1]))
    return found


@cache
def _nodes(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal points, a row each, and their log weights.

    Only the whole grid is exact along an η that hardly varies, whose site divides by that variance.
    """
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES[size])
    grid = np.array(list(product(range(len(points)), repeat=size)))
    return points[grid], np.log(weights / weights.sum())[grid].sum(axis=1)


class _Sites:
    """Those of some cells. Each is linear·δ − ½δᵀ·curved·δ."""

    def __init__(self, laplace: Laplace, cells: Cells) -> None:
        self._laplace, (self._roles, self._codes, self._firsts) = laplace, cells
        self._square = np.ix_(self._roles, self._roles, self._firsts)
        self.size, (*_, expected, slope) = len(self._roles), laplace.local
        noises = 1 / self._summed((expected.diagonal().T + slope**2 + 1e-12)[self._roles])
        self._jitter = _JITTER * np.eye(self.size) * noises[..., None]
        self.linear, self.curved = np.zeros(noises.shape), np.zeros(self._jitter.shape)
        self._placings = 0

    def _place(self, means: np.ndarray, covariances: np.ndarray) -> None:
        """Lay the nodes z over this normal: δ = centre + root·z."""
        self._placings += 1
        self._centre = means[self._roles][:, self._firsts].T
        self._root = _cholesky(covariances[self._square].T + self._jitter)
        self._whiten = _inverse(self._root)
        self._z, log_weights = _nodes(self.size)
        self._squares = (self._z[:, :, None] * self._z[:, None]).reshape(len(self._z), -1)
        self._log_weights = log_weights + (self._z**2).sum(axis=1) / 2
        self._parts = blocks(len(self._z), _AT_ONCE // len(self._codes))
        is_kept = len(self._z) * self._laplace.local.score.size < _KEPT
        self._kept = list(map(self._at_nodes, self._parts)) if is_kept else None
        local, roles, at_nodes = (
            self._laplace.local,
            self._roles,
            self._kept or map(self._at_nodes, self._parts),
        )
        gains = np.hstack([self._summed(each[0] - local.llf) for each in at_nodes])
        own = self._quadratic(
            self._summed(local.score[roles]), self._summed(local.W[np.ix_(roles, roles)])
        )
        self._remainders = np.where(np.isfinite(gains), gains - own, -np.inf)

    def _quadratic(self, linear: np.ndarray, curved: np.ndarray) -> np.ndarray:
        """One in δ, at each cell's nodes."""
        bent = _times(curved, self._centre)
        level = ((linear - bent / 2) * self._centre).sum(axis=1, keepdims=True)
        return level + self._in_z(
            _times(self._root.mT, linear - bent), self._root.mT @ curved @ self._root
        )

    def _in_z(self, linear: np.ndarray, curved: np.ndarray) -> np.ndarray:
        return linear @ self._z.T - curved.reshape(len(curved), -1) @ self._squares.T / 2

    def _at_nodes(self, part: slice) -> np.ndarray:
        """ℓ and the score, by node and row."""
        laplace, z, rows = self._laplace, self._z[part], len(self._codes)
        shift = np.repeat(laplace.shift[:, None], len(z), axis=1)
        shift[self._roles] += (self._centre[..., None] + self._root @ z.T)[self._codes].transpose(
            1, 2, 0
        )
        every = np.tile(np.arange(rows), len(z))
        return laplace.conditional.scores(every, shift.reshape(len(shift), -1)).reshape(
            -1, len(z), rows
        )

    def _summed(self, by_row: np.ndarray) -> np.ndarray:
        """By cell, along a first axis."""
        if len(self._firsts) == len(self._codes):
            return by_row.T
        flat = by_row.reshape(-1, len(self._codes))
        sums = [np.bincount(self._codes, each) for each in flat]
        return np.reshape(sums, (*by_row.shape[:-1], -1)).T

    def add_to(self, score: np.ndarray, W: np.ndarray) -> None:
        """Each in its cell's first row."""
        score[np.ix_(self._roles, self._firsts)] += self.linear.T
        W[self._square] += self.curved.T

    def match(self, means: np.ndarray, covariances: np.ndarray) -> float:
        """From each row's δ under all the sites, find how to change ours. Returns how far off.

        The normal's own moments are taken at the nodes too. Their error would otherwise go into
        every site that shares an effect, and so add up.
        """
        if not self._placings or self._has_drifted(*self._in_nodes(means, covariances)):
            self._place(means, covariances)
        mean, covariance = self._in_nodes(means, covariances)
        precision = _inverse(covariance)
        logs = self._log_weights + self._in_z(_times(precision, mean), precision)
        _, below, *normal = self._moments(logs)
        logs += self._remainders - self._quadratic(self.linear, self.curved)
        self._shares, above, *tilted = self._moments(logs)
        self.llf, (linear, curved) = (
            (above - below).sum(),
            (a - b for a, b in zip(tilted, normal, strict=True)),
        )
        bend = self._whiten.mT @ curved @ self._whiten
        self.changes = _times(self._whiten.mT, linear) + _times(bend, self._centre), bend
        pull = linear - _times(curved, mean)
        return float(
            (pull * _times(covariance, pull)).sum() + ((curved @ covariance) ** 2).sum() / 2
        )

    def _in_nodes(
        self, means: np.ndarray, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = _times(self._whiten, means[self._roles][:, self._firsts].T - self._centre)
        return mean, self._whiten @ (covariances[self._square].T + self._jitter) @ self._whiten.mT

    def _has_drifted(self, mean: np.ndarray, covariance: np.ndarray) -> bool:
        drift = max(np.abs(mean).max(), np.abs(np.log(covariance.diagonal(0, 1, 2))).max())
        return drift > _DRIFT[self.size] and self._placings < _MOST_PLACINGS

    def _moments(self, logs: np.ndarray) -> tuple[np.ndarray, ...]:
        """The nodes' shares, the log of their sum, and the natural parameters that match them."""
        shares = np.exp(logs - (top := logs.max(axis=1, keepdims=True)))
        shares /= (totals := shares.sum(axis=1, keepdims=True))
        mean = shares @ self._z
        precision = _inverse(
            (shares @ self._squares).reshape(self._root.shape) - mean[:, :, None] * mean[:, None]
        )
        return shares, top + np.log(totals), _times(precision, mean), precision

    def move(self, share: float) -> None:
        self.linear = self.linear + share * self.changes[0]
        self.curved = self.curved + share * self.changes[1]

    def score_gain(self) -> np.ndarray:
        """Each row's expected score, less that at the mode."""
        total, at_nodes = -self._laplace.local.score, self._kept or map(self._at_nodes, self._parts)
        for part, each in zip(self._parts, at_nodes, strict=True):
            shares = self._shares.T[part][:, self._codes]
            total += np.einsum("aqn,qn->an", np.where(shares > 0, each[1:], 0.0), shares)
        return total


@np.errstate(all="ignore")
def propagated(laplace: Laplace, cells: list[Cells], near: Sequence[Any] = ()) -> Gradient | None:
    """None if the sites do not settle. Those of a point `near` this one may be a start."""
    local, loadings, curvature = laplace.local, laplace.loadings, laplace.curvature
    sites, share, previous = [_Sites(laplace, each) for each in cells], 1.0, np.inf
    pull, means, gain = np.zeros(laplace.shift.shape), loadings.times(laplace.step), 0.0
    for each, own in zip(sites, near, strict=False):
        each.changes = own
    for sweep in range(_MOST_SWEEPS + 1):
        if sweep or not near:
            miss = sum(each.match(means, curvature.row_covariances) for each in sites)
            if not np.isfinite(miss) or (sweep == _MOST_SWEEPS and miss > _ROUGH_TOLERANCE):
                return None
            if miss < _TOLERANCE or previous / 2 < miss < 1e3 * _TOLERANCE or sweep == _MOST_SWEEPS:
                break
            share = min(1.2 * share, 1.0) if miss < previous / 2 else max(0.7 * share, 0.2)
            previous = miss
        if (moved := _moved(laplace, sites, share)) is None:
            return None
        curvature, pull = moved
        sums = loadings.sums(pull)
        means = loadings.times((move := curvature.solve(sums)) + laplace.step)
        gain = move @ sums / 2 - (curvature.log_pivots - laplace.curvature.log_pivots).sum()
    # The covariances see only the normal model that the sites make.
    score = local.score[: len(pull)] + pull - weighed_by(curvature.W, means)
    return Gradient(
        laplace.llf + gain + sum(each.llf for each in sites),
        laplace.conditional.summed(local.score + sum(each.score_gain() for each in sites)),
        curvature.slopes(score),
        [(each.linear, each.curved) for each in sites],
    )


def _moved(laplace: Laplace, sites: list[_Sites], share: float) -> tuple[Curvature, Any] | None:
    """Move the sites as far as H stays positive. That H, and their slopes in each η."""
    taken = 0.0
    for trial in share / 2 ** np.arange(8):
        pull, W = np.zeros(laplace.shift.shape), laplace.local.W.copy()
        for each in sites:
            each.move(trial - taken)
            each.add_to(pull, W)
        if curvature := factored(laplace.loadings, W):
            return curvature, pull
        taken = trial
    return None


# For matrices of one or two rows. NumPy's would be slow, and raise where these give NaN.


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("crs,cs->cr", matrices, vectors)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    found = np.zeros(matrices.shape)
    found[:, :, 0] = matrices[:, :, 0] / np.sqrt(matrices[:, :1, 0])
    found[:, 1:, 1:] = np.sqrt(matrices[:, 1:, 1:] - found[:, 1:, :1] ** 2)
    return found


def _inverse(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return 1 / matrices
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
