"""The adjustment with random terms, where Ω = W⁻¹ + ZΣZᵀ. Points are those of a `Reparameterised`.

Each submodel that has random terms gives the linear model a row for each row of the data, and its
own parameters as columns. The submodels are taken to be independent of each other.
"""

from functools import cached_property

import numpy as np

from bayesbetalink import differences
from bayesbetalink.families.roles import DISPERSION, Role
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
        marginal, (x, self._jacobian) = reparameterised.marginal, reparameterised.fixed(point)
        self._reparameterised, self._point, laplace = reparameterised, point, here.rows
        self._laplace, self._roles = laplace, marginal.design.random_roles
        self.mean, dispersion = places(marginal, unidentified, self._roles)
        self._components = np.arange(len(x), len(point))
        self.variance = np.r_[dispersion, self._components]
        self.smooths = len(marginal.smoothing)
        self._w = laplace.local.expected.diagonal().T
        cells = len(self.variance) * len(self.mean) * self._w.size
        check_room(3 * cells, "REML with these random terms", "Use the MLE, or fewer terms.")
        self._curvature = Curvature(laplace.loadings, diagonal(self._w))

        theta = marginal.layout.to_theta @ reparameterised.working(point)
        self._given = given = marginal.given(marginal.with_effects(theta, laplace.effects))
        self._rows = rows = given.rows(x)
        self._dispersion = given.submodel(DISPERSION)
        left, absorbed = self._left(self._columns(self._roles)[self.mean])
        columns = np.hstack([_flat(left * np.sqrt(self._w)), absorbed])
        whiten = self._whitening(columns, penalty, marginal.family)
        left, self.in_effects = np.tensordot(whiten, left, 1), whiten @ absorbed
        F, g = left * self._w, elasticities(given, rows)
        self._leverage = np.einsum("pn,pn->n", F[:, 0], left[:, 0])
        self._pull = Pull.of(marginal.family, rows, self._leverage, g)
        J = chain.jacobian(self._dispersion.predictor.basis, rows.jets[1].first)
        J = self._jacobian[np.ix_(dispersion, dispersion)].T @ J
        #: What any effects of the dispersion undo of that, as they follow its parameters.
        self._undone = np.zeros(J.shape)
        if DISPERSION in self._roles:
            own = self._left(self._columns(self._roles)[dispersion])[0][:, 1]
            self._undone, J = J - own * rows.jets[1].first[0], own * rows.jets[1].first[0]
        self._G, self._bend = J * g, self._pull.curvature(J)

        #: Each ΩₐF; and for each block M, such that Σ moves the adjustment by ½tr(M·dΣ).
        self._D, self._M = np.zeros((len(self.variance), *F.shape)), []
        D = iter(self._D)
        for each in self._G:
            next(D)[:, 0] = -left[:, 0] * each
        for block, slopes in zip(marginal.components.blocks, self._block_slopes, strict=True):
            term, Z, role, *_ = marginal.pattern.terms[block.factor]
            Z = Z[block.columns] if term.structures[1:] else Z
            sums, covariance = term.sums(Z, F[:, role]), laplace.loadings.covariances[block.factor]
            self._M.append(term.products(covariance, sums, sums))
            for change in slopes:
                next(D)[:, role] = term.spread(Z, term.changed(covariance, change, sums))
        self._P = _flat(self._D) @ _flat(F).T

    def _columns(self, roles: list[Role]) -> np.ndarray:
        """What each of the submodels' parameters does to these roles' η, in each row.

        At a point, λ stretches the effects along with η.
        """
        given, found = self._given, np.zeros((len(self._jacobian), len(roles), self._w.shape[1]))
        for r, role in enumerate(roles):
            k, (coefficients, shapes) = (
                given.family.roles.index(role),
                given.layout.in_working[role],
            )
            slopes, own = self._rows.jets[k].first, slice(coefficients.start, shapes.stop)
            J = chain.jacobian(given.submodels[k].predictor.basis, [e / slopes[0] for e in slopes])
            found[own, r] = self._jacobian[own, own].T @ J
            if role in self._roles:
                standard = self._reparameterised.standard(k, self._point)
                shift = self._laplace.shift[self._roles.index(role)]
                found[shapes, r] += np.outer(standard.stretches, shift)
        return found

    @property
    def P(self) -> np.ndarray:
        return self._P

    @cached_property
    def _block_slopes(self) -> list[np.ndarray]:
        """For each block, Σ's slopes in its coordinates."""
        return [each[:-1] for each in self._reparameterised.block_slopes(self._point)]

    def _left(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._curvature.partialled(columns, columns * self._w)

    @cached_property
    def _solved(self) -> np.ndarray:
        """Each Ω⁻¹ΩₐF."""
        return np.reshape([self._w * self._left(each)[0] for each in self._D], self._D.shape)

    @property
    def traces(self) -> np.ndarray:
        """tr Qₐ_b."""
        return np.tensordot(self._D, self._solved, ((1, 2, 3), (1, 2, 3)))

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
        log_phi = log_phi - (moved - self._point)[self.variance[: len(self._G)]] @ self._undone
        ends = zip(*map(self._reparameterised.whitened, (moved, self._point)), self._M, strict=True)
        rise = sum(((after - before) * M).sum() / 2 for after, before, M in ends)
        # The adjustment is a logarithm. Its tangent would outgrow ℓ's fall along a long step.
        return self._pull.at(log_phi) + float(rise if rise < 1 else 1 + np.log(rise))

    def products(self, root: np.ndarray) -> np.ndarray:
        weighed = np.tensordot(root @ root.T, self._solved, 1)
        return (_flat(self._D) @ _flat(weighed).mT).sum(axis=0)


def diagonal(w: np.ndarray) -> np.ndarray:
    """Each row's W, from a weight for each role."""
    return w * np.eye(len(w))[..., None]


def _flat(rows: np.ndarray) -> np.ndarray:
    """With one role's rows after another's."""
    return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])
