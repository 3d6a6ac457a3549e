"""A point estimate with its covariance, and all that can be asked of it: what a `Fit` shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, check_alpha, warn
from bayesbetalink.estimands.link_curve import LinkCurve
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.estimators.mle import (
    diagnostics,
    intervals,
    profile,
    robust,
    statistics,
    verdicts,
)
from bayesbetalink.estimators.mle.estimate import (
    Estimate,
    link_status,
    maximise,
    unidentified_shapes,
)
from bayesbetalink.estimators.mle.hypotheses import StateNull
from bayesbetalink.estimators.mle.laplace_errors import LaplaceEffects
from bayesbetalink.estimators.mle.recipe import Recipe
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

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.problem.likelihood.starting_at(self.estimate.effects)

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.likelihood.layout, self.estimate.regular, self.estimate.infinite)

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
        constant = self.likelihood.on(self.likelihood.design.constant_in(roles))
        return maximise(constant.under(dict.fromkeys(roles, Logit()))).llf

    def maximum(self, what: str, *, reached: bool = False) -> Estimate:
        """The estimate, for work that needs it to be the MLE."""
        if reached and not self.estimate.converged:
            raise BetaLinkError(f"{what} needs a fit that converged. Hold λ or use fewer terms.")
        if why := self.recipe.estimator.why_not_mle:
            raise BetaLinkError(
                f"{what} needs the MLE, and this estimate is {why}. Use model.fit(), or "
                "model.sample() for inference under the priors."
            )
        return self.estimate

    # What must be said of it.

    @cached_property
    def uncertainty(self) -> Wald:
        notes = verdicts.conditional(self.likelihood, self.estimate)
        if why := self.recipe.estimator.why_not_mle:
            notes.append(f"The estimate is {why}, and is not the MLE.")
        whole, effects = self.estimate.whole, None
        if isinstance(self.likelihood, Marginal):
            effects = LaplaceEffects(self.likelihood, whole, self.root)
        return Wald(whole, self.root, (*notes, *self._sandwich_doubts), effects)

    @property
    def notes(self) -> list[str]:
        likelihood, estimate = self.likelihood, self.estimate
        return [
            *verdicts.not_converged(likelihood, estimate),
            *verdicts.shapes_at_limits(likelihood, estimate),
            *verdicts.at_infinity(likelihood, estimate),
            *verdicts.spreads_on_bounds(likelihood, estimate),
            *verdicts.conditional(likelihood, estimate._replace(converged=True, singular={})),
            *verdicts.blurred_unidentified(self._placed_by_priors),
            *self._sandwich_doubts,
            *verdicts.singular(likelihood, self.root, self.recipe.cov_type),
        ]

    def announce(self) -> None:
        """One warning of each kind that applies."""
        verdicts.announce(self.likelihood, self.estimate, self.root, self.recipe.cov_type)
        for doubt in self._sandwich_doubts:
            warn(doubt, InferenceWarning)

    @cached_property
    def _sandwich_doubts(self) -> list[str]:
        return robust.doubts(self.problem, self.estimate, self.recipe.cov_type, self.recipe.groups)

    @cached_property
    def _placed_by_priors(self) -> list[str]:
        is_mle = self.recipe.estimator.is_mle
        return [] if is_mle else unidentified_shapes(self.likelihood, self.estimate.theta)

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
        if (
            not self.recipe.estimator.is_mle
        ):  # the refits are by ℓ alone, under which λ may run away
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
