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
    Spreads,
    root_of,
    split_effects,
    transformed,
)
from bayesbetalink.links.holding import has_bounded_domain

# In degrees of freedom. With so few, log σ has a standard error of 10 or more.
_NO_RESIDUAL = 0.05


class _Guide(NamedTuple):
    """Another fit's outputs in a typical group, and each run's covariance in logit units."""

    outputs: list[np.ndarray]
    covariances: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Marginal(Likelihood):
    """`evaluate` gives ℓ. The optimiser and the covariance get its derivatives from a `Chart`."""

    #: The spreads that are no parameters, as θ would hold them.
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
    def spreads(self) -> Spreads:
        return Spreads(self.design, self.held)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.submodels, self.spreads.free)

    @cached_property
    def whitenings(self) -> list[np.ndarray]:
        return self.spreads.by_factor([run.whitening for run in self.spreads.runs])

    @cached_property
    def columns(self) -> Columns:
        groups = self.design.groups
        matrices = [w.T @ each.matrix.T for w, each in zip(self.whitenings, groups, strict=True)]
        return Columns(matrices, self.spreads.shapes, Pattern(groups))

    # Related models.

    def on(self, design: Design) -> Any:
        if design.groups:
            return replace(self, design=design)
        return Likelihood(design, self.links, self.is_restricted)

    def holding(self, held: Mapping[int, float]) -> Self:
        labels, at = self.layout.labels, self.layout.spreads
        spreads = {labels[i]: value for i, value in held.items() if at.start <= i < at.stop}
        return replace(super().holding(held), held={**self.held, **spreads})

    def starting_at(self, effects: np.ndarray) -> Self:
        return replace(self, near=effects)

    def given(self, whole: np.ndarray) -> Likelihood:
        mean, fixed = self.submodels[0], self.fixed
        offset = self.shift(whole) + (0 if mean.predictor.offset is None else mean.predictor.offset)
        predictors = {mean.role: replace(mean.predictor, offset=offset)}
        return fixed.on(fixed.design.with_predictors(predictors))

    # The effects.

    def effects(self, whole: np.ndarray) -> list[np.ndarray]:
        return split_effects(whole[..., self.layout.size :], self.spreads.shapes)

    def covariances(self, theta: np.ndarray) -> list[np.ndarray]:
        return self.spreads.covariances(theta[..., self.layout.spreads])

    def shift(self, whole: np.ndarray) -> np.ndarray:
        pairs = zip(self.design.groups, self.effects(whole), strict=True)
        return np.sum(
            [np.einsum("...nk,nk->...n", u[..., g.codes, :], g.matrix) for g, u in pairs], 0
        )

    def whitened(self, effects: np.ndarray) -> np.ndarray | None:
        """Those of the whitened columns, if these are effects for our groups."""
        if len(effects) != self.design.effects:
            return None
        return transformed(effects, list(map(np.linalg.inv, self.whitenings)), self.spreads.shapes)

    def laplace(self, theta: np.ndarray, offset: Any = 0.0) -> Laplace | None:
        """The search for the mode starts from θ's effects, if it is whole. `offset` adds to η."""
        if not self.spreads.are_possible(values := theta[self.layout.spreads]):
            return None
        start = self.whitened(
            theta[self.layout.size :] if len(theta) > self.layout.size else self.near
        )
        with np.errstate(all="ignore"):
            conditional = Conditional(self.fixed, self.layout.working(theta), offset)
        covariances = self.spreads.by_factor(self.spreads.whitened(values))
        return Laplace.at(conditional, self.columns, covariances, start)

    def mode(self, theta: np.ndarray) -> Laplace:
        if (found := self.laplace(theta)) is None:
            raise DomainError(
                f"The group effects have no mode at these parameters. {simplify(self)}"
            )
        return found

    def is_flat(self, whole: np.ndarray) -> bool:
        return (found := self.laplace(whole)) is None or found.is_flat

    def with_effects(self, theta: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """θ made whole by these effects of the whitened columns. An sd of 0 leaves none."""
        variances = (each.diagonal() for each in self.covariances(theta))
        matrices = [w * (v > 0)[:, None] for w, v in zip(self.whitenings, variances, strict=True)]
        effects = transformed(whitened, matrices, self.spreads.shapes)
        return np.concatenate([theta[: self.layout.size], effects])

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        mode = self.mode(theta)
        if rng is None:
            return self.with_effects(theta, mode.effects)
        v = mode.v + mode.curvature.coloured(rng.standard_normal(len(mode.v)))
        return self.with_effects(theta, transformed(v, mode.roots, self.spreads.shapes))

    def with_new_groups(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        theta, roots = theta[..., : self.layout.size], list(map(root_of, self.covariances(theta)))
        v = rng.standard_normal((*theta.shape[:-1], self.design.effects))
        return np.concatenate([theta, transformed(v, roots, self.spreads.shapes)], axis=-1)

    def outputs(self, theta: np.ndarray) -> list[np.ndarray]:
        whole = theta if theta.shape[-1] > self.layout.size else self.completed(theta)
        (mean, *_), (_, *others) = self.submodels, super().outputs(whole)
        eta, psi = self.arguments(mean.role, whole, mean.predictor.matrix, mean.predictor.offset)
        return [mean.output(eta + self.shift(whole), psi), *others]

    def singular(self, theta: np.ndarray) -> dict[int, bool]:
        found = self.spreads.singular(theta[self.layout.spreads])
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

    def without_residuals(self, whole: np.ndarray) -> np.ndarray:
        """The rows that the mean and the effects have come to fit, so that their σ runs to 0."""
        basis, inside = self.design.predictors[DISPERSION].basis, places(self.design.y).inside
        left = self.design.frequencies * (1 - self.leverage(whole)) * inside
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
        """With no information, and no score in the spreads: those are NaN."""
        score, unknown = np.full(self.layout.size, np.nan), np.full((self.layout.size,) * 2, np.nan)
        # The correction for the last step is tiny, unless the approximation has broken down.
        if laplace is None or not abs(laplace.gradient[0] - laplace.llf) < 1:
            return Evaluation(-np.inf, score, unknown, unknown)
        llf, score[: self.fixed.layout.size], _ = laplace.gradient
        peak = np.max(laplace.local.expected / (laplace.local.slope**2 + 1e-300))
        return Evaluation(llf, score, unknown, unknown, peak, laplace)

    def starts(self) -> Iterator[np.ndarray]:
        """The groups are given half of what the terms leave unexplained."""
        size = sum(k for _, k in self.spreads.shapes)
        for x in self.fixed.starts():
            with np.errstate(all="ignore"):
                expected = Conditional(self.fixed, x)(np.zeros(len(self.design.y))).expected
            if (information := expected.sum() / self.nobs) > 0:
                variance = 0.5 / information / size
                yield self._start(x, [variance * np.eye(run.size) for run in self.spreads.runs])

    def guide(self, theta: np.ndarray) -> _Guide:
        own = np.delete(theta[: self.layout.size], self.layout.spreads)
        outputs = self.fixed.outputs(own)
        unit = self._unit(outputs, own[self.fixed.layout.shapes])
        return _Guide(
            outputs, [c / unit**2 for c in self.spreads.whitened(theta[self.layout.spreads])]
        )

    def starts_near(self, guide: _Guide, shapes: np.ndarray) -> Iterator[np.ndarray]:
        unit = self._unit(guide.outputs, shapes)
        for x in self.fixed.starts_near(guide.outputs, shapes):
            yield self._start(x, [each * unit**2 for each in guide.covariances])

    def _unit(self, outputs: list[np.ndarray], shapes: np.ndarray) -> float:
        """dη/d logit at a typical μ."""
        mean = self.submodels[0]
        return float(mean.level_and_slope(np.median(outputs[0]), shapes[: len(mean.free)])[1])

    def _start(self, x: np.ndarray, whitened: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.spreads.runs, whitened, strict=True)
        covariances = [run.whitening @ each @ run.whitening.T for run, each in pairs]
        return np.concatenate([x, self.spreads.free_values(covariances)])

    def idle_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        if not self.layout.working_shapes:
            return []
        given, x = self._at_mode(x, here)
        return given.idle_shapes(x, here._replace(rows=None))

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        if not self.family.masses or here.llf == -np.inf:
            return {}
        given, x = self._at_mode(x, here)
        return given.infinities(x, given.evaluate(x))
