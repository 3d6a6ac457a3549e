"""The term −½ log|JᵀΩ⁻¹J| of the restricted likelihood, at one point.

To first order the rows follow a linear model. Its columns J are the slopes in β and λ₁, and its
covariance Ω depends on the **variance parameters**: γ, λ₂ and any variance components. The penalty
on λ₁ is one more row, of known variance. With JᵀΩ⁻¹J = RᵀR and F = Ω⁻¹JR⁻¹, all that is needed
comes from small matrices (Kenward & Roger, 1997):

    Pₐ = FᵀΩₐF,    Qₐ_b = FᵀΩₐΩ⁻¹Ω_bF,    where Ωₐ is Ω's slope in variance parameter a.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.batches import choose, diagonal, down_columns, only, some
from bayesbetalink.families.interface import Family
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.likelihood import chain
from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.likelihood.interface import Likelihood, RowValues
from bayesbetalink.likelihood.leverage import whitening
from bayesbetalink.likelihood.restricted.penalty import Penalised

# Of a difference in log φ.
_STEP = 1e-6
_SLIGHT = 0.02
# Towards an infinite coefficient a column vanishes, and rounding would then lend it a direction.
_RIDGE = 1e-7


class Adjustment(ABC):
    #: Where the mean's parameters and the variance parameters lie in a point.
    mean: np.ndarray
    variance: np.ndarray
    #: R.
    upper: np.ndarray
    #: How many of the mean's parameters the data pay for: of a penalised shape, only a share.
    spent: float
    #: How many of the last variance parameters are smooths'. Their bands take those as known.
    smooths: int = 0
    #: How far any standardised effects move along each of the mean's whitened parameters.
    in_effects: np.ndarray | None = None

    @property
    @abstractmethod
    def P(self) -> np.ndarray: ...

    def _whitening(self, columns: np.ndarray, penalty: Penalised, family: Family) -> np.ndarray:
        """R⁻ᵀ, from the weighted columns. It also sets `upper` and `spent`."""
        extra = penalty.rows(self.mean)
        if family.has_atoms:
            columns = np.concatenate([columns, diagonal(np.full(columns.shape[:-1], _RIDGE))], -1)
        columns = np.concatenate([columns, extra], -1) if extra.size else columns
        self.upper, whiten = whitening(columns)
        self.spent = len(self.mean) - ((whiten @ extra) ** 2).sum(axis=(-2, -1))
        return whiten

    @property
    def value(self) -> float:
        return float(-np.log(np.abs(self.upper.diagonal())).sum())

    @property
    def score(self) -> np.ndarray:
        """Its gradient in the variance parameters."""
        return np.trace(self.P, axis1=1, axis2=2) / 2

    @cached_property
    def overlaps(self) -> np.ndarray:
        """tr(PₐP_b)."""
        flat = self.P.reshape(*self.P.shape[:-2], len(self.mean) ** 2)
        return flat @ flat.mT

    @property
    @abstractmethod
    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """Minus its Hessian: a part that is never negative, and the whole."""

    @abstractmethod
    def linearised(self, point: np.ndarray) -> Any:
        """A function of the variance parameters alone, with the same gradient here."""

    @abstractmethod
    def products(self, root: np.ndarray) -> np.ndarray:
        """Σ Vₐ_b·Qₐ_b, where V = root·rootᵀ."""


def places(
    likelihood: Likelihood, unidentified: list[bool], roles: Sequence[Role] = (MEAN,)
) -> tuple[np.ndarray, np.ndarray]:
    """Those of these submodels' parameters, but for unidentified shapes; and the dispersion's."""
    layout = likelihood.layout
    spans, left_out = layout.in_working, list(compress(layout.working_shapes, unidentified))
    dispersion, *own = (range(spans[r][0].start, spans[r][1].stop) for r in (DISPERSION, *roles))
    kept = [i for each in own for i in each if i not in left_out]
    return np.array(kept, int), np.array(dispersion, int)


def elasticities(likelihood: FixedLikelihood, rows: RowValues) -> np.ndarray:
    """∂log w/∂log φ, where w is a row's expected information on its mean."""
    outputs = [jet.value for jet in rows.jets]
    outputs[1] = outputs[1] + _STEP
    above = likelihood.response.terms(outputs).expected[0, 0]
    slopes = np.log(above / rows.terms.expected[0, 0]) / _STEP
    return np.where(np.isfinite(slopes), slopes, 0.0)


class Pull(NamedTuple):
    """How the adjustment follows each row's log φ, while the mean and the leverage stand still."""

    slopes: np.ndarray
    log_phi: np.ndarray
    #: For counts, the beta's share of each row's variance. As that vanishes, so does the pull.
    shares: np.ndarray | None

    @classmethod
    def of(cls, family: Family, rows: RowValues, leverage: np.ndarray, g: np.ndarray) -> "Pull":
        shares = np.clip(g, 1e-12, 1 - 1e-12) if family.can_vanish else None
        return cls(-leverage * g / 2, rows.jets[1].value, shares)

    def at(self, log_phi: np.ndarray) -> Any:
        if self.shares is None:
            return np.vecdot(self.slopes, log_phi)
        rises = np.log1p(self.shares * np.expm1(np.minimum(self.log_phi - log_phi, 700)))
        return -np.vecdot(self.slopes, rises / self.shares)

    def curvature(self, J: np.ndarray) -> Any:
        """From log φ's Jacobian."""
        if self.shares is None:
            return 0.0
        return (J * down_columns(-self.slopes * (1 - self.shares))) @ J.mT


class ForRows(Adjustment):
    """Without groups Ω is diagonal, and these are the equations of Smyth and Verbyla (1999)."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        likelihood: FixedLikelihood,
        x: np.ndarray,
        here: Evaluation,
        unidentified: list[bool],
        penalty: Penalised,
    ) -> None:
        self.mean, self.variance = places(likelihood, unidentified)
        rows, (mean, self._dispersion, *_) = likelihood.rows(x, here), likelihood.submodels
        self._span, self._jet = likelihood.layout.in_working[DISPERSION], rows.jets[1]
        J = chain.jacobian(mean.predictor.basis, rows.jets[0].first)[..., self.mean, :]
        J = J * down_columns(np.sqrt(rows.terms.expected[0, 0] * likelihood.response.frequencies))
        self._Q = self._whitening(J, penalty, likelihood.family) @ J
        self._leverage = np.einsum("...pn,...pn->...n", self._Q, self._Q)
        g = elasticities(likelihood, rows)
        self._pull = Pull.of(likelihood.family, rows, self._leverage, g)
        J = chain.jacobian(self._dispersion.predictor.basis, self._jet.first)
        self._G, self._bend = J * down_columns(g), self._pull.curvature(J)

    def only(self, which: np.ndarray) -> Self:
        """Enough of it for `linearised`, of some responses of a batch."""
        found = copy(self)
        found._pull = Pull._make(only(each, which) for each in self._pull)
        return found

    @cached_property
    def P(self) -> np.ndarray:
        found = np.empty((*self._G.shape[:-1], len(self.mean), len(self.mean)))
        for a in range(len(self.variance)):
            found[..., a, :, :] = (self._Q * -self._G[..., a, None, :]) @ self._Q.mT
        return found

    @property
    def score(self) -> np.ndarray:
        return np.vecdot(self._G, down_columns(self._leverage)) / -2

    @property
    def traces(self) -> np.ndarray:
        """tr Qₐ_b."""
        return (self._G * down_columns(self._leverage)) @ self._G.mT

    @property
    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        basis, safe = self._dispersion.predictor.basis, diagonal(np.zeros(self._G.shape[:-1]))
        # Otherwise it is not worth its cost to a Newton step.
        if some(matters := self._leverage.max(axis=-1) > _SLIGHT):
            safe = choose(matters, (self.traces - self.overlaps) / 2, safe)
        second: Any = self._jet.second
        columns = [basis, *np.ones((len(second) - 1, 1, basis.shape[1]))]
        bends = [
            [
                (a * down_columns(self._pull.slopes * second[max(i, j)][min(i, j)])) @ b.T
                for j, b in enumerate(columns)
            ]
            for i, a in enumerate(columns)
        ]
        bend = np.concatenate([np.concatenate(row, -1) for row in bends], -2)
        return safe, safe - self._bend - bend

    def linearised(self, point: np.ndarray) -> Any:
        return self._pull.at(
            self._dispersion.output(*self._dispersion.arguments(point, self._span))
        )

    def products(self, root: np.ndarray) -> np.ndarray:
        return (self._Q * ((root.T @ self._G) ** 2).sum(axis=0)) @ self._Q.T
