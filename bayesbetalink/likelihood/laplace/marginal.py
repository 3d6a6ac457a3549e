"""The likelihood of a design with random terms, whose effects Laplace's method integrates out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import BetaLinkError, DomainError
from bayesbetalink.families.roles import DISPERSION, Role
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.chain import jacobian
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import Covariance, ScoreAt, interior
from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.fixed import COLLAPSE, FixedLikelihood, has_collapsed
from bayesbetalink.likelihood.interface import Likelihood, RowValues
from bayesbetalink.likelihood.laplace.approximation import Gradient, Laplace
from bayesbetalink.likelihood.laplace.conditional import Conditional
from bayesbetalink.likelihood.laplace.hessian import Curvature, Pattern, weighed_by
from bayesbetalink.likelihood.laplace.propagation import Cells, cells_of, propagated
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.leverage import leverage_of
from bayesbetalink.likelihood.variance_components import transformed
from bayesbetalink.links.holding import has_bounded_domain

# In degrees of freedom. With so few, log σ has a standard error of 10 or more.
_NO_RESIDUAL = 0.05
# How far above the others' a log φ lies, once effects are taking its σ to 0.
_SPIKE = 9.0
# Towards an infinite coefficient the information is 0, which rounding can make negative.
_LEAST = 1e-13
# What a row costs, for each time that its φ is that of the responses as they stand.
_BARRIER = 1e-9


class _WarmStart(NamedTuple):
    """Another fit's outputs in a typical group, and each block's covariance in logit units."""

    outputs: list[np.ndarray]
    covariances: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class LaplaceLikelihood(Likelihood):
    """`evaluate` gives ℓ, and its score in the submodels. The rest comes from `objective`."""

    #: Effects from which to search for the mode first, so that a fit's own is found again.
    near: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: Whether ℓ and its gradient are corrected for the approximation's error.
    is_corrected: bool = False

    information = "observed"

    def check(self) -> None:
        super().check()
        for term in self.design.random_terms:
            if has_bounded_domain(link := self.links[term.role]):
                raise BetaLinkError(
                    f"The effects of {term.name!r} are normal, so they take η anywhere, and the "
                    f"{term.role.name}'s link {link!r} has a bounded domain. Use one that is "
                    "defined for every η, such as aranda_ordaz or logit."
                )

    @cached_property
    def fixed(self) -> FixedLikelihood:
        """The likelihood if every effect is 0. Its working vector is the start of ours."""
        return FixedLikelihood(replace(self.design, random_terms=()), self.links)

    @cached_property
    def pattern(self) -> Pattern:
        pairs = zip(self.design.random_terms, self._whitenings, strict=True)
        return Pattern(self.design, [each.mixed(w, each.matrix.T) for each, w in pairs])

    @cached_property
    def _whitenings(self) -> list[np.ndarray]:
        return self.components.of_a_level(self.components.whitenings)

    @cached_property
    def _cells(self) -> list[Cells]:
        return cells_of(self.design) if self.is_corrected else []

    def conditional(self, x: np.ndarray, offsets: Mapping[Role, Any] = {}) -> Conditional:
        with np.errstate(all="ignore"):
            return Conditional(self.fixed, self.design.random_roles, x, offsets)

    def informations(self, x: np.ndarray) -> np.ndarray:
        """Each row's on its η in each of the `random_roles`, where every effect is 0."""
        with np.errstate(all="ignore"):
            return self.conditional(x)(np.zeros(self.pattern.shape)).expected.diagonal().T

    # Related models.

    def on(self, design: Design) -> Any:
        if design.random_terms:
            return replace(self, design=design)
        return FixedLikelihood(design, self.links)

    @property
    def corrected(self) -> Self:
        return replace(self, is_corrected=True) if self.design.groups else self

    @property
    def rough(self) -> Self:
        return replace(self, is_corrected=False) if self.is_corrected else self

    @property
    def plain(self) -> Self:
        return self.rough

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
        inverses = list(map(np.linalg.inv, self._whitenings))
        return transformed(effects, inverses, self.components.shapes)

    def laplace(self, theta: np.ndarray, offsets: Mapping[Role, Any] = {}) -> Laplace | None:
        """The search for the mode starts from θ's effects, if it has any. `offsets` add to η."""
        if not self.components.are_possible(values := theta[self.layout.components]):
            return None
        start = self.whitened(
            theta[self.layout.size :] if len(theta) > self.layout.size else self.near
        )
        conditional = self.conditional(self.layout.working(theta), offsets)
        covariances = self.components.by_factor(self.components.whitened(values))
        return Laplace.at(conditional, self.pattern, covariances, start)

    def mode(self, theta: np.ndarray) -> Laplace:
        if (found := self.laplace(theta)) is None:
            raise DomainError(
                f"The random terms' effects have no mode at these parameters. {simplify(self)}"
            )
        return found

    def with_effects(self, theta: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """θ followed by these effects of the whitened columns. An sd of 0 leaves none."""
        variances = (
            each.diagonal() for each in self.components.of_a_level(self.covariances(theta))
        )
        matrices = [w * (v > 0)[:, None] for w, v in zip(self._whitenings, variances, strict=True)]
        effects = transformed(whitened, matrices, self.components.shapes)
        return np.concatenate([theta[: self.layout.size], effects])

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        mode = self.mode(theta)
        if rng is None:
            return self.with_effects(theta, mode.effects)
        v = mode.v + mode.curvature.coloured(rng.standard_normal(len(mode.v)))
        return self.with_effects(theta, transformed(v, mode.loadings.roots, self.components.shapes))

    def leverage(self, x: np.ndarray) -> np.ndarray:
        return self._leverage(self.layout.to_theta @ x)

    def _leverage(self, theta: np.ndarray) -> np.ndarray:
        mode = self.mode(theta)
        W, basis = np.zeros(mode.local.expected.shape), self.submodels[0].predictor.basis
        W[0, 0] = w = mode.local.expected[0, 0]
        curvature, columns = Curvature(mode.loadings, W), np.repeat(basis[:, None], len(W), axis=1)
        left, absorbed = curvature.partialled(columns, weighed_by(W, columns))
        own = leverage_of(np.hstack([left[:, 0] * np.sqrt(w), absorbed]), len(w))
        of_effects = w * curvature.row_covariances[0, 0]
        return np.minimum((own + of_effects) / self.response.frequencies, 1.0)

    def without_residuals(self, theta_u: np.ndarray) -> np.ndarray:
        """The rows that the mean and the effects have come to fit, so that their σ runs to 0."""
        basis, inside = self.design.predictors[DISPERSION].basis, self.response.places.inside
        left = self.response.frequencies * (1 - self._leverage(theta_u)) * inside
        if self.design.has_random_terms(DISPERSION):
            log_phi = self.outputs(theta_u)[1]
            is_spike = inside & (log_phi > np.median(log_phi) + _SPIKE) & (left < _NO_RESIDUAL)
            if (is_spike := is_spike & (self.response.grain == 0)).any():
                return is_spike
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
        laplace = self.laplace(self.layout.to_theta @ x)
        return self.evaluation(laplace, self.gradient(laplace))

    def gradient(
        self, laplace: Laplace | None, near: Sequence[Any] = (), *, is_rough: bool = False
    ) -> Gradient | None:
        """Laplace's own serves where a rough one will do. `near` holds another's sites."""
        if laplace is not None and self._cells and not is_rough:
            found = propagated(laplace, self._cells, near)
            return found or (propagated(laplace, self._cells) if near else None)
        # The correction for the last step is tiny, unless the approximation has broken down.
        if laplace is None or not abs(laplace.gradient.llf - laplace.llf) < 1:
            return None
        return laplace.gradient

    def evaluation(self, laplace: Laplace | None, gradient: Gradient | None) -> Evaluation:
        """Its score in the variance components is NaN."""
        score = np.full(self.layout.size, np.nan)
        if laplace is None or gradient is None:
            return Evaluation(-np.inf, score)
        score[: self.fixed.layout.size] = gradient.in_working
        peak = np.max(laplace.local.expected[0, 0] / (laplace.local.slope[0] ** 2 + 1e-300))
        return Evaluation(gradient.llf, score, peak=peak, rows=laplace)

    def starts(self) -> Iterator[np.ndarray]:
        """Each submodel's terms are given half of what a row's own η varies by."""
        pattern, blocks = self.pattern, self.components.blocks
        roles = [pattern.terms[block.factor].role for block in blocks]
        sizes = np.bincount(roles, [len(block.structure.sd_columns) for block in blocks])
        for x in self.fixed.starts():
            if ((informations := self.informations(x).sum(axis=1) / self.nobs)[roles] > 0).all():
                # Outside the mean a row says so little that groups seldom vary as much.
                variances = np.where(roles, 0.15, 0.5) / informations[roles] / sizes[roles]
                pairs = zip(variances, blocks, strict=True)
                yield self._start(
                    x, [variance * block.structure.start for variance, block in pairs]
                )

    def warm_start(self, theta: np.ndarray) -> _WarmStart:
        own = np.delete(theta[: self.layout.size], self.layout.components)
        outputs = self.fixed.outputs(own)
        units = self._units(outputs, own[self.fixed.layout.shapes])
        pairs = zip(self.components.whitened(theta[self.layout.components]), units, strict=True)
        return _WarmStart(outputs, [each / unit**2 for each, unit in pairs])

    def starts_near(self, warm_start: _WarmStart, shapes: np.ndarray) -> Iterator[np.ndarray]:
        pairs = zip(warm_start.covariances, self._units(warm_start.outputs, shapes), strict=True)
        covariances = [each * unit**2 for each, unit in pairs]
        for x in self.fixed.starts_near(warm_start.outputs, shapes):
            yield self._start(x, covariances)
            yield self._start(x, [each / 100 for each in covariances])  # which has one mode only

    def _units(self, outputs: list[np.ndarray], shapes: np.ndarray) -> list[float]:
        """For each block, dη/d output at a typical one."""
        units, psi = {}, np.split(shapes, np.cumsum([len(each.free) for each in self.submodels]))
        for each, output, own in zip(self.submodels, outputs, psi, strict=False):
            with np.errstate(all="ignore"):
                eta = each.eta_for(np.median(output, keepdims=True), own)
                units[each.role] = 1 / np.ravel(each.jet(eta, own).first[0])[0]
        return [units[block.role] for block in self.components.blocks]

    def _start(self, x: np.ndarray, whitened: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.components.blocks, whitened, strict=True)
        covariances = [block.whitening @ each @ block.whitening.T for block, each in pairs]
        return np.concatenate([x, self.components.free_values(covariances)])

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        if not self.layout.working_shapes:
            return []
        given, x = self._at_mode(x, here)
        absorbed = {each.role for each in self.design.smooths if each.absorbs_link}
        roles = [each.role for each in self.submodels for _ in each.free]
        found = given.unidentified_shapes(x, here._replace(rows=None))
        return [own or role in absorbed for own, role in zip(found, roles, strict=True)]

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        if not self.family.has_atoms or here.llf == -np.inf:
            return {}
        given, x = self._at_mode(x, here)
        return given.infinities(x, given.evaluate(x))

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> bool:
        return has_collapsed(here.peak, lambda: self.rows(x, here))

    # Estimating.

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A cost that keeps σ off 0, with its gradient. It moves no other estimate by a digit.

        A series can take all the variation. ℓ then levels off, until only rounding is left of it.
        """
        own, at, response = self.submodels[1], self.layout.in_working[DISPERSION], self.response
        jet, slopes = own.jet(own.eta(x[at.coefficients]), x[at.shapes]), np.zeros(len(x))
        raw = self.family.constant_outputs(response.rough, response.average)[1]
        costs = _BARRIER * np.exp(jet.value - raw) * (response.grain == 0)
        slopes[np.r_[at]] = jacobian(own.predictor.basis, jet.first) @ costs
        return float(costs.sum()), slopes

    def objective(self, x: np.ndarray) -> Reparameterised:
        return Reparameterised(self, x)

    def failure(self, estimate: Estimate) -> str:
        if (laplace := self.laplace(estimate.theta_u)) is None or laplace.is_flat:
            if self.design.has_random_terms(DISPERSION):
                return "The Laplace approximation breaks down: the effects take a group's σ to 0."
            return "The Laplace approximation breaks down: a group fits two values of its effect."
        if self.without_residuals(estimate.theta_u).any():
            return "σ runs to 0 in some rows, since the terms and their effects can fit them all."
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
