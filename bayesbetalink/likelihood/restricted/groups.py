"""The adjustment with groups, where Ω = W⁻¹ + ZΣZᵀ. Points are those of a `Reparameterised`."""

from functools import cached_property

import numpy as np

from bayesbetalink import differences
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.likelihood import chain
from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.laplace.hessian import Curvature
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.restricted.adjustment import Adjustment, Pull, elasticities, places
from bayesbetalink.likelihood.restricted.penalty import Penalised
from bayesbetalink.memory import check_room


class ForGroups(Adjustment):
    @np.errstate(all="ignore")
    def __init__(
        self,
        reparameterised: Reparameterised,
        point: np.ndarray,
        here: Evaluation,
        unidentified: list[bool],
        penalty: Penalised,
    ) -> None:
        marginal, (x, jacobian) = reparameterised.marginal, reparameterised.fixed(point)
        self._reparameterised, self._point, laplace = reparameterised, point, here.rows
        self._laplace, self._A = laplace, laplace.A
        self.mean, dispersion = places(marginal, unidentified)
        self._components = np.arange(len(x), len(point))
        self.variance, self._w = np.r_[dispersion, self._components], laplace.local.expected
        cells = len(self.variance) * len(self.mean) * len(self._w)
        check_room(3 * cells, "REML with these groups", "Use the MLE, or fewer terms.")
        self._pattern = marginal.columns.pattern
        self._curvature = Curvature(self._pattern, self._A, self._w)

        theta = marginal.layout.to_theta @ reparameterised.working(point)
        self._given = given = marginal.given(marginal.with_effects(theta, laplace.effects))
        rows, (mean, self._dispersion, *_) = given.rows(x), given.submodels
        self._rows, self._jacobian = rows, jacobian
        # In units of η. At a point, λ stretches the effects along with η.
        slopes, own = rows.jets[0].first, np.r_[tuple(marginal.layout.in_working[MEAN])]
        J = chain.jacobian(mean.predictor.basis, [each / slopes[0] for each in slopes])
        J, standard = jacobian[np.ix_(own, own)].T @ J, reparameterised.standard(0, point)
        J[mean.predictor.size :] += np.outer(standard.unit_slopes / standard.unit, laplace.shift)
        self._J, (left, absorbed) = J, self._left(J[self.mean])
        columns = np.hstack([left * np.sqrt(self._w), absorbed])
        whiten = self._whitening(columns, penalty, marginal.family)
        left = whiten @ left
        F, g = left * self._w, elasticities(given, rows)
        self._leverage = np.einsum("pn,pn->n", F, left)
        self._pull = Pull.of(marginal.family, rows, self._leverage, g)
        J = chain.jacobian(self._dispersion.predictor.basis, rows.jets[1].first)
        J = jacobian[np.ix_(dispersion, dispersion)].T @ J
        self._G, self._bend = J * g, self._pull.curvature(J)

        #: Each ΩₐF; and for each block M, such that Σ moves the adjustment by ½tr(M·dΣ).
        self._D, self._M = [-left * each for each in self._G], []
        for block, slopes_of_block in zip(
            marginal.components.blocks, self._block_slopes, strict=True
        ):
            codes = marginal.design.random_terms[block.factor].codes
            Z = marginal.columns.matrices[block.factor][block.columns]
            sums = np.array([[np.bincount(codes, z * f) for f in F] for z in Z])
            self._M.append(np.einsum("ipl,jpl->ij", sums, sums))
            by_row = sums[..., codes]
            self._D += [np.einsum("jn,jpn->pn", s @ Z, by_row) for s in slopes_of_block]
        self._P = np.reshape([each @ F.T for each in self._D], (len(self._D), *whiten.shape))

    @property
    def P(self) -> np.ndarray:
        return self._P

    @cached_property
    def _block_slopes(self) -> list[np.ndarray]:
        """For each block, Σ's slopes in its coordinates."""
        return [each[:-1] for each in self._reparameterised.block_slopes(self._point)]

    def _left(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._curvature.partialled(self._A, self._w, columns)

    @cached_property
    def _solved(self) -> np.ndarray:
        """Each Ω⁻¹ΩₐF."""
        return np.array([self._w * self._left(each)[0] for each in self._D])

    @property
    def traces(self) -> np.ndarray:
        """tr Qₐ_b."""
        return np.array([np.tensordot(self._solved, each) for each in self._D])

    @property
    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        traces, own = self.traces, len(self._G)
        safe = (traces - self.overlaps) / 2
        whole = safe + traces / 2
        whole[:own, :own] -= (self._G * self._leverage) @ self._G.T / 2 + self._bend
        axes = np.eye(len(self._point))[self._components]
        if len(axes):
            whole[own:, own:] -= differences.slopes(
                self._component_score, self._point, axes, differences.DIFFERENCED
            )
        values, turn = np.linalg.eigh(np.nan_to_num(safe))  # which only rounding makes negative
        return turn * np.maximum(values, 0.0) @ turn.T, (whole + whole.T) / 2

    def _component_score(self, point: np.ndarray) -> np.ndarray:
        pairs = zip(self._reparameterised.block_slopes(point), self._M, strict=True)
        return np.concatenate([(slopes[:-1] * M).sum(axis=(1, 2)) / 2 for slopes, M in pairs])

    def linearised(self, point: np.ndarray) -> float:
        moved, span = self._point.copy(), self._reparameterised.layout.in_working[DISPERSION]
        moved[self.variance] = point[self.variance]
        x = self._reparameterised.fixed(moved)[0]
        eta = self._dispersion.eta(x[span.coefficients])
        log_phi = self._dispersion.output(eta, x[span.shapes])
        ends = zip(*map(self._reparameterised.whitened, (moved, self._point)), self._M, strict=True)
        rise = sum(((after - before) * M).sum() / 2 for after, before, M in ends)
        # The adjustment is a logarithm. Its tangent would outgrow ℓ's fall along a long step.
        return self._pull.at(log_phi) + float(rise if rise < 1 else 1 + np.log(rise))

    def products(self, root: np.ndarray) -> np.ndarray:
        weighed = zip(self._D, root @ root.T, strict=True)
        return np.sum([each @ np.tensordot(V, self._solved, 1).T for each, V in weighed], axis=0)
