"""REML's expected information with groups, as Kenward and Roger (1997) take it.

Here the variance components' coordinates are linear in each Σ. So an sd of 0 or a correlation of ±1
is as uncertain as any other, and costs the mean its degrees of freedom.
"""

from functools import cached_property

import numpy as np

from bayesbetalink import differences
from bayesbetalink.families.roles import MEAN
from bayesbetalink.likelihood import chain
from bayesbetalink.likelihood.laplace.approximation import root_inverse
from bayesbetalink.likelihood.laplace.hessian import Curvature
from bayesbetalink.likelihood.restricted.groups import ForGroups
from bayesbetalink.likelihood.variance_components import root_of

# As a share of a variance. It is short, since each Σ is raised by it.
_STEP = 1e-6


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
        # To stretch the effects is to move along Σ itself.
        pairs = zip(self._block_slopes, self._reparameterised.whitened(self._point), strict=True)
        along = [np.linalg.lstsq(s.reshape(len(s), -1).T, c.ravel())[0] for s, c in pairs]
        moves = np.eye(len(found))
        moves[size:, :size] = np.outer(2 * np.concatenate(along), stretches)
        return moves.T @ found @ moves

    def _of_submodels(self) -> tuple[np.ndarray, np.ndarray]:
        """Their information, and the share by which each parameter seems to stretch the effects.

        A change of the dispersion or of a mass moves a row's ℓ in part as a change of η does. That
        part can be mistaken for an effect, and as it varies with η, for a stretch of the effects.
        """
        given, (_, *jets) = self._given, self._rows.jets
        spans = [slice(a.start, b.stop) for a, b in given.layout.in_working.values()]
        J = [
            self._jacobian[at, at].T @ chain.jacobian(each.predictor.basis, jet.first)
            for at, each, jet in zip(spans[1:], given.submodels[1:], jets, strict=True)
        ]
        in_eta, rises = (self._in_eta(0.0), differences.slope(self._in_eta, differences.SOLVED))
        stretches = (
            np.concatenate([j @ (r * self._w) for j, r in zip(J, rises, strict=True)])
            / self._w.sum()
        )
        columns = np.vstack(list(map(np.multiply, J, in_eta)))
        columns -= np.outer(stretches, self._laplace.shift)
        left, absorbed = self._left(np.vstack([self._J, columns]))
        found = (left * self._w) @ left.T + absorbed @ absorbed.T
        W = self._rows.terms.expected * given.response.frequencies
        W = W[1:, 1:] - np.where(W[0, 0] > 0, W[0, 1:] / W[0, 0], 0.0) * W[0, 1:, None]
        rest = [[(a * W[k, m]) @ b.T for m, b in enumerate(J)] for k, a in enumerate(J)]
        found[spans[0].stop :, spans[0].stop :] += np.vstack(list(map(np.hstack, rest)))
        return found, np.r_[np.zeros(spans[0].stop), stretches]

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

    def _of_variances(self) -> np.ndarray:
        """½tr(Ω⁻¹ΩₐΩ⁻¹Ω_b), less what the rows would tell of the dispersion without groups."""
        size, own = len(self.variance), len(self._G)
        steps = np.r_[1 / np.abs(self._G).max(axis=1).clip(1e-8), np.ones(size - own)] * _STEP
        found = differences.slopes(self._log_det_slopes, np.zeros(size), np.eye(size), steps) / -2
        return (found + found.T) / 2

    def _log_det_slopes(self, step: np.ndarray) -> np.ndarray:
        """tr(Ω⁻¹Ωₐ) this far from the point, with each Σ raised so that a step stays inside."""
        marginal, own = self._reparameterised.marginal, len(self._G)
        shares, components = 1 / (1 - step[:own] @ self._G), marginal.components
        moves = np.split(step[own:], np.cumsum([len(each) for each in self._block_slopes])[:-1])
        parts = zip(
            self._reparameterised.whitened(self._point),
            self._axes,
            self._block_slopes,
            moves,
            strict=True,
        )
        covariances = [c + 2 * _STEP * a @ a.T + np.tensordot(m, s, 1) for c, a, s, m in parts]
        roots, w = list(map(root_of, components.by_factor(covariances))), self._w * shares
        A = np.vstack([r.T @ z for r, z in zip(roots, marginal.columns.matrices, strict=True)])
        solved = Curvature(self._pattern, A, w).solved_rows(A)
        found = [self._G @ (shares * w * np.einsum("jn,jn->n", A, solved))]
        by_factor = np.split(solved, np.cumsum([len(each) for each in roots])[:-1])
        for block, slopes in zip(components.blocks, self._block_slopes, strict=True):
            k = block.factor
            inner = (marginal.columns.matrices[k] * w) @ by_factor[k].T @ root_inverse(roots[k])
            found.append((slopes * inner[block.columns, block.columns]).sum(axis=(1, 2)))
        return np.concatenate(found)

    def to_theta(self, theta: np.ndarray) -> np.ndarray:
        """The matrix that takes a step to one of θ."""
        return self._reparameterised.to_theta(self._point, theta, self._block_slopes)
