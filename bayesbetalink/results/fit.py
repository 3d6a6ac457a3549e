"""The result of `BetaModel.fit`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import check_alpha
from bayesbetalink.frequentist import residuals
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.inference import (
    intervals,
    maxima,
    questions,
    reml_tests,
    smooth_tests,
    term_tests,
)
from bayesbetalink.frequentist.inference.bootstrap import Resampled
from bayesbetalink.parallel import Seed
from bayesbetalink.results.bootstrap import Bootstrap
from bayesbetalink.results.manuscript import Tabulated
from bayesbetalink.results.reports import fit_summary
from bayesbetalink.results.result import Hypothesis, Result, plain
from bayesbetalink.results.summary import Summary
from bayesbetalink.tables import also_noted, noted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Result[Fitted], Tabulated):
    """A point estimate with its inference. `BetaModel.fit` and `load` make these.

    A REML fit, the default, answers from the MLE what only that defines: `llf` and the criteria,
    profiles, `check_maximum`, and a statistic that is asked for by name.

    Examples
    --------
    >>> print(round(fit.llf, 4), fit.link_status)
    96.7505 {'lambda_mu': 'interior'}
    """

    def __repr__(self) -> str:
        record = self._record
        noun = record.recipe.estimator.noun
        return f"<Fit of {record.problem.description}: the {noun}. See summary().>"

    def _by_label(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._record.problem.labels, name=name, copy=False)

    def _by_row(self, name: str, measure: Any, *arguments: Any) -> pd.Series:
        values = measure(self._record.likelihood, self._record.estimate.x, *arguments)
        return pd.Series(values, self._source.index, name=name)

    @property
    def params(self) -> pd.Series:
        """The estimates: β, γ, any masses' coefficients, any sds and correlations, then each λ."""
        return self._by_label(self._record.params, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A parameter that the others take as known has NaN."""
        name = "se, conditional on λ" if self._record.for_errors.at_a_limit else "se"
        return self._by_label(self._record.errors, name)

    @property
    def zvalues(self) -> pd.Series:
        """Estimate over standard error; NaN for a λ, a cut, an sd or a correlation.

        Under REML these are t. Where λ is free they allow for the coefficient's change of scale
        with it, as `conf_int` does, and so are not that ratio.
        """
        return reml_tests.of_parameters(self._record)[0].iloc[:, 0]

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `zvalues`."""
        return reml_tests.of_parameters(self._record)[0]["pvalue"]

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        loadings, labels = self._record.loadings, self._record.problem.labels
        covariance = pd.DataFrame(loadings.T @ loadings, labels, labels)
        return noted(covariance, self._record.uncertainty.notes)

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", *, names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as `lower` and `upper`.

        Parameters
        ----------
        alpha
            One minus the level.
        method
            `"wald"` for the fit's own, which leave out 0 exactly where `pvalues` is below `alpha`.
            `"profile"` for the values that the MLE's likelihood ratio does not reject.
            Where the data set no limit, that is ±inf, or 0 for a λ that cannot be negative.
        names
            The parameters wanted; all by default.

        Examples
        --------
        >>> fit.conf_int(method="profile", names=["lambda_mu"]).round(2)
                   lower  upper
        lambda_mu    4.2   10.0
        ...
        """
        return intervals.conf_int(self._record, alpha, method, names)

    @property
    def llf(self) -> float:
        """ℓ of y on the scale (0, 1). Under REML it is the MLE's, and NaN if there is none.

        With groups, only `method="mle"` leaves Laplace's error in it.
        """
        self._source.design.check_not_a_survey("ℓ, with AIC, BIC and R²,", "Use test_terms().")
        return self._record.llf

    @property
    def nobs(self) -> int:
        """The number of observations, weights counted."""
        return self._record.likelihood.design.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit ended at a stationary point, or at a limit of λ that it reports."""
        return bool(self._record.estimate.converged)

    @property
    def link_status(self) -> dict[str, str]:
        """For each λ: `interior`, `boundary`, `runaway`, `unidentified` or `held`."""
        return self._record.link_status

    def gaic(self, k: float) -> float:
        """−2ℓ + k·q, where q counts the parameters that the data identify."""
        return float(-2 * self.llf + k * self._record.df)

    @property
    def aic(self) -> float:
        """GAIC with k = 2."""
        return self.gaic(2)

    @property
    def bic(self) -> float:
        """GAIC with k = log n."""
        return self.gaic(np.log(self.nobs))

    @property
    def r2(self) -> float:
        """R²_G = 1 − exp(−2(ℓ − ℓ₀)/n), where ℓ₀ has constant mean and dispersion."""
        return float(-np.expm1(-2 * (self.llf - self._record.null_llf) / self.nobs))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Estimates, standard errors, tests and intervals, with whatever must be said of them."""
        return fit_summary(self, alpha)

    def test(self, hypothesis: Hypothesis, *, hold_links: bool | str = False) -> pd.DataFrame:
        """Test any hypothesis about the parameters.

        A REML fit gives the one test that suits it, with `df_denom`: Kenward and Roger's F as
        `wald`; for a λ, the `score` test; and for an sd or a correlation, the restricted `lr`.

        The MLE gives the likelihood ratio, Wald, score and gradient tests. On a boundary they are
        one-sided and follow a mixture of χ². A negative statistic is shown as it is and gets no
        p-value. The table says when either happens.

        Parameters
        ----------
        hypothesis
            Labels with their values under the null, or a list of labels or terms to hold at 0. Or
            linear equations, such as `"beta[x] = 2 * beta[z]"`, with commas between them. Or a
            smaller fit of the same rows, which must be nested in this one.
        hold_links
            Hold each λ that is not tested at its estimate, in both fits; or the one of this label.

        Examples
        --------
        >>> model.fit("mle").test({"lambda_mu": 1}).round(3)
                  statistic  df  pvalue
        lr           23.906   1  <0.001
        ...
        """
        return questions.test(self._record, plain(hypothesis), hold_links)

    def test_terms(
        self, statistic: str | None = None, *, hold_links: bool | str = False, type: int = 2
    ) -> pd.DataFrame:
        """Test each term of each submodel. No test depends on the factors' coding.

        Parameters
        ----------
        statistic
            By default REML's F; or the MLE's likelihood ratio, and with clusters its Wald test.
            Naming `"lr"`, `"wald"`, `"score"` or `"gradient"` gives that test of the MLE.
        hold_links
            As in `test`.
        type
            2 tests a term after all the others but those that contain it. 3 tests it at equal
            weights over the other factors' levels, with numbers at their means.

        Returns
        -------
        pandas.DataFrame
            `statistic`, `df` and `pvalue`, in rows such as `beta[a:b]` and `gamma[a]`. A free λ
            could take an interaction's place. So REML tests such a submodel under the logit, unless
            the data reject that; the MLE adds `logit_statistic` and `logit_pvalue`.

        Examples
        --------
        >>> logit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline, link="logit").fit()
        >>> logit.test_terms("lr").round(2)
                        statistic  df pvalue
        beta[C(batch)]      89.37   9  <0.01
        ...
        """
        return term_tests.table(self._record, statistic, hold_links, type)

    def smooths(self) -> pd.DataFrame:
        """Each smooth's effective degrees of freedom `edf`, with its `statistic` and `pvalue`.

        An edf of 1 is a straight line. The null is that the column has no effect; if the formula
        has it as a term too, as in `x + s(x)`, that the effect is straight.

        Examples
        --------
        >>> food = bbl.load_data("food")
        >>> curved = bbl.BetaModel("I(food / income) ~ s(income) + persons", food).fit()
        >>> curved.smooths().columns.tolist()
        ['edf', 'statistic', 'pvalue']
        """
        return smooth_tests.with_notes(self._record)

    def test_links(self, null: str | tuple[str | None, str | None] = "logit") -> pd.DataFrame:
        """Test that the links are a fixed one nested in them, or a pair (mean, dispersion).

        None in a pair leaves that submodel's λ free. The last note is the verdict, at 5%.
        """
        return questions.test_links(self._record, null)

    def reset(self) -> pd.DataFrame:
        """The paper's RESET: test η̂₁² as a covariate of both submodels, with each λ held."""
        return questions.reset(self._record)

    def residuals(self, kind: str | None = None, *, random_seed: Seed = None) -> pd.Series:
        """Residuals: `"weighted2"` (the paper's, and the default), `"ordinary"` or `"quantile"`.

        `"weighted2"` uses `leverage`, and is NaN in a row of leverage 1. `"pearson"` is another
        name for `"ordinary"`. With masses, counts or intervals `"weighted2"` is not defined, and
        the default is `"quantile"`. Those are spread at random over a row's probability: in one
        fixed way, unless `random_seed` is given. With group terms they are given a draw of the
        effects in the same way, and the other kinds allow for `leverage`, so that each has an sd
        of 1.
        """
        likelihood = self._record.likelihood
        kind, uniform = (
            residuals.chosen_kind(likelihood, kind),
            residuals.uniforms(likelihood, random_seed),
        )
        return self._by_row(kind, residuals.residuals, kind, uniform)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the paper's hat matrix, whose weights carry φ², and betareg's φ."""
        return self._by_row("leverage", lambda likelihood, x: likelihood.leverage(x))

    @property
    def cooks_distance(self) -> pd.Series:
        """The paper's Cook-like distance h/(1 − h)·r², which is not betareg's.

        With masses, r is the row's standardized score for the mean: it measures influence on β.
        """
        return self._by_row("cooks_distance", residuals.cooks_distance)

    def envelope(
        self,
        n: int = 199,
        *,
        kind: str | None = None,
        alpha: float = 0.05,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Sorted absolute residuals with their envelope from `n` refits to simulated responses.

        The columns are `score` (the paper's half-normal scores, not betareg's), `observed`,
        `lower`, `mean` and `upper`. `attrs["failed"]` counts the refits that failed. A regularised
        fit is refitted with λ held.
        """
        run = {"random_seed": random_seed, "n_jobs": n_jobs, "progressbar": progressbar}
        return intervals.envelope(self._record, n, kind, alpha, **run)

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The profile likelihood of a parameter: `value`, `llf`, and how each fit ended.

        Without `values`, a λ spans its bounds and a coefficient a fall of 5 in ℓ.

        Examples
        --------
        >>> fit.profile("lambda_mu", [1, 6]).round(3)
           value     llf  converged
        0    1.0  84.798       True
        1    6.0  96.649       True
        ...
        """
        return intervals.profile_of(self._record, name, values)

    def check_maximum(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Maximise from a grid of λ, and list the maxima found, highest first.

        `gain` is ℓ less the fit's. `spike` says whether most of it comes from a few rows on which
        σ collapses, and `spike_rows` names them. The fit itself does not change.
        """
        mle = self._record.maximum("check_maximum")
        run = {"n_jobs": n_jobs, "progressbar": progressbar}
        table = maxima.scan(mle.likelihood, mle.estimate, self._source.index, **run)
        return also_noted(table, intervals.from_the_mle(self._record))

    def bootstrap(
        self,
        n: int = 999,
        *,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Bootstrap:
        """The parametric bootstrap, from `n` refits to responses simulated at the estimate.

        Each sample has new effects for any group terms. A fit with clusters resamples those.

        Examples
        --------
        >>> fit.bootstrap(99, random_seed=1).conf_int().shape
        (13, 2)
        """
        record = Resampled.of(self._record, n, random_seed, n_jobs=n_jobs, progressbar=progressbar)
        return Bootstrap(self.model, record)

    def link_curve(self, submodel: str = "mean", *, alpha: float = 0.05) -> pd.DataFrame:
        """The fitted link over the fitted range, scaled to touch the logit at the mean.

        The band holds the links in λ's interval: that of `conf_int`, or for an MLE without
        clusters, the profile's.
        """
        return intervals.link_curve(self._record, submodel, alpha)

    def plot_link(
        self, submodel: str = "mean", *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `link_curve` against the logit."""
        from bayesbetalink.plots import link_shapes

        return link_shapes.fitted(self.link_curve(submodel, alpha=alpha), alpha, ax)

    def plot_profile(
        self, name: str, values: Any = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `profile`, with the estimate and the cut-off of the profile interval."""
        from bayesbetalink.plots import estimates

        check_alpha(alpha)
        frame = self.profile(name, values)
        mle = Fit(self.model, self._record.by_likelihood())
        cutoff = alpha if mle.converged and self._record.recipe.groups is None else None
        return estimates.profile(frame, name, mle.params[name], mle.llf, cutoff, ax)

    def plot_envelope(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the half-normal plot. The options are those of `envelope`."""
        from bayesbetalink.plots import envelopes

        return envelopes.half_normal(self.envelope(**options), ax)

    def plot_residuals(
        self,
        against: str = "fitted",
        *,
        kind: str | None = None,
        random_seed: Seed = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `residuals` against the fitted means, or against any column of the data.

        A curve in their local means calls for another term or link, and a change in their spread
        for a term in the dispersion.
        """
        from bayesbetalink.plots import residuals

        values = self.residuals(kind, random_seed=random_seed)
        return residuals.against(values, self._along(against), self._source, ax)

    def _along(self, name: str) -> pd.Series:
        source = self._source
        if name == "fitted" and name not in source.frame:
            # A group's estimated effect rises with its rows' residuals, which would show a trend.
            whose = ", averaged over groups" * bool(source.design.groups)
            fitted = self.predict(group_effects="average")["estimate"]
            return fitted.rename(f"Fitted {source.response_name}{whose}")
        return source.column(name)

    def plot_diagnostics(
        self, *, against: str | None = None, ax: Any = None, **options: Any
    ) -> np.ndarray:
        """Draw the paper's four panels, on four axes. The options are those of `envelope`.

        The first has the residuals by row, or with `against` as in `plot_residuals`.
        """
        from bayesbetalink.plots import panels

        along = None if against is None else self._along(against)
        kind, seed = options.get("kind"), options.get("random_seed")
        residuals, fitted = self.residuals(kind, random_seed=seed), self.predict()["estimate"]
        measures = residuals, along, fitted, self.envelope(**options), self.cooks_distance
        return panels.four_panels(self._source, *measures, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its model and the columns that it uses to one file, for `load`."""
        from bayesbetalink.storage import records

        records.write(self._record, path)
