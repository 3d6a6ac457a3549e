"""A fit's bootstrap: what a `Bootstrap` shows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, check_count, warn
from bayesbetalink.estimands.bootstrap_t import Calibrated, Refits
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Draws
from bayesbetalink.frequentist import sandwich
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests import statistics
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import StateNull
from bayesbetalink.frequentist.inference import coefficients
from bayesbetalink.frequentist.optimise.maximise import pinned
from bayesbetalink.frequentist.resampling import study
from bayesbetalink.frequentist.resampling.replicates import (
    refitting_task,
    resample_and_fit,
    with_effects_drawn,
)
from bayesbetalink.frequentist.resampling.simulation import rounding_notes
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.estimate import HELD, PINNED, STATUSES, UNIDENTIFIED
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import check_room
from bayesbetalink.parallel import Seed, Task, generator, one_by_one, replicate
from bayesbetalink.tables import also_noted, noted

_MISSING_LEVEL = "A sample fails if it lacks a level: merge those that lie in few clusters."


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
        fitted.check_without_priors("The bootstrap")
        fitted.likelihood.design.check_not_a_survey("This bootstrap", "Use the fit's own errors.")
        if not (estimate := fitted.estimate).converged:
            raise BetaLinkError(
                f"The bootstrap needs a fit that converged. {simplify(fitted.likelihood)}"
            )
        likelihood: Any = pinned(fitted.likelihood, estimate)
        run["random_seed"] = int(generator(random_seed).integers(2**63))
        groups = fitted.recipe.groups
        likelihood.design.check_room_for_effects(n)
        check_count("The number of samples", n, least=2)
        check_room(n * fitted.root.size, f"Keeping {n:,} refits", "Ask for fewer.")
        if groups is None:
            task = refitting_task(likelihood, estimate.theta, from_truth=True)
            refits = replicate(with_effects_drawn(task, likelihood), n, "Bootstrap", **run)
            kept, notes = study.finished(refits, "the bootstrap", simplify(likelihood))
            notes += rounding_notes(likelihood, estimate.theta)
            notes += sandwich.ignoring_sandwich("The bootstrap takes", fitted.recipe.cov_type)
        else:
            one = partial(resample_and_fit, likelihood, estimate.theta, groups.codes)
            refits = replicate(Task(partial(one_by_one, one)), n, "Bootstrap", **run)
            kept, notes = study.finished(refits, "the bootstrap of clusters", _MISSING_LEVEL)
            notes.append(f"The bootstrap resamples the fit's {groups.size} clusters.")
        shares = study.status_shares(likelihood, kept, n)
        if held := [label for label, status in fitted.link_status.items() if status == HELD]:
            shares.insert(len(STATUSES), HELD, shares[UNIDENTIFIED] * shares.index.isin(held))
            shares[UNIDENTIFIED] -= shares[HELD]
        if not fitted.is_reml:
            notes += study.at_limits(shares) + study.on_bounds(likelihood, kept)
        notes += study.at_infinity(likelihood, kept)
        wald, theta = fitted.uncertainty, np.array([each.theta for each in kept])
        roots = [each.root for each in kept]
        calibrated = Calibrated(
            wald.theta, wald.root, (), wald.effects, inward=wald.inward, refits=theta, roots=roots
        )
        draws = Refits(theta, estimate.theta_u, tuple(notes), calibrated=calibrated)
        shown = replace(draws, theta=np.array([each.shown for each in kept]))
        return cls(fitted, draws, shown, n, shares, run)

    @property
    def problem(self) -> Problem:
        return self.fitted.problem

    @property
    def parameters(self) -> Parameters:
        shares = self.status_shares.filter(PINNED).sum(axis=1)
        regular = ~self.problem.labels.isin(shares.index[shares > 0])
        return replace(coefficients.parameters(self.fitted), regular=regular, infinite={})

    def conf_int(self, alpha: float) -> pd.DataFrame:
        table = self.shown.table([self.parameters], alpha, ["lower", "upper"])
        layout = self.problem.likelihood.layout
        low, high = np.transpose([layout.limits(i) for i in range(layout.size)])
        return table.assign(lower=table["lower"].clip(low), upper=table["upper"].clip(None, high))

    def by_likelihood(self) -> Self:
        """For tests, which take only the fit and the options, and simulate samples of their own."""
        return replace(self, fitted=self.fitted.by_likelihood())

    def test(self, state: StateNull) -> pd.DataFrame:
        fitted, recipe = self.fitted, self.fitted.recipe
        if recipe.groups is None:
            table = study.bootstrap_test(
                fitted.likelihood, fitted.estimate, state, self.n, **self.run
            )
            return also_noted(
                table, sandwich.ignoring_sandwich("These tests take", recipe.cov_type)
            )
        why = sandwich.ignoring_clusters(
            "Samples simulated under the null", "Use the fit's own test."
        )
        warn(why, InferenceWarning)
        null = state(fitted.likelihood, fitted.estimate)
        table = statistics.tests(null, recipe.cov_type, recipe.groups, ()).table()
        return noted(table.assign(pvalue=np.nan, samples=0), [why], failed=0)
