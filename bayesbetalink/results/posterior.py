"""The result of `BetaModel.sample`."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..bayes import checks, compat, evidence, health, inference_data, loo
from ..bayes.anchors import Anchors
from ..bayes.sampling import Chains, Settings
from ..bayes.specification import Specification
from ..effects.link_curve import link_curve
from ..effects.uncertainty import Draws
from ..errors import SamplingWarning, check_alpha
from ..parallel import Seed, generator
from ..tables import noted
from . import posterior_reports
from .effects import Effects
from .fit import Fit
from .link_evidence import LinkEvidence
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..model import BetaModel


class Posterior(Effects):
    """Draws from the posterior. `BetaModel.sample` and `load` make these.

    Estimates are posterior medians and intervals are equal-tailed. A method that simulates gives
    the same result each time, unless it is given a `random_seed` of its own.
    """

    def __init__(
        self,
        model: BetaModel,
        specification: Specification,
        settings: Settings,
        chains: Chains,
        seed: int,
    ) -> None:
        self.model, self._specification, self._settings = model, specification, settings
        self._chains, self._seed = chains, seed

    def __repr__(self) -> str:
        chains, draws, _ = self._chains.params.shape
        return (
            f"<Posterior of {self.model._description}: {chains} × {draws:,} draws. See summary().>"
        )

    @property
    def _spread(self) -> Draws:
        notes = tuple(text for text, kind in self._problems if kind is SamplingWarning)
        return Draws(self._chains.flat**self.model._likelihood.powers, notes=notes)

    def _rng(self, random_seed: Seed) -> np.random.Generator:
        return generator(self._seed if random_seed is None else random_seed)

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return health.convergence(self._chains.params).set_axis(self.model._labels)

    @cached_property
    def _problems(self) -> list[tuple[str, Any]]:
        return health.problems(self._specification, self._chains, self._convergence)

    @cached_property
    def idata(self) -> Any:
        """What ArviZ takes: an `InferenceData` under ArviZ 0, and a `DataTree` under ArviZ 1.

        It holds `posterior`, `sample_stats`, `log_likelihood`, `posterior_predictive` and
        `observed_data`. Beside `beta`, `gamma` and λ, the posterior has the standardised variables
        that PyMC needs. Building it takes 16 bytes for each draw of each observation.
        """
        return inference_data.of_posterior(
            self.model._source, self._specification, self._chains, self._seed
        )

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each parameter, and a row for each draw, chain after chain."""
        return noted(pd.DataFrame(self._chains.flat, columns=self.model._labels, copy=True))

    @property
    def anchors(self) -> Anchors:
        """The prior's anchors and whitening, to pass as `anchors=` for the same prior elsewhere."""
        return self._specification.anchors

    def summary(self, alpha: float = 0.05) -> Summary:
        """Mean, sd, median, interval, ESS and R̂, with the priors and every warning."""
        return posterior_reports.summary(self, alpha)

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        interval: str | None = "credible",
        *,
        q: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `Fit.predict`, with a credible interval by default."""
        return super().predict(new, kind, interval, q=q, alpha=alpha)

    def sample_predictive(self, *, random_seed: Seed = None) -> pd.DataFrame:
        """A simulated response for each draw: a row a draw, and a column an observation."""
        source = self.model._source
        unit = inference_data.replicates(
            self.model._likelihood, self._chains.flat, self._rng(random_seed)
        )
        return noted(pd.DataFrame(source.scale.draws_to_user(unit), columns=self._observations))

    @property
    def _observations(self) -> pd.Index:
        return self.model._source.index[self.model._source.design.repeats]

    def loo(
        self,
        *,
        refit: bool = False,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Any:
        """Leave-one-out cross-validation, as ArviZ's `ELPDData`, of y on the scale (0, 1).

        Parameters
        ----------
        refit
            Sample again without each observation whose Pareto k is too high, under the same prior.
            Its k is then reported as 0, unless that refit fails a check that `sample` makes.
            Otherwise such observations give a warning.
        random_seed, n_jobs, progressbar
            For the refits.
        """
        result = loo.psis(self.idata)
        high = loo.unreliable(result)
        if not (refit and high.size):
            loo.warn_of_high_k(result, self._observations)
            return result
        seed = int(self._rng(random_seed).integers(2**63))
        exact, troubles = loo.exact(
            self._specification, self._settings, high, seed, n_jobs, progressbar
        )
        loo.warn_of_refits(troubles, self._observations[high])
        return compat.with_exact_rows(
            result, high, exact, np.array([not each for each in troubles])
        )

    def loo_pit(self) -> pd.Series:
        """Each observation's place in its leave-one-out prediction; uniform if the model holds."""
        loo.warn_of_high_k(loo.psis(self.idata), self._observations)
        return pd.Series(compat.loo_pit(self.idata), self._observations, name="loo_pit")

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
        model, rng = self.model, self._rng(random_seed)
        return noted(
            checks.envelope(
                model._source, model._likelihood, self._chains.flat, kind, along, alpha, rng
            ),
            self._spread.caveats(alpha),
        )

    def predictive_pvalues(
        self, statistics: checks.Statistics | None = None, *, random_seed: Seed = None
    ) -> pd.DataFrame:
        """How often a replicate's statistic is at least the data's; near 0 or 1 is a misfit.

        `statistics` maps names to functions of y. By default they are the mean, sd, skewness,
        minimum, maximum and the χ² discrepancy.
        """
        model, rng = self.model, self._rng(random_seed)
        return noted(
            checks.p_values(model._source, model._likelihood, self._chains.flat, statistics, rng),
            self._spread.notes,
        )

    def link_evidence(
        self, *, random_seed: Seed = None, n_jobs: int | None = None, progressbar: bool = True
    ) -> LinkEvidence:
        """Is the flexible link worth it? λ against its prior, Bayes factors, and sensitivity.

        The Bayes factors come from bridge sampling. Up to seven more posteriors are sampled.
        """
        own, factors, sensitivity = evidence.assess(
            self._specification,
            self._chains,
            self._settings,
            self._rng(random_seed),
            n_jobs=n_jobs,
            progressbar=progressbar,
        )
        return LinkEvidence(noted(own.prior), noted(own.posterior), factors, sensitivity)

    def compare_mle(self, fit: Fit | None = None, *, alpha: float = 0.05) -> Summary:
        """The MLE and its Wald interval beside the posterior, a row a parameter.

        `shift` is the median less the MLE, in posterior standard deviations, and `sd_ratio` is sd
        over se. `disagree` marks a shift above 0.75, a ratio outside 2/3 to 3/2, or a missing se.
        Without `fit`, the model is fitted.
        """
        return posterior_reports.beside_mle(self, self.model.fit() if fit is None else fit, alpha)

    def link_curve(self, submodel: str = "mean", *, alpha: float = 0.05) -> pd.DataFrame:
        """The link over the fitted range, scaled to touch the logit at the mean, with its band."""
        check_alpha(alpha)
        likelihood, part, theta = (
            self.model._likelihood,
            self.model._part(submodel),
            self._spread.theta,
        )
        return link_curve(
            likelihood,
            part,
            posterior_reports.central_draw(theta),
            theta[:, likelihood.in_theta[part][1]],
            alpha,
        )

    def plot_link(
        self, submodel: str = "mean", *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `link_curve` against the logit."""
        from ..plots import links

        return links.fitted(self.link_curve(submodel, alpha=alpha), alpha, ax)

    def plot_envelope(
        self,
        kind: str = "residuals",
        *,
        along: str | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `envelope`."""
        from ..plots import checks as plots

        frame = self.envelope(kind, along=along, **options)
        if along is not None:
            return plots.along(frame, along, self.model._source.response_name, ax)
        return plots.half_normal(frame, ax) if kind == "residuals" else plots.ecdf(frame, ax)

    def plot_loo_pit(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw the ECDF of `loo_pit` less the uniform's, with a simultaneous band."""
        from ..plots import checks as plots

        check_alpha(alpha)
        return plots.uniformity(self.loo_pit(), alpha, ax)

    def plot_compare_mle(
        self, fit: Fit | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `compare_mle`, with each parameter in its own posterior standard deviations."""
        from ..plots import parameters

        return parameters.mle_and_posterior(self.compare_mle(fit, alpha=alpha), alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the priors, the model and the columns that it uses to one file."""
        from ..storage.results import save_posterior

        save_posterior(self, path)
