"""A fit's bootstrap: what a `Bootstrap` shows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.errors import InferenceWarning, warn
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Draws
from bayesbetalink.estimators.mle import robust, study, verdicts
from bayesbetalink.estimators.mle.estimate import UNIDENTIFIED
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.estimators.mle.hypotheses import StateNull
from bayesbetalink.estimators.mle.replicates import (
    refitting_task,
    resample_and_fit,
    with_effects_drawn,
)
from bayesbetalink.estimators.mle.simulation import rounding_notes
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.parallel import Seed, generator, replicate
from bayesbetalink.tables import also_noted, noted

_STUCK = (
    "Every sample repeats the pattern that made a coefficient of the fit infinite, so intervals "
    "that rest on it are too narrow. Use its profile interval, or model.sample()."
)
_MISSING_LEVEL = (
    "A sample fails if it lacks a level: merge those that lie in few clusters. Or hold or bound λ."
)


@dataclass(frozen=True, eq=False)
class Resampled:
    fitted: Fitted
    #: The θ of each refit that converged, of `n`.
    uncertainty: Draws
    #: The same with the coefficients that have no finite value, for tables of the parameters.
    shown: Draws
    n: int
    status_shares: pd.DataFrame
    #: The options of `replicate`, with which a test simulates as many samples again.
    run: dict[str, Any]

    @classmethod
    def of(cls, fitted: Fitted, n: int, random_seed: Seed, **run: Any) -> Self:
        estimate = fitted.maximum("The bootstrap", reached=True, or_reml=True)
        likelihood = fitted.likelihood
        run["random_seed"] = int(generator(random_seed).integers(2**63))
        groups = fitted.recipe.groups
        likelihood.design.check_room_for_effects(n)
        if groups is None:
            task = refitting_task(likelihood, estimate.theta, from_truth=True)
            task = partial(with_effects_drawn, task, likelihood)
            kept, notes = study.finished(replicate(task, n, "Bootstrap", **run), "the bootstrap")
            notes += rounding_notes(likelihood, estimate.theta)
            notes += robust.ignoring_sandwich("The bootstrap takes", fitted.recipe.cov_type)
        else:
            task = partial(resample_and_fit, likelihood, estimate.theta, groups)
            refits = replicate(task, n, "Bootstrap", **run)
            kept, notes = study.finished(refits, "the bootstrap of clusters", _MISSING_LEVEL)
            notes.append(f"The bootstrap resamples the fit's {groups.max() + 1} clusters.")
        shares = study.status_shares(likelihood, kept, n)
        notes += study.at_limits(shares) + verdicts.held_unidentified(likelihood, estimate)
        notes += study.at_infinity(likelihood, kept) + [_STUCK] * bool(estimate.infinite)
        notes += study.on_bounds(likelihood, kept)
        draws = Draws(np.array([each.theta for each in kept]), estimate.whole, tuple(notes))
        shown = replace(draws, theta=np.array([each.shown for each in kept]))
        return cls(fitted, draws, shown, n, shares, run)

    @property
    def problem(self) -> Problem:
        return self.fitted.problem

    @property
    def parameters(self) -> Parameters:
        idle = self.status_shares.index[self.status_shares[UNIDENTIFIED] > 0]
        return Parameters(self.problem.likelihood.layout, ~self.problem.labels.isin(idle))

    def test(self, state: StateNull) -> pd.DataFrame:
        fitted, recipe = self.fitted, self.fitted.recipe
        fitted.maximum("A bootstrap test")
        if recipe.groups is None:
            table = study.bootstrap_test(
                fitted.likelihood, fitted.estimate, state, self.n, **self.run
            )
            return also_noted(table, robust.ignoring_sandwich("These tests take", recipe.cov_type))
        why = robust.ignoring_clusters(
            "Samples simulated under the null", "Use the fit's own test."
        )
        warn(why, InferenceWarning)
        return noted(fitted.test(state).assign(pvalue=np.nan, samples=0), [why], failed=0)
