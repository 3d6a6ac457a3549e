"""A point estimate with its covariance, and the fits that stand behind it: what a `Fit` shows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesbetalink.errors import BetaLinkError, DomainError, InferenceWarning, warn
from bayesbetalink.estimands.degrees_of_freedom import Student
from bayesbetalink.estimands.estimand import critical_value
from bayesbetalink.estimands.groups.effect_errors import LaplaceEffects
from bayesbetalink.estimands.link_scale import LinkScale
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Unconverged, Wald
from bayesbetalink.families.roles import Role
from bayesbetalink.frequentist import small_sample, verdicts
from bayesbetalink.frequentist.hypothesis_tests import hypotheses, shape_test, terms
from bayesbetalink.frequentist.optimise.maximise import (
    MAX_STEPS,
    link_status,
    maximise,
    pinned,
    restrict,
    unidentified_labels,
)
from bayesbetalink.frequentist.recipe import CORRECTED, MLE, REGULARISED, REML, Recipe, available
from bayesbetalink.frequentist.sandwich import EffectiveClusters
from bayesbetalink.likelihood import separation
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.choice import laplace_of
from bayesbetalink.likelihood.covariance import ROBUST
from bayesbetalink.likelihood.estimate import INTERIOR, LIMITS, PINNED, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.likelihood.restricted.kenward_roger import KenwardRoger
from bayesbetalink.links import Logit
from bayesbetalink.progress import Progress

#: The level at which the data reject the logit, and at which a verdict is put in words.
LEVEL = 0.05
# A corrected likelihood that takes more has led to where its quadrature fails.
_CORRECTED_STEPS = 60


@dataclass(frozen=True, eq=False)
class Fitted:
    problem: Problem
    estimate: Estimate
    #: cov(θ) = root·rootᵀ.
    root: np.ndarray
    recipe: Recipe
    #: Under REML, how uncertain that covariance is.
    kenward_roger: KenwardRoger | None = None

    @classmethod
    def of(cls, problem: Problem, recipe: Recipe, max_steps: int = MAX_STEPS) -> "Fitted":
        """By maximum likelihood, or by REML if the recipe says so."""
        likelihood = recipe.likelihood(problem.likelihood)
        with Progress(None, "Fitting"):
            if likelihood.rough is likelihood:
                return cls._at(problem, likelihood, maximise(likelihood, max_steps), recipe)
            with suppress(DomainError):
                estimate = maximise(likelihood, min(max_steps, _CORRECTED_STEPS))
                if estimate.converged or (estimate.cut_short and max_steps <= _CORRECTED_STEPS):
                    return cls._at(problem, likelihood, estimate, recipe)
        return cls.of(problem, recipe._replace(is_rough=True), max_steps)

    @classmethod
    def at(cls, problem: Problem, estimate: Estimate, recipe: Recipe) -> "Fitted":
        likelihood = recipe.likelihood(problem.likelihood.starting_at(estimate.effects))
        return cls._at(problem, likelihood, estimate, recipe)

    @classmethod
    def _at(
        cls, problem: Problem, likelihood: Likelihood, estimate: Estimate, recipe: Recipe
    ) -> "Fitted":
        root, kenward_roger = likelihood.covariance(estimate, recipe.cov_type, recipe.groups)
        return cls(problem, estimate, root, recipe, kenward_roger)

    def related(self, likelihood: Likelihood, estimate: Estimate) -> "Fitted":
        """The same estimator's fit of another model of these rows."""
        problem = replace(self.problem, likelihood=likelihood.plain)
        return self._at(problem, likelihood, estimate, self.recipe._replace(is_from_0_1=False))

    @property
    def is_reml(self) -> bool:
        return self.recipe.estimator is REML

    @cached_property
    def likelihood(self) -> Likelihood:
        likelihood = self.problem.likelihood.starting_at(self.estimate.effects)
        return self.recipe.likelihood(likelihood)

    @property
    def link_status(self) -> dict[str, str]:
        return link_status(self.likelihood, self.estimate)

    # The MLE, for what only it defines.

    @cached_property
    def _mle(self) -> "Fitted":
        cov_type = available(self.likelihood, self.recipe.cov_type)
        recipe = Recipe(CORRECTED, cov_type, self.recipe.groups, is_rough=self.recipe.is_rough)
        return self.of(self.problem, recipe)

    def by_likelihood(self) -> "Fitted":
        """The MLE in place of a REML fit."""
        return self._mle if self.is_reml else self

    def corrected(self) -> "Fitted":
        """The same, and also in place of an MLE that has Laplace's error."""
        return (
            self._mle if self.recipe.estimator is MLE and self.has_groups else self.by_likelihood()
        )

    @property
    def has_groups(self) -> bool:
        return bool(self.likelihood.design.groups)

    def maximum(self, what: str, *, reached: bool = False) -> "Fitted":
        """The MLE, for work that needs it."""
        self.check_without_priors(what)
        found = self.by_likelihood()
        if reached and not found.estimate.converged:
            raise BetaLinkError(f"{what} needs an MLE that converged. {simplify(self.likelihood)}")
        return found

    def check_without_priors(self, what: str) -> None:
        if self.recipe.estimator is REGULARISED:
            raise BetaLinkError(
                f"{what} needs the MLE, and this estimate is regularised by priors. Use "
                "model.fit(), or model.sample() for inference under the priors."
            )

    @cached_property
    def for_criteria(self) -> "Fitted | None":
        """The fit whose ℓ is shown. Behind REML that is the MLE, and None if there is none."""
        if self.likelihood.response.is_survey:
            return None
        if not self.is_reml or self.recipe.is_from_0_1:
            return self
        try:
            found = self._mle.estimate
        except BetaLinkError:
            return None
        return self._mle if found.converged and not found.capped else None

    @property
    def llf(self) -> float:
        return np.nan if self.for_criteria is None else self.for_criteria.estimate.llf

    @property
    def df(self) -> int:
        """The number of parameters that the data identify."""
        return (self.for_criteria or self).estimate.df - len(self._placed_by_priors)

    @cached_property
    def null_llf(self) -> float:
        """ℓ with no covariates in any submodel."""
        roles = self.likelihood.family.roles
        constant = self.problem.likelihood.on(self.likelihood.design.constant_in(roles))
        return maximise(constant.under(dict.fromkeys(roles, Logit()))).llf

    # Errors.

    @cached_property
    def for_errors(self) -> Estimate:
        """The estimate, in which a λ at a limit is interior if the covariance allows for it."""
        if not self.is_reml:
            return self.estimate
        pairs = zip(self.estimate.status, self.root[self.likelihood.layout.shapes], strict=True)
        status = (INTERIOR if own in LIMITS and row.any() else own for own, row in pairs)
        return self.estimate._replace(status=tuple(status))

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.likelihood.layout, self.for_errors.regular, self.estimate.infinite)

    @property
    def params(self) -> np.ndarray:
        return self.parameters.value(self.estimate.theta)

    @cached_property
    def clusters(self) -> EffectiveClusters | None:
        """What a sandwich rests on."""
        if self.recipe.cov_type not in ROBUST or self.recipe.is_from_0_1:
            return None
        return EffectiveClusters.of(self.likelihood, self.for_errors, self.root, self.recipe.groups)

    @property
    def freedom(self) -> Any:
        """What gives the degrees of freedom of t, where that takes the place of z."""
        return self.kenward_roger or (self.clusters and self.clusters.freedom(self.recipe.groups))

    @property
    def loadings(self) -> np.ndarray:
        """L, such that the covariance of `params` is LᵀL."""
        loadings = self.parameters.loadings(self.estimate.theta, self.root)
        if self.clusters is None:
            return loadings
        return np.where(np.isnan(self.clusters.degrees(loadings)), np.nan, loadings)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt((self.loadings**2).sum(axis=0))

    @cached_property
    def is_too_narrow(self) -> bool:
        """Whether REML's intervals would be the ones to report."""
        if not self.recipe.estimator.is_mle or self.recipe.groups is not None:
            return False
        root = self.root
        if self.recipe.cov_type in ROBUST:
            root = self.likelihood.covariance(self.estimate).root
        return small_sample.is_too_narrow(self.likelihood, self.estimate, root)

    @cached_property
    def uncertainty(self) -> Wald:
        notes = verdicts.conditional(self.likelihood, self.for_errors, bool(self.kenward_roger))
        notes += self.sandwich_doubts
        if self.recipe.estimator is REGULARISED:
            notes.append("The estimate is regularised by priors, and is not the MLE.")
        theta_u, effects = self.estimate.theta_u, None
        if self.estimate.effects.size:
            effects = LaplaceEffects(laplace_of(self.likelihood), theta_u, self.root)
        if not self.estimate.converged:
            return Unconverged(theta_u, self.root, (verdicts.NO_INFERENCE,), effects)
        arguments = theta_u, self.root, tuple(notes), effects, self.scales, self._inward()
        if self.freedom is None:
            return Wald(*arguments, level=self._level())
        return Student(*arguments, level=self._level(), freedom=self.freedom)

    def _level(self) -> np.ndarray | None:
        """Inside an interval, ℓ levels off before the mean reaches any limit."""
        can_level = self.estimate.infinite and not self.likelihood.family.has_expected
        if not (can_level and np.isfinite(self.root).all()):
            return None
        _, lengths, axes = np.linalg.svd(
            np.linalg.solve(self.likelihood.layout.to_theta, self.root)
        )
        return axes[lengths > separation.OPEN / 10]

    def _inward(self) -> tuple[np.ndarray, ...]:
        if not self.estimate.infinite:
            return ()
        given, effects = self.likelihood.given(self.estimate.theta_u), self.estimate.effects
        x, size = self.estimate.x, given.layout.size
        points = separation.inward(given.submodels, given.layout, x[:size], given.evaluate)
        to_theta = self.likelihood.layout.to_theta
        return tuple(np.r_[to_theta @ np.r_[each, x[size:]], effects] for each in points)

    # Under REML, the submodels whose scale moves with λ.

    @cached_property
    def scales(self) -> Mapping[Role, LinkScale]:
        if not (self.is_reml and self.estimate.converged and np.isfinite(self.root).all()):
            return {}
        arguments = self.estimate.theta_u, self.root, not self.recipe.is_from_0_1
        return {
            role: LinkScale(self.likelihood, role, *arguments)
            for role, at in self.likelihood.layout.in_theta.items()
            if self.root[at.shapes].any()
        }

    def centres(self, role: Role) -> np.ndarray:
        """Its ψ at the logit, or wherever else its penalty is least."""
        layout = self.likelihood.layout
        return np.r_[np.zeros(layout.shapes.start), layout.centres][layout.in_theta[role].shapes]

    def shape_limits(self, role: Role, alpha: float) -> np.ndarray:
        """Those of its ψ, as two rows, from the data alone."""
        assert self.freedom is not None
        limits = np.full((2, len(self.centres(role))), np.nan)
        for j, path in self.scales[role].paths.items():
            radius = critical_value(alpha, self.freedom.degrees(path.loadings[:, None]))
            limits[:, j] = path.at(path.psi[:, j], radius, np.array([-1, 1]))
        return limits

    def on_the_logit(self, role: Role) -> "Fitted | None":
        """The fit that tests a submodel with interactions or curves, unless the data reject it."""
        if role in self.bending and role not in self._logit_fits:
            self._logit_fits[role] = self._unless_rejected(role)
        return self._logit_fits.get(role)

    @cached_property
    def bending(self) -> list[Role]:
        """The submodels whose free λ could take the place of an interaction or a curve."""
        return [role for role in self.scales if self.problem.source.once(terms.can_bend, role)]

    @cached_property
    def _logit_fits(self) -> dict[Role, "Fitted | None"]:
        return {}

    def _unless_rejected(self, role: Role) -> "Fitted | None":
        centres, first = self.centres(role), self.likelihood.layout.in_theta[role].shapes.start
        held = dict(enumerate(centres.tolist(), first))
        null = hypotheses.Null(pinned(self.likelihood, self.estimate), self.estimate, held)
        try:
            logit = restrict(null.likelihood, self.estimate.theta, held)
            pvalue = np.nan if self.recipe.groups else shape_test.score(null, logit).pvalue
        except BetaLinkError:
            return None
        lower, upper = self.shape_limits(role, LEVEL)
        is_outside = ((centres < lower) | (centres > upper)).any()
        if not logit.estimate.converged or (is_outside if np.isnan(pvalue) else pvalue < LEVEL):
            return None
        return self.related(logit.likelihood, logit.estimate)

    # What must be said of it.

    @property
    def notes(self) -> list[str]:
        likelihood, estimate = self.likelihood, self.estimate
        if not estimate.converged:
            return verdicts.not_converged(likelihood, estimate)
        return [
            *verdicts.shapes_at_limits(likelihood, estimate, self.for_errors),
            *verdicts.pinned_shapes(likelihood, estimate),
            *verdicts.no_dispersion(likelihood, estimate),
            *verdicts.all_in_series(likelihood, estimate),
            *verdicts.at_infinity(likelihood, estimate),
            *verdicts.components_on_bounds(likelihood, estimate),
            *[verdicts.UNCORRECTED] * (self.recipe.is_rough and not self.recipe.is_from_0_1),
            *verdicts.blurred_unidentified(self._placed_by_priors),
            *self.sandwich_doubts,
            *verdicts.singular(likelihood, self.root, self.recipe.cov_type),
        ]

    def announce(self) -> None:
        """One warning of each kind that the user must act on."""
        verdicts.announce(self.likelihood, self.estimate, self.root, self.recipe.cov_type)
        for doubt in self.sandwich_doubts:
            warn(doubt, InferenceWarning)

    @cached_property
    def sandwich_doubts(self) -> list[str]:
        if self.clusters is None:
            return []
        return self.clusters.doubts(
            self.problem.labels, self.problem.source.index, self.recipe.groups
        )

    @cached_property
    def undetermined(self) -> list[str]:
        """The λ whose intervals run from the logit to their upper limits."""
        layout, found = self.likelihood.layout, []
        for role in self.scales:
            at, (lower, upper) = layout.in_theta[role].shapes, self.shape_limits(role, LEVEL)
            for i, low, high, centre in zip(
                range(at.start, at.stop), lower, upper, self.centres(role), strict=True
            ):
                is_open = (
                    np.isclose(high, layout.limits(i)[1] ** layout.powers[i]) and low <= centre
                )
                if is_open and self.link_status[layout.labels[i]] not in (*LIMITS, *PINNED):
                    found.append(layout.labels[i])
        return found

    @cached_property
    def _placed_by_priors(self) -> list[str]:
        has_priors = self.recipe.estimator is REGULARISED
        return unidentified_labels(self.likelihood, self.estimate.theta) if has_priors else []
