"""The likelihood of a design with groups, whose effects Laplace's method integrates out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import BetaLinkError, DomainError
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import Covariance, ScoreAt, interior
from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.fixed import COLLAPSE, FixedLikelihood, has_collapsed
from bayesbetalink.likelihood.interface import Likelihood, RowValues
from bayesbetalink.likelihood.laplace.approximation import Columns, Conditional, Laplace
from bayesbetalink.likelihood.laplace.hessian import Curvature, Pattern
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.leverage import leverage_of
from bayesbetalink.likelihood.variance_components import (
    transformed,
)
from bayesbetalink.links.holding import has_bounded_domain

# In degrees of freedom. With so few, log σ has a standard error of 10 or more.
_NO_RESIDUAL = 0.05
# Towards an infinite coefficient the information is 0, which rounding can make negative.
_LEAST = 1e-13


class _WarmStart(NamedTuple):
    """Another fit's outputs in a typical group, and each block's covariance in logit units."""

    outputs: list[np.ndarray]
    covariances: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class LaplaceLikelihood(Likelihood):
    """`evaluate` gives ℓ, and its score in the submodels. The rest comes from `objective`."""

    #: Effects from which to search for the mode first, so that a fit's own is found again.
    near: np.ndarray = field(default_factory=lambda: np.empty(0))

    information = "observed"

    def check(self) -> None:
        super().check()
        if has_bounded_domain(link := self.submodels[0].link):
            raise BetaLinkError(
                f"Group effects are normal, so they can take η anywhere, and the mean's link "
                f"{link!r} has a bounded domain. Use one that is defined for every η, such as "
                "aranda_ordaz or logit."
            )

    @cached_property
    def fixed(self) -> FixedLikelihood:
        """The likelihood if every effect is 0. Its working vector is the start of ours."""
        return FixedLikelihood(replace(self.design, random_terms=()), self.links)

    @cached_property
    def columns(self) -> Columns:
        groups = self.design.random_terms
        matrices = [
            w.T @ each.matrix.T for w, each in zip(self.components.whitenings, groups, strict=True)
        ]
        return Columns(matrices, self.components.shapes, Pattern(groups))

    # Related models.

    def on(self, design: Design) -> Any:
        if design.random_terms:
            return replace(self, design=design)
        return FixedLikelihood(design, self.links)

    def starting_at(self, effects: np.ndarray) -> Self:
        return replace(self, near=effects)

    def given(self, theta_u: np.ndarray) -> FixedLikelihood:
        fixed, predictors = self.fixed, {}
        for role in dict.fromkeys(each.role for each in self.design.random_terms):
            own, shift = self.design.predictors[role], self.shift(theta_u, role)
            offset = shift if own.offset is None else shift + own.offset
            predictors[role] = replace(own, offset=offset)
        return fixed.on(fixed.design.with_predictors(predictors))

    # The effects.

    def whitened(self, effects: np.ndarray) -> np.ndarray | None:
        """Those of the whitened columns, if these are effects for our groups."""
        if len(effects) != self.design.effects:
            return None
        return transformed(
            effects, list(map(np.linalg.inv, self.components.whitenings)), self.components.shapes
        )

    def laplace(self, theta: np.ndarray, offset: Any = 0.0) -> Laplace | None:
        """The search for the mode starts from θ's effects, if it has any. `offset` adds to η."""
        if not self.components.are_possible(values := theta[self.layout.components]):
            return None
        start = self.whitened(
            theta[self.layout.size :] if len(theta) > self.layout.size else self.near
        )
        with np.errstate(all="ignore"):
            conditional = Conditional(self.fixed, self.layout.working(theta), offset)
        covariances = self.components.by_factor(self.components.whitened(values))
        return Laplace.at(conditional, self.columns, covariances, start)

    def mode(self, theta: np.ndarray) -> Laplace:
        if (found := self.laplace(theta)) is None:
            raise DomainError(
                f"The group effects have no mode at these parameters. {simplify(self)}"
            )
        return found

    def with_effects(self, theta: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """θ followed by these effects of the whitened columns. An sd of 0 leaves none."""
        variances = (each.diagonal() for each in self.covariances(theta))
        matrices = [
            w * (v > 0)[:, None] for w, v in zip(self.components.whitenings, variances, strict=True)
        ]
        effects = transformed(whitened, matrices, self.components.shapes)
        return np.concatenate([theta[: self.layout.size], effects])

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        mode = self.mode(theta)
        if rng is None:
            return self.with_effects(theta, mode.effects)
        v = mode.v + mode.curvature.coloured(rng.standard_normal(len(mode.v)))
        return self.with_effects(theta, transformed(v, mode.roots, self.components.shapes))

    def leverage(self, x: np.ndarray) -> np.ndarray:
        return self._leverage(self.layout.to_theta @ x)

    def _leverage(self, theta: np.ndarray) -> np.ndarray:
        mode = self.mode(theta)
        A, w, basis = mode.A, mode.local.expected, self.submodels[0].predictor.basis
        curvature = Curvature(self.columns.pattern, A, w)
        left, absorbed = curvature.partialled(A, w, basis)
        own = leverage_of(np.hstack([left * np.sqrt(w), absorbed]), len(w))
        of_effects = w * (A * curvature.solved_rows(A)).sum(axis=0)
        return np.minimum((own + of_effects) / self.response.frequencies, 1.0)

    def without_residuals(self, theta_u: np.ndarray) -> np.ndarray:
        """The rows that the mean and the effects have come to fit, so that their σ runs to 0."""
        basis, inside = self.design.predictors[DISPERSION].basis, self.response.places.inside
        left = self.response.frequencies * (1 - self._leverage(theta_u)) * inside
        values, axes = np.linalg.eigh((basis * left) @ basis.T)
        moves = np.abs(axes[:, 0] @ basis)
        return (moves > moves.max() / 2) & (values[0] < _NO_RESIDUAL * moves.max() ** 2)

    # At a working vector.

    def _at_mode(
        self, x: np.ndarray, here: Evaluation | None
    ) -> tuple[FixedLikelihood, np.ndarray]:
        theta = self.layout.to_theta @ x
        laplace = (here and here.rows) or self.mode(theta)
        return self.given(self.with_effects(theta, laplace.effects)), x[: self.fixed.layout.size]

    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues:
        given, x = self._at_mode(x, here)
        return given.rows(x)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return self.evaluation(self.laplace(self.layout.to_theta @ x))

    def evaluation(self, laplace: Laplace | None) -> Evaluation:
        """Its score in the variance components is NaN."""
        score = np.full(self.layout.size, np.nan)
        # The correction for the last step is tiny, unless the approximation has broken down.
        if laplace is None or not abs(laplace.gradient[0] - laplace.llf) < 1:
            return Evaluation(-np.inf, score)
        llf, score[: self.fixed.layout.size], _ = laplace.gradient
        peak = np.max(laplace.local.expected / (laplace.local.slope**2 + 1e-300))
        return Evaluation(llf, score, peak=peak, rows=laplace)

    def starts(self) -> Iterator[np.ndarray]:
        """The groups are given half of what the terms leave unexplained."""
        size = sum(k for _, k in self.components.shapes)
        for x in self.fixed.starts():
            with np.errstate(all="ignore"):
                expected = Conditional(self.fixed, x)(np.zeros(self.design.rows)).expected
            if (information := expected.sum() / self.nobs) > 0:
                variance = 0.5 / information / size
                yield self._start(
                    x, [variance * np.eye(block.structure.size) for block in self.components.blocks]
                )

    def warm_start(self, theta: np.ndarray) -> _WarmStart:
        own = np.delete(theta[: self.layout.size], self.layout.components)
        outputs = self.fixed.outputs(own)
        unit = self._unit(outputs, own[self.fixed.layout.shapes])
        return _WarmStart(
            outputs, [c / unit**2 for c in self.components.whitened(theta[self.layout.components])]
        )

    def starts_near(self, warm_start: _WarmStart, shapes: np.ndarray) -> Iterator[np.ndarray]:
        unit = self._unit(warm_start.outputs, shapes)
        for x in self.fixed.starts_near(warm_start.outputs, shapes):
            yield self._start(x, [each * unit**2 for each in warm_start.covariances])

    def _unit(self, outputs: list[np.ndarray], shapes: np.ndarray) -> float:
        """dη/d logit at a typical μ."""
        mean = self.submodels[0]
        return float(mean.level_and_slope(np.median(outputs[0]), shapes[: len(mean.free)])[1])

    def _start(self, x: np.ndarray, whitened: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.components.blocks, whitened, strict=True)
        covariances = [block.whitening @ each @ block.whitening.T for block, each in pairs]
        return np.concatenate([x, self.components.free_values(covariances)])

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        if not self.layout.working_shapes:
            return []
        given, x = self._at_mode(x, here)
        return given.unidentified_shapes(x, here._replace(rows=None))

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        if not self.family.has_atoms or here.llf == -np.inf:
            return {}
        given, x = self._at_mode(x, here)
        return given.infinities(x, given.evaluate(x))

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> bool:
        return has_collapsed(here.peak, lambda: self.rows(x, here))

    # Estimating.

    def objective(self, x: np.ndarray) -> Reparameterised:
        return Reparameterised(self, x)

    def failure(self, estimate: Estimate) -> str:
        if (laplace := self.laplace(estimate.theta_u)) is None or laplace.is_flat:
            return "The Laplace approximation breaks down: a group fits two values of its effect."
        if self.without_residuals(estimate.theta_u).any():
            return (
                "σ runs to 0 in some rows, since the terms and the group effects can fit them all."
            )
        return COLLAPSE if self.has_collapsed(estimate.x, estimate.evaluation) else ""

    def covariance(
        self, estimate: Estimate, cov_type: str = "expected", clusters: Clusters | None = None
    ) -> Covariance:
        free = interior(self.layout, estimate)
        return Covariance(self._about(estimate.theta, estimate, free, [])[0])

    def score_at(
        self,
        theta: np.ndarray,
        null: Estimate,
        free: list[int],
        tested: list[int],
        clusters: Clusters | None,
    ) -> ScoreAt:
        root, score = self._about(theta, null, free, tested)
        return ScoreAt(score, *[root[tested] @ root[tested].T] * 2)

    def _about(
        self, theta: np.ndarray, estimate: Estimate, free: list[int], tested: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The root of θ's covariance, and the score in the `tested` elements of θ.

        A variance component on its boundary needs no holding: nothing moves it to first order.
        """
        x = self.layout.working(theta)
        objective = self.starting_at(estimate.effects).objective(x)
        here = objective.evaluate(point := objective.point(x))
        if here.llf == -np.inf:
            return np.full((len(x), len(free)), np.nan), np.full(len(tested), np.nan)
        axes, information = objective.curvature(point, here, free, is_central=True)
        moves = objective.to_theta(point, theta)
        root = moves @ axes @ _inverse_root(information, bool(estimate.infinite))
        return root, np.linalg.lstsq((moves[tested] @ axes).T, here.score @ axes)[0]


def _inverse_root(information: np.ndarray, is_open: bool) -> np.ndarray:
    values, turn = np.linalg.eigh(np.nan_to_num(information))
    values = np.maximum(np.abs(values), _LEAST) if is_open and values[0] > -1e-6 else values
    return turn / np.sqrt(values if values[0] > 0 else np.nan)
