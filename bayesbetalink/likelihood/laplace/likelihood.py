"""The likelihood of a design with groups. θ may be followed by the effects, and is then whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import BetaLinkError, DomainError
from bayesbetalink.families.masses.shares import places
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.fixed import Likelihood, RowValues
from bayesbetalink.likelihood.laplace.approximation import Columns, Conditional, Laplace
from bayesbetalink.likelihood.laplace.hessian import Curvature, Pattern
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.objective import Evaluation
from bayesbetalink.likelihood.variance_components import (
    VarianceComponents,
    root_of,
    split_effects,
    transformed,
)
from bayesbetalink.links.holding import has_bounded_domain

# In degrees of freedom. With so few, log σ has a standard error of 10 or more.
_NO_RESIDUAL = 0.05


class _WarmStart(NamedTuple):
    """Another fit's outputs in a typical group, and each block's covariance in logit units."""

    outputs: list[np.ndarray]
    covariances: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class LaplaceLikelihood(Likelihood):
    """`evaluate` gives ℓ. Its derivatives come from a `Reparameterised`."""

    #: The variance components that are no parameters, as θ would hold them.
    held: Mapping[str, float] = field(default_factory=dict)
    #: Effects from which to search for the mode first, so that a fit's own is found again.
    near: np.ndarray = field(default_factory=lambda: np.empty(0))

    def check(self) -> None:
        super().check()
        if has_bounded_domain(link := self.submodels[0].link):
            raise BetaLinkError(
                f"Group effects are normal, so they can take η anywhere, and the mean's link "
                f"{link!r} has a bounded domain. Use one that is defined for every η, such as "
                "aranda_ordaz or logit."
            )

    @cached_property
    def fixed(self) -> Likelihood:
        """The likelihood if every effect is 0. Its working vector is the start of ours."""
        return Likelihood(replace(self.design, groups=()), self.links)

    @cached_property
    def components(self) -> VarianceComponents:
        return VarianceComponents(self.design, self.held)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.submodels, self.components.free)

    @cached_property
    def whitenings(self) -> list[np.ndarray]:
        return self.components.by_factor([block.whitening for block in self.components.blocks])

    @cached_property
    def columns(self) -> Columns:
        groups = self.design.groups
        matrices = [w.T @ each.matrix.T for w, each in zip(self.whitenings, groups, strict=True)]
        return Columns(matrices, self.components.shapes, Pattern(groups))

    # Related models.

    def on(self, design: Design) -> Any:
        if design.groups:
            return replace(self, design=design)
        return Likelihood(design, self.links, self.is_restricted)

    def holding(self, held: Mapping[int, float]) -> Self:
        labels, at = self.layout.labels, self.layout.components
        components = {labels[i]: value for i, value in held.items() if at.start <= i < at.stop}
        return replace(super().holding(held), held={**self.held, **components})

    def starting_at(self, effects: np.ndarray) -> Self:
        return replace(self, near=effects)

    def given(self, theta_u: np.ndarray) -> Likelihood:
        mean, fixed = self.submodels[0], self.fixed
        offset = self.shift(theta_u) + (
            0 if mean.predictor.offset is None else mean.predictor.offset
        )
        predictors = {mean.role: replace(mean.predictor, offset=offset)}
        return fixed.on(fixed.design.with_predictors(predictors))

    # The effects.

    def effects(self, theta_u: np.ndarray) -> list[np.ndarray]:
        return split_effects(theta_u[..., self.layout.size :], self.components.shapes)

    def covariances(self, theta: np.ndarray) -> list[np.ndarray]:
        return self.components.covariances(theta[..., self.layout.components])

    def shift(self, theta_u: np.ndarray) -> np.ndarray:
        pairs = zip(self.design.groups, self.effects(theta_u), strict=True)
        return np.sum(
            [np.einsum("...nk,nk->...n", u[..., g.codes, :], g.matrix) for g, u in pairs], 0
        )

    def whitened(self, effects: np.ndarray) -> np.ndarray | None:
        """Those of the whitened columns, if these are effects for our groups."""
        if len(effects) != self.design.effects:
            return None
        return transformed(
            effects, list(map(np.linalg.inv, self.whitenings)), self.components.shapes
        )

    def laplace(self, theta: np.ndarray, offset: Any = 0.0) -> Laplace | None:
        """The search for the mode starts from θ's effects, if it is whole. `offset` adds to η."""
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

    def is_flat(self, theta_u: np.ndarray) -> bool:
        return (found := self.laplace(theta_u)) is None or found.is_flat

    def with_effects(self, theta: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """θ made whole by these effects of the whitened columns. An sd of 0 leaves none."""
        variances = (each.diagonal() for each in self.covariances(theta))
        matrices = [w * (v > 0)[:, None] for w, v in zip(self.whitenings, variances, strict=True)]
        effects = transformed(whitened, matrices, self.components.shapes)
        return np.concatenate([theta[: self.layout.size], effects])

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        mode = self.mode(theta)
        if rng is None:
            return self.with_effects(theta, mode.effects)
        v = mode.v + mode.curvature.coloured(rng.standard_normal(len(mode.v)))
        return self.with_effects(theta, transformed(v, mode.roots, self.components.shapes))

    def with_new_groups(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        theta, roots = theta[..., : self.layout.size], list(map(root_of, self.covariances(theta)))
        v = rng.standard_normal((*theta.shape[:-1], self.design.effects))
        return np.concatenate([theta, transformed(v, roots, self.components.shapes)], axis=-1)

    def outputs(self, theta: np.ndarray) -> list[np.ndarray]:
        theta_u = theta if theta.shape[-1] > self.layout.size else self.completed(theta)
        (mean, *_), (_, *others) = self.submodels, super().outputs(theta_u)
        eta, psi = self.arguments(mean.role, theta_u, mean.predictor.matrix, mean.predictor.offset)
        return [mean.output(eta + self.shift(theta_u), psi), *others]

    def singular(self, theta: np.ndarray) -> dict[int, bool]:
        found = self.components.singular(theta[self.layout.components])
        return {i: found[label] for i, label in enumerate(self.layout.labels) if label in found}

    def leverage(self, theta: np.ndarray) -> np.ndarray:
        """Through the coefficients and the effects together, for one observation of each row."""
        mode, pattern = self.mode(theta), self.columns.pattern
        A, w, X = mode.A, mode.local.expected, self.submodels[0].predictor.basis
        curvature = Curvature(pattern, A, w)
        absorbed = curvature.solve(np.column_stack([pattern.sums(A, w * each) for each in X]))
        left = X - np.array([pattern.times(A, each) for each in absorbed.T])
        upper = np.linalg.qr(np.vstack([(left * np.sqrt(w)).T, absorbed]), mode="r")
        lengths = ((np.linalg.inv(upper).T @ left) ** 2).sum(axis=0)
        lengths += (A * curvature.solved_rows(A)).sum(axis=0)
        return np.minimum(lengths * w / self.design.frequencies, 1.0)

    def without_residuals(self, theta_u: np.ndarray) -> np.ndarray:
        """The rows that the mean and the effects have come to fit, so that their σ runs to 0."""
        basis, inside = self.design.predictors[DISPERSION].basis, places(self.design.y).inside
        left = self.design.frequencies * (1 - self.leverage(theta_u)) * inside
        values, axes = np.linalg.eigh((basis * left) @ basis.T)
        moves = np.abs(axes[:, 0] @ basis)
        return (moves > moves.max() / 2) & (values[0] < _NO_RESIDUAL * moves.max() ** 2)

    # As an objective.

    def _at_mode(self, x: np.ndarray, here: Evaluation | None) -> tuple[Likelihood, np.ndarray]:
        theta = self.layout.to_theta @ x
        laplace = (here and here.rows) or self.mode(theta)
        return self.given(self.with_effects(theta, laplace.effects)), x[: self.fixed.layout.size]

    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues:
        given, x = self._at_mode(x, here)
        return given.rows(x)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return self.evaluation(self.laplace(self.layout.to_theta @ x))

    def evaluation(self, laplace: Laplace | None) -> Evaluation:
        """With no information, and no score in the variance components: those are NaN."""
        score, unknown = np.full(self.layout.size, np.nan), np.full((self.layout.size,) * 2, np.nan)
        # The correction for the last step is tiny, unless the approximation has broken down.
        if laplace is None or not abs(laplace.gradient[0] - laplace.llf) < 1:
            return Evaluation(-np.inf, score, unknown, unknown)
        llf, score[: self.fixed.layout.size], _ = laplace.gradient
        peak = np.max(laplace.local.expected / (laplace.local.slope**2 + 1e-300))
        return Evaluation(llf, score, unknown, unknown, peak, laplace)

    def starts(self) -> Iterator[np.ndarray]:
        """The groups are given half of what the terms leave unexplained."""
        size = sum(k for _, k in self.components.shapes)
        for x in self.fixed.starts():
            with np.errstate(all="ignore"):
                expected = Conditional(self.fixed, x)(np.zeros(len(self.design.y))).expected
            if (information := expected.sum() / self.nobs) > 0:
                variance = 0.5 / information / size
                yield self._start(
                    x, [variance * np.eye(block.size) for block in self.components.blocks]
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
        if not self.family.masses or here.llf == -np.inf:
            return {}
        given, x = self._at_mode(x, here)
        return given.infinities(x, given.evaluate(x))
