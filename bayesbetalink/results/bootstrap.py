"""The result of `Fit.bootstrap`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..effects.uncertainty import Draws, central_interval
from ..errors import InferenceWarning, check_alpha, warn
from ..likelihood.joint import Likelihood
from ..mle import hypotheses, robust, statistics, study, verdicts
from ..mle.estimate import Estimate
from ..mle.replicates import refitting_task, resample_and_fit
from ..mle.simulation import rounding_notes
from ..parallel import Seed, generator, replicate
from ..tables import also_noted, noted
from .effects import Effects
from .reports import Recipe

if TYPE_CHECKING:
    from ..model import BetaModel

_MISSING_LEVEL = (
    "A sample fails if it lacks a level: merge those that lie in few clusters. Or hold or bound λ."
)


class Bootstrap(Effects):
    """Refits to responses simulated at an estimate, or to resampled clusters if the fit has them.

    Its intervals are percentile intervals.

    Attributes
    ----------
    params : pandas.DataFrame
        The estimates of each refit that converged.
    failed : int
        How many did not.
    link_status : pandas.DataFrame
        For each λ, the share of refits in each status.
    """

    def __init__(
        self,
        model: BetaModel,
        estimate: Estimate,
        n: int,
        random_seed: Seed,
        n_jobs: int | None,
        progressbar: bool,
        recipe: Recipe | None = None,
    ) -> None:
        self.model, self._estimate, self._n, self._recipe = model, estimate, n, recipe or Recipe()
        seed = int(generator(random_seed).integers(2**63))
        self._run = {"random_seed": seed, "n_jobs": n_jobs, "progressbar": progressbar}
        likelihood, groups = model._likelihood, self._recipe.groups
        if groups is None:
            task = refitting_task(likelihood, estimate.theta, from_truth=True)
            refits = replicate(task, n, "Bootstrap", **self._run)
            kept, notes = study.finished(refits, "the bootstrap")
            notes += rounding_notes(likelihood, estimate.theta)
            notes += robust.ignoring_sandwich("The bootstrap takes", self._recipe.cov_type)
        else:
            task = partial(resample_and_fit, likelihood, estimate.theta, groups)
            refits = replicate(task, n, "Bootstrap", **self._run)
            kept, notes = study.finished(refits, "the bootstrap of clusters", _MISSING_LEVEL)
            notes.append(f"The bootstrap resamples the fit's {groups.max() + 1} clusters.")
        self._theta = np.array([each.theta for each in kept])
        self.params = noted(
            pd.DataFrame(self._theta ** (1 / likelihood.powers), None, model._labels)
        )
        self.failed = n - len(kept)
        self.link_status = noted(study.status_shares(likelihood, kept, n))
        self._notes = notes + study.at_limits(self.link_status)
        self._notes += verdicts.held_unidentified(likelihood, estimate)

    def __repr__(self) -> str:
        return f"<Bootstrap of {self.model._description}: {self._n} refits, {self.failed} failed>"

    @property
    def _spread(self) -> Draws:
        return Draws(self._theta, self._estimate.theta, tuple(self._notes))

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each estimate over the refits; NaN for an unidentified λ."""
        return self.params.std().where(self._identified).rename("se")

    @property
    def _identified(self) -> np.ndarray:
        return ~self.params.columns.isin(
            self.link_status.index[self.link_status["unidentified"] > 0]
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals for the parameters, as `lower` and `upper`."""
        check_alpha(alpha)
        limits = np.where(self._identified, central_interval(self.params.to_numpy(), alpha), np.nan)
        return noted(
            pd.DataFrame(limits.T, self.params.columns, ["lower", "upper"]),
            self._spread.caveats(alpha),
        )

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        interval: str | None = "percentile",
        *,
        q: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `Fit.predict`, with a percentile interval by default."""
        return super().predict(new, kind, interval, q=q, alpha=alpha)

    def test(
        self, hypothesis: hypotheses.Hypothesis, *, hold_links: bool | str = False
    ) -> pd.DataFrame:
        """As `Fit.test`, with p-values from as many new samples, simulated under the null."""
        return self._test(partial(hypotheses.stated, hypothesis=hypothesis, hold_links=hold_links))

    def test_links(self, null: str | tuple[str | None, str | None] = "logit") -> pd.DataFrame:
        """As `Fit.test_links`, with bootstrap p-values."""
        return self.test(hypotheses.nested_links(self.model._likelihood, null))

    def reset(self) -> pd.DataFrame:
        """As `Fit.reset`, with bootstrap p-values."""
        return self._test(hypotheses.reset)

    def _test(self, state: Callable[[Likelihood, Estimate], hypotheses.Null]) -> pd.DataFrame:
        likelihood, recipe = self.model._likelihood, self._recipe
        if recipe.groups is None:
            table = study.bootstrap_test(likelihood, self._estimate, state, self._n, **self._run)
            return also_noted(table, robust.ignoring_sandwich("These tests take", recipe.cov_type))
        table = statistics.table(state(likelihood, self._estimate), "clustered", recipe.groups)
        why = robust.ignoring_clusters(
            "Samples simulated under the null", "Use the fit's own test."
        )
        warn(why, InferenceWarning)
        return noted(table.assign(pvalue=np.nan, samples=0), [why], failed=0)
