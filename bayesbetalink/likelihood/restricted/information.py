"""REML's expected information with groups, as Kenward and Roger (1997) take it.

Here the variance components' coordinates are linear in each Σ. So an sd of 0 or a correlation of ±1
is as uncertain as any other, and costs the mean its degrees of freedom.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayesbetalink import differences
from bayesbetalink.families.roles import MEAN
from bayesbetalink.likelihood.laplace.hessian import Curvature, Loadings, weighed_by
from bayesbetalink.likelihood.restricted.adjustment import elasticities
from bayesbetalink.likelihood.restricted.groups import ForGroups, diagonal

# As a share of a variance. It is short, since each Σ is raised by it; but a series whose
# correlation is near 1 has few digits.
_STEP, _IN_SERIES = 1e-6, 1e-3
_ROUNDING = 1e-9


class Informed(ForGroups):
    """Its coordinates are a point's, but for those of the variance components."""

    @cached_property
    def _axes(self) -> list[np.ndarray]:
        """For each block, axes of Σ as long as the sds with which a level's effects are seen."""
        covariances, noises = (
            self._reparameterised.whitened(self._point),
            self._reparameterised.noises(self._laplace),
        )
        pairs = zip(map(np.linalg.eigh, covariances), noises, strict=True)
        return [axes * np.sqrt(np.maximum(values, 0.0) + noise) for (values, axes), noise in pairs]

    @cached_property
    def _block_slopes(self) -> list[np.ndarray]:
        pairs = zip(self._reparameterised.marginal.components.blocks, self._axes, strict=True)
        return [block.structure.directions(axes) for block, axes in pairs]

    @cached_property
    @np.errstate(all="ignore")
    def information(self) -> np.ndarray:
        """Without the penalty."""
        found, size = np.zeros((len(self._point),) * 2), len(self._jacobian)
        found[:size, :size], stretches = self._of_submodels()
        lost = self.traces - self.overlaps / 2
        found[np.ix_(self.variance, self.variance)] += self._of_variances() - lost
        own = self.variance[: len(self._G)]
        found[np.ix_(own, own)] -= (self._G * (0.5 + self._hidden)) @ self._G.T
        # Where σ is 0 in some rows there is none, and a difference's rounding can leave less.
        found[own, own] += _ROUNDING * (self._G**2).sum()
        # To stretch the effects is to move along Σ itself.
        blocks = self._reparameterised.marginal.components.blocks
        parts = zip(
            blocks, self._block_slopes, self._reparameterised.whitened(self._point), strict=True
        )
        along = [
            np.linalg.lstsq(s.reshape(len(s), -1).T, c.ravel())[0] * (block.role is MEAN)
            for block, s, c in parts
        ]
        moves = np.eye(len(found))
        moves[size:, :size] = np.outer(2 * np.concatenate(along), stretches)
        return moves.T @ found @ moves

    @property
    def _hidden(self) -> Any:
        """What a row's skewness would tell of its log weight, did a series not swamp it.

        It is of order 1/φ, and all that such a row does tell is of order 1/φ².
        """
        if not self._reparameterised.marginal.design.has_series(MEAN):
            return 0.0
        W, g = self._rows.terms.expected, elasticities(self._given, self._rows)
        beyond = np.nan_to_num((W[1, 1] - W[0, 1] ** 2 / W[0, 0]) / g**2 - 0.5, posinf=0, neginf=0)
        leverage = self._w[0] * self._curvature.row_covariances[0, 0]
        return beyond * (1 - (1 - leverage) ** 2)

    def _of_submodels(self) -> tuple[np.ndarray, np.ndarray]:
        """Their information, and the share by which each parameter seems to stretch the effects.

        A change of the dispersion or of a mass moves a row's ℓ in part as a change of η does. That
        part can be mistaken for an effect, and as it varies with η, for a stretch of the effects.
        """
        given, jets, w = self._given, self._rows.jets, self._w[0]
        roles, moving = list(given.family.roles), [given.family.roles.index(r) for r in self._roles]
        J, slopes = (
            self._columns(roles),
            np.array(np.broadcast_arrays(*(j.first[0] for j in jets), w))[:-1],
        )
        rises = differences.slope(self._in_eta, differences.SOLVED) * slopes[1:]
        stretches = np.tensordot(J[:, 1:], rises * w) / w.sum()
        J[:, 0] -= np.outer(stretches, self._laplace.shift[0])
        W = self._rows.terms.expected * given.response.frequencies * slopes * slopes[:, None]
        W[np.ix_(moving, moving)] = self._laplace.local.expected
        curvature = Curvature(self._laplace.loadings, self._laplace.local.expected)
        J[:, moving], absorbed = curvature.partialled(J[:, moving], weighed_by(W[moving], J))
        return np.tensordot(
            weighed_by(W, J), J, ((1, 2), (1, 2))
        ) + absorbed @ absorbed.T, stretches

    def _in_eta(self, nudge: float) -> np.ndarray:
        """For each output but the mean, the change of η that is most like a change of it."""
        given, (_, *others) = self._given, self._rows.jets
        (own, shapes), x = (
            given.layout.in_working[MEAN],
            self._reparameterised.fixed(self._point)[0],
        )
        mean = given.submodels[0].jet(given.submodels[0].eta(x[own]) + nudge, x[shapes])
        W = given.family.terms(
            [each.value for each in (mean, *others)], given.response.prepared
        ).expected
        return np.nan_to_num(W[0, 1:] / W[0, 0] / mean.first[0], posinf=0.0, neginf=0.0)

    @cached_property
    def _steps(self) -> list[float]:
        pattern, blocks = (
            self._laplace.loadings.pattern,
            self._reparameterised.marginal.components.blocks,
        )
        series = [k for k, _, _ in pattern.series]
        return [_IN_SERIES if block.factor in series else _STEP for block in blocks]

    def _of_variances(self) -> np.ndarray:
        """½tr(Ω⁻¹ΩₐΩ⁻¹Ω_b). Its ½GGᵀ is what the rows would tell even without groups."""
        size, own = len(self.variance), np.repeat(self._steps, list(map(len, self._block_slopes)))
        steps = np.r_[max(self._steps) / np.abs(self._G).max(axis=1).clip(1e-8), own]
        found = differences.slopes(self._log_det_slopes, np.zeros(size), np.eye(size), steps) / -2
        return (found + found.T) / 2

    def _log_det_slopes(self, step: np.ndarray) -> np.ndarray:
        """tr(Ω⁻¹Ωₐ) this far from the point, with each Σ raised so that a step stays inside."""
        marginal, own, w = self._reparameterised.marginal, len(self._G), self._w.copy()
        shares, components = 1 / (1 - step[:own] @ self._G), marginal.components
        moves = np.split(step[own:], np.cumsum([len(each) for each in self._block_slopes])[:-1])
        whitened = self._reparameterised.whitened(self._point)
        parts = zip(whitened, self._steps, self._axes, self._block_slopes, moves, strict=True)
        covariances = [c + 2 * h * a @ a.T + np.tensordot(m, s, 1) for c, h, a, s, m in parts]
        w[0] *= shares
        loadings = Loadings(marginal.pattern, components.by_factor(covariances))
        curvature = Curvature(loadings, diagonal(w))
        found, traces = (
            [self._G @ (shares * (w[0] * curvature.row_covariances[0, 0] - 1))],
            curvature.traces(),
        )
        for block, slopes in zip(components.blocks, self._block_slopes, strict=True):
            inner = traces[block.factor][block.columns, block.columns]
            found.append((slopes * inner).sum(axis=(1, 2)))
        return np.concatenate(found)

    def to_theta(self, theta: np.ndarray) -> np.ndarray:
        """The matrix that takes a step to one of θ."""
        return self._reparameterised.to_theta(self._point, theta, self._block_slopes)
