"""The result of `BetaModel.sample`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesbetalink.bayes.checks import evidence, predictive
from bayesbetalink.bayes.posterior import Sampled
from bayesbetalink.bayes.priors.anchors import Anchors
from bayesbetalink.errors import check_alpha
from bayesbetalink.estimands.new_rows import PredictionRequest
from bayesbetalink.parallel import Seed
from bayesbetalink.results import posterior_reports
from bayesbetalink.results.drawn import DrawnResult
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.link_evidence import LinkEvidence
from bayesbetalink.results.manuscript import Tabulated
from bayesbetalink.results.side_by_side import SideBySide, beside_mle
from bayesbetalink.results.summary import Summary
from bayesbetalink.tables import also_noted, noted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Posterior(DrawnResult[Sampled], Tabulated):
    """Draws from the posterior. `BetaModel.sample` and `load` make these.

    Estimates are posterior medians and intervals are equal-tailed. A method that simulates gives
    the same result each time, unless it is given a `random_seed` of its own.
    """

    def __repr__(self) -> str:
        description = self._record.problem.description
        chains, draws, _ = self._record.chains.params.shape
        return f"<Posterior of {description}: {chains} × {draws:,} draws. See summary().>"

    @property
    def idata(self) -> Any:
        """What ArviZ takes: an `InferenceData` under ArviZ 0, and a `DataTree` under ArviZ 1.

        It holds `posterior`, `sample_stats`, `log_likelihood`, `posterior_predictive`,
        `observed_data`, `prior` and `log_prior`. Beside `beta`, `gamma` and λ, the draws have every
        free variable of `to_pymc`. Building it takes 16 bytes for each draw of each observation.
        """
        return self._record.idata

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each parameter, and a row for each draw, chain after chain."""
        flat, labels = self._record.chains.flat, self._record.problem.labels
        return noted(pd.DataFrame(flat[:, : len(labels)], None, labels, copy=True))

    @property
    def anchors(self) -> Anchors:
        """The prior's anchors and whitening, to pass as `anchors=` for the same prior elsewhere."""
        return self._record.specification.anchors

    def summary(self, alpha: float = 0.05) -> Summary:
        """Mean, sd, median, interval, ESS and R̂, with the priors and every warning."""
        return posterior_reports.summary(self._record, alpha)

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        interval: str | None = "credible",
        *,
        q: float | None = None,
        alpha: float = 0.05,
        group_effects: str = "estimated",
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.predict`, with a credible interval by default.

        `draws=True` gives instead a row for each draw, and a column for each row of `new`.
        """
        return self._predict(new, PredictionRequest(kind, interval, q, alpha, group_effects), draws)

    def sample_predictive(
        self, new: Any = None, *, group_effects: str = "estimated", random_seed: Seed = None
    ) -> pd.DataFrame:
        """A simulated response for each draw, in each row of `new` or for each observation.

        The frame has a row for each draw. `group_effects` is as in `predict`. Where that averages,
        this draws new groups, and the rows of one level share theirs.
        """
        record = self._record
        return also_noted(
            record.replicates(new, group_effects, random_seed), record.uncertainty.notes
        )

    def loo(
        self,
        *,
        leave_out: Any = None,
        refit: bool | str = "auto",
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Any:
        """Leave-one-out cross-validation, as ArviZ's `ELPDData`, of y on the scale (0, 1).

        Parameters
        ----------
        leave_out
            `"row"` by default, which with group terms scores new rows of the fitted groups. Or any
            column's name, a group term's, or a label for each row, to leave out those levels whole
            and score new groups. The result's `notes` say which, and what was refitted.
        refit
            Importance sampling fails for a row or group whose Pareto k is too high, or that holds
            all the data on some group's effects. `"auto"` samples again without each, under the
            same prior, or if they are more than ten, without each of ten folds of them. True gives
            each its own refit, and False only warns. After a refit k is reported as 0, unless it
            fails a check that `sample` makes. Refits are kept, so a second call samples nothing.
        random_seed, n_jobs, progressbar
            For the refits.
        """
        return self._record.loo(leave_out, refit, random_seed, n_jobs, progressbar)

    def loo_pit(
        self,
        *,
        refit: bool | str = "auto",
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.Series:
        """Each observation's place in its leave-one-out prediction; uniform if the model holds.

        One at a mass gets a place in it at random, from `random_seed`. The other arguments are as
        in `loo`, whose refits it shares.
        """
        return self._record.loo_pit(refit, random_seed, n_jobs, progressbar)

    def envelope(
        self,
        kind: str = "residuals",
        *,
        along: str | None = None,
        alpha: float = 0.05,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """The data as `observed`, beside the `lower`, `mean` and `upper` of their replicates.

        Parameters
        ----------
        kind
            `"residuals"` for the sorted absolute quantile residuals against half-normal scores;
            `observed` is their posterior median. `"ecdf"` for the response's distribution.
        along
            A column: gives instead each observation's predictive band, sorted by its `value`.
        alpha
            One minus the level of the pointwise band.
        random_seed
            For the replicates, of which up to 1,000 are drawn.
        """
        record, rng = self._record, self._record.rng(random_seed)
        frame = predictive.envelope(record.problem, record.chains.flat, kind, along, alpha, rng)
        return noted(frame, record.uncertainty.caveats(alpha))

    def predictive_pvalues(
        self, statistics: predictive.Statistics | None = None, *, random_seed: Seed = None
    ) -> pd.DataFrame:
        """How often a replicate's statistic is at least the data's; near 0 or 1 is a misfit.

        `statistics` maps names to functions of y. By default they are the mean, sd, skewness,
        minimum, maximum and the χ² discrepancy. The share at a mass replaces that extreme.
        """
        record, rng = self._record, self._record.rng(random_seed)
        frame = predictive.p_values(record.problem, record.chains.flat, statistics, rng)
        return noted(frame, record.uncertainty.notes)

    def link_evidence(
        self, *, random_seed: Seed = None, n_jobs: int | None = None, progressbar: bool = True
    ) -> LinkEvidence:
        """Is the flexible link worth it? λ against its prior, Bayes factors, and sensitivity.

        The Bayes factors come from bridge sampling. Up to seven more posteriors are sampled.
        """
        record, rng = self._record, self._record.rng(random_seed)
        own, factors, sensitivity = evidence.assess(
            record.specification, record.chains, record.settings, rng, n_jobs, progressbar
        )
        return LinkEvidence(noted(own.prior), noted(own.posterior), factors, sensitivity)

    def compare_mle(
        self, fit: Fit | None = None, *, alpha: float = 0.05, group_effects: str = "auto"
    ) -> SideBySide:
        """The MLE and its Wald interval beside the posterior, a row a parameter.

        `shift` is the median less the MLE, in posterior standard deviations, and `sd_ratio` is sd
        over se. `disagree` marks a shift above 0.75, a ratio outside 2/3 to 3/2, or a missing se.
        Coefficients change scale with λ, so one is marked only if it still differs with the draws
        expressed under the fit's λ. The table's `impacts` compares the average impacts in the same
        way, with `group_effects` as in `impact`.

        Without `fit`, the MLE is found. A REML fit's columns have `reml` in place of `mle`.
        """
        fit = self.model.fit("mle") if fit is None else fit
        return beside_mle(self._record, fit, alpha, group_effects)

    def link_curve(self, submodel: str = "mean", *, alpha: float = 0.05) -> pd.DataFrame:
        """The link over the fitted range, scaled to touch the logit at the mean, with its band."""
        return self._record.link_curve(submodel, alpha)

    def plot_link(
        self, submodel: str = "mean", *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `link_curve` against the logit."""
        from bayesbetalink.plots import link_shapes

        return link_shapes.fitted(self.link_curve(submodel, alpha=alpha), alpha, ax)

    def plot_envelope(
        self,
        kind: str = "residuals",
        *,
        along: str | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `envelope`."""
        from bayesbetalink.plots import envelopes

        frame = self.envelope(kind, along=along, **options)
        if along is not None:
            return envelopes.along(frame, along, self._source.response_name, ax)
        return (
            envelopes.half_normal(frame, ax) if kind == "residuals" else envelopes.ecdf(frame, ax)
        )

    def plot_loo_pit(self, *, alpha: float = 0.05, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the ECDF of `loo_pit` less the uniform's, with a simultaneous band."""
        from bayesbetalink.plots import envelopes

        check_alpha(alpha)
        return envelopes.uniformity(self.loo_pit(**options), alpha, ax)

    def plot_compare_mle(
        self, fit: Fit | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `compare_mle`, with each parameter in its own posterior standard deviations."""
        from bayesbetalink.plots import estimates

        return estimates.mle_and_posterior(self.compare_mle(fit, alpha=alpha), alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the priors, the model and the columns that it uses to one file."""
        from bayesbetalink.storage import records

        records.write(self._record, path)
