"""A point estimate with its covariance, and all that can be asked of it: what a `Fit` shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, check_alpha, warn
from bayesbetalink.estimands.link_curve import LinkCurve
from bayesbetalink.estimands.parameters import BoundedParameters, Parameters
from bayesbetalink.estimands.student import Freedom, Student
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.estimators.mle import (
    diagnostics,
    intervals,
    profile,
    robust,
    small_sample,
    statistics,
    verdicts,
)
from bayesbetalink.estimators.mle.covariance import ROBUST, covariance_root
from bayesbetalink.estimators.mle.estimate import (
    MAX_STEPS,
    Estimate,
    link_status,
    maximise,
    unidentified_shapes,
)
from bayesbetalink.estimators.mle.hypotheses import StateNull
from bayesbetalink.estimators.mle.laplace_errors import LaplaceEffects
from bayesbetalink.estimators.mle.recipe import MLE, REGULARISED, REML, Recipe
from bayesbetalink.likelihood.groups.marginal import Marginal
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import Logit
from bayesbetalink.tables import also_noted, noted


@dataclass(frozen=True, eq=False)
class Fitted:
    problem: Problem
    estimate: Estimate
    #: cov(θ) = root·rootᵀ.
    root: np.ndarray
    recipe: Recipe
    #: How uncertain that covariance is. Only REML allows for it.
    freedom: Freedom | None = None

    @classmethod
    def of(cls, problem: Problem, recipe: Recipe, max_steps: int = MAX_STEPS) -> "Fitted":
        """By maximum likelihood, or by REML if the recipe says so."""
        likelihood = problem.likelihood
        if recipe.estimator is not REML:
            estimate = maximise(likelihood, max_steps)
            root = covariance_root(likelihood, estimate, recipe.cov_type, recipe.groups)
            return cls(problem, estimate, root, recipe)
        estimate = maximise(replace(likelihood, is_restricted=True), max_steps)
        root, freedom = small_sample.uncertainty(likelihood, estimate)
        return cls(problem, estimate, root, recipe, freedom)

    def by_likelihood(self) -> "Fitted":
        """The MLE of the same model."""
        return self.of(self.problem, self.recipe._replace(estimator=MLE))

    @property
    def is_reml(self) -> bool:
        return self.recipe.estimator is REML

    @cached_property
    def likelihood(self) -> Likelihood:
        likelihood = self.problem.likelihood.starting_at(self.estimate.effects)
        return replace(likelihood, is_restricted=True) if self.is_reml else likelihood

    @property
    def for_errors(self) -> Estimate:
        """The estimate, in which a λ is interior if the covariance allows for it."""
        if self.is_reml:
            return small_sample.unconditional(self.likelihood, self.estimate)
        return self.estimate

    @property
    def parameters(self) -> Parameters:
        kind = BoundedParameters if self.is_reml else Parameters
        return kind(self.likelihood.layout, self.for_errors.regular, self.estimate.infinite)

    @cached_property
    def is_too_narrow(self) -> bool:
        """Whether REML's intervals would be the ones to report."""
        if not self.recipe.estimator.is_mle or self.recipe.cov_type in ROBUST:
            return False
        return small_sample.is_too_narrow(self.likelihood, self.estimate, self.root)

    @property
    def loadings(self) -> np.ndarray:
        """L, such that the covariance of `params` is LᵀL."""
        return self.parameters.loadings(self.estimate.theta, self.root)

    @property
    def link_status(self) -> dict[str, str]:
        return link_status(self.likelihood, self.estimate)

    @property
    def df(self) -> int:
        """The number of parameters that the data identify."""
        return self.estimate.df - len(self._placed_by_priors)

    @cached_property
    def null_llf(self) -> float:
        """ℓ with no covariates in any submodel."""
        roles = self.likelihood.family.roles
        constant = self.problem.likelihood.on(self.likelihood.design.constant_in(roles))
        return maximise(constant.under(dict.fromkeys(roles, Logit()))).llf

    def maximum(self, what: str, *, reached: bool = False, or_reml: bool = False) -> Estimate:
        """The estimate, for work that needs it to be the MLE."""
        if reached and not self.estimate.converged:
            raise BetaLinkError(f"{what} needs a fit that converged. Hold λ or use fewer terms.")
        if (why := self.recipe.estimator.why_not_mle) and not (or_reml and self.is_reml):
            cure = self.recipe.estimator.cure
            raise BetaLinkError(f"{what} needs the MLE, and this estimate is {why}. {cure}")
        return self.estimate

    # What must be said of it.

    @cached_property
    def uncertainty(self) -> Wald:
        notes = verdicts.conditional(self.likelihood, self.for_errors)
        if self.recipe.estimator is REGULARISED:
            notes.append(f"The estimate is {REGULARISED.why_not_mle}, and is not the MLE.")
        whole, effects = self.estimate.whole, None
        if isinstance(self.likelihood, Marginal):
            effects = LaplaceEffects(self.likelihood, whole, self.root)
        if self.freedom is not None:
            return Student(whole, self.root, tuple(notes), effects, freedom=self.freedom)
        return Wald(whole, self.root, (*notes, *self._sandwich_doubts), effects)

    @property
    def notes(self) -> list[str]:
        likelihood, estimate = self.likelihood, self.estimate
        return [
            *verdicts.not_converged(likelihood, estimate),
            *verdicts.shapes_at_limits(likelihood, estimate, self.for_errors),
            *verdicts.at_infinity(likelihood, estimate),
            *verdicts.spreads_on_bounds(likelihood, estimate),
            *verdicts.conditional(
                likelihood, self.for_errors._replace(converged=True, singular={})
            ),
            *verdicts.blurred_unidentified(self._placed_by_priors),
            *self._sandwich_doubts,
            *verdicts.singular(likelihood, self.root, self.recipe.cov_type),
        ]

    def announce(self) -> None:
        """One warning of each kind that applies."""
        verdicts.announce(
            self.likelihood, self.estimate, self.for_errors, self.root, self.recipe.cov_type
        )
        for doubt in self._sandwich_doubts:
            warn(doubt, InferenceWarning)

    @cached_property
    def _sandwich_doubts(self) -> list[str]:
        return robust.doubts(self.problem, self.estimate, self.recipe.cov_type, self.recipe.groups)

    @cached_property
    def _placed_by_priors(self) -> list[str]:
        has_priors = self.recipe.estimator is REGULARISED
        return unidentified_shapes(self.likelihood, self.estimate.theta) if has_priors else []

    def _likelihood_notes(self, subject: str) -> list[str]:
        held = verdicts.held_unidentified(self.likelihood, self.estimate)
        return held + robust.ignoring_sandwich(subject, self.recipe.cov_type)

    # Questions.

    def conf_int(self, alpha: float, method: str, names: Sequence[str] | None) -> pd.DataFrame:
        chosen = intervals.check(self.likelihood, alpha, method, names)
        wald = self.uncertainty.table([self.parameters], alpha, ("lower", "upper")).loc[chosen]
        if method == "wald":
            return wald
        estimate = self.maximum("A profile interval", reached=True)
        if self.recipe.groups is not None:
            return _withheld(wald, "A profile interval", "Use method='wald', or bootstrap().")
        table = intervals.by_profile(self.likelihood, estimate, chosen, alpha)
        return also_noted(table, self._likelihood_notes("Profile intervals take"))

    def test(self, state: StateNull, what: str = "A test") -> pd.DataFrame:
        self.maximum(what)
        table = self.quiet_test(state, statistics.NAMES)
        if doubts := table.attrs.pop("doubts"):
            warn(" ".join(doubts), InferenceWarning)
        return table

    def quiet_test(self, state: StateNull, shown: Sequence[str]) -> pd.DataFrame:
        null = state(self.likelihood, self.estimate)
        table = statistics.table(null, self.recipe.cov_type, self.recipe.groups, shown)
        return also_noted(table, self._sandwich_doubts)

    def profile(self, name: str, values: Any) -> pd.DataFrame:
        table = profile.profile(self.likelihood, self.maximum("A profile"), name, values)
        is_shape = name in self.link_status  # and so is not held in its own profile
        notes = [] if is_shape else self._likelihood_notes("The profile takes")
        if self.recipe.groups is not None:
            notes.append(robust.ignoring_clusters("Limits read off it", "Use conf_int()."))
        return also_noted(table, notes)

    def envelope(self, n: int, kind: str, alpha: float, **run: Any) -> pd.DataFrame:
        likelihood, theta = self.likelihood, self.estimate.theta
        if self.recipe.estimator is REGULARISED:  # under ℓ alone, a refit's λ may run away
            shapes = likelihood.layout.shapes
            likelihood = likelihood.holding(dict(enumerate(theta[shapes], shapes.start)))
            theta = theta[: shapes.start]
        index = self.problem.source.index
        frame = diagnostics.envelope(likelihood, theta, index, n, kind, alpha, **run)
        if self.recipe.groups is not None:
            return _withheld(frame, "The envelope", "Compare `observed` with `mean` alone.")
        return also_noted(frame, verdicts.not_converged(self.likelihood, self.estimate))

    def link_curve(self, name: str, alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        submodel, recipe = self.likelihood.submodel(self.problem.role(name)), self.recipe
        has_profile = self.estimate.converged and recipe.estimator.is_mle and recipe.groups is None
        limits = self.conf_int(alpha, "profile" if has_profile else "wald", submodel.shape_labels)
        plausible = intervals.shapes_within(submodel, limits)
        curve = LinkCurve(self.likelihood, submodel.role, self.estimate.whole, plausible)
        return curve.table(self.uncertainty, alpha)


def _withheld(frame: pd.DataFrame, what: str, instead: str) -> pd.DataFrame:
    """The frame with no limits, since they would ignore the fit's clusters."""
    why = robust.ignoring_clusters(what, instead)
    warn(why, InferenceWarning)
    return noted(frame.assign(lower=np.nan, upper=np.nan), **frame.attrs | {"notes": [why]})
