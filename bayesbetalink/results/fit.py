"""The result of `BetaModel.fit`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..effects.link_curve import link_curve
from ..effects.uncertainty import Wald
from ..errors import BetaLinkError, InferenceWarning, check_alpha, warn
from ..mle import diagnostics, hypotheses, intervals, maxima, profile, robust, statistics, verdicts
from ..mle.covariance import on_params_scale
from ..mle.estimate import Estimate, link_status, unidentified_shapes
from ..mle.null import null_llf
from ..parallel import Seed
from ..tables import also_noted, noted
from .bootstrap import Bootstrap
from .effects import Effects
from .reports import Recipe, fit_summary
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..model import BetaModel


class Fit(Effects):
    """A point estimate with its Wald inference. `BetaModel.fit` and `load` make these.

    Examples
    --------
    >>> print(round(fit.llf, 4), fit.link_status)
    96.7505 {'lambda_mu': 'interior'}
    """

    def __init__(
        self, model: BetaModel, estimate: Estimate, root: np.ndarray, recipe: Recipe
    ) -> None:
        self.model, self._likelihood = model, model._likelihood
        self._estimate, self._root, self._recipe = estimate, root, recipe
        self._params, self._params_root = on_params_scale(
            self._likelihood, estimate.theta, root, estimate.regular
        )

    def __repr__(self) -> str:
        return f"<Fit of {self.model._description}: ℓ = {self.llf:.4f}. See summary().>"

    @cached_property
    def _spread(self) -> Wald:
        notes = verdicts.conditional(self._likelihood, self._estimate)
        if self._recipe.priors:
            notes.append("The estimate is regularised by priors, and is not the MLE.")
        return Wald(self._estimate.theta, self._root, (*notes, *self._sandwich_doubts))

    @cached_property
    def _sandwich_doubts(self) -> list[str]:
        _, cov_type, groups, _ = self._recipe
        index = self.model._source.index
        return robust.doubts(self._likelihood, self._estimate, cov_type, groups, index)

    @cached_property
    def _blurred(self) -> list[str]:
        """The λ that only the priors identify."""
        is_regularised = bool(self._recipe.priors)
        return unidentified_shapes(self._likelihood, self._estimate.theta) if is_regularised else []

    @property
    def _df(self) -> int:
        return self._estimate.df - len(self._blurred)

    def _likelihood_notes(self, subject: str) -> list[str]:
        held = verdicts.held_unidentified(self._likelihood, self._estimate)
        return held + robust.ignoring_sandwich(subject, self._recipe.cov_type)

    def _withheld(self, frame: pd.DataFrame, what: str, instead: str) -> pd.DataFrame:
        """The frame with no limits, since they would ignore the fit's clusters."""
        why = robust.ignoring_clusters(what, instead)
        warn(why, InferenceWarning)
        return noted(frame.assign(lower=np.nan, upper=np.nan), **frame.attrs | {"notes": [why]})

    def _by_label(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), self.model._labels, name=name, copy=False)

    def _by_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.model._source.index, name=name)

    def _maximum(self, what: str, *, reached: bool = False) -> Estimate:
        if reached and not self.converged:
            raise BetaLinkError(f"{what} needs a fit that converged. Hold λ or use fewer terms.")
        if self._recipe.priors:
            raise BetaLinkError(
                f"{what} needs the MLE, and this estimate is regularised by priors. Use "
                "model.fit(), or model.sample() for inference under the priors."
            )
        return self._estimate

    @property
    def params(self) -> pd.Series:
        """The estimates: β, γ, then each λ."""
        return self._by_label(self._params, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A λ that is not interior has NaN, and the others hold it fixed."""
        name = "se, conditional on λ" if self._estimate.at_a_limit else "se"
        return self._by_label(np.sqrt((self._params_root**2).sum(axis=1)), name)

    @property
    def zvalues(self) -> pd.Series:
        """Estimate over standard error; NaN for a λ, for which `test_links` asks the question."""
        z = (self.params / self.bse).rename("z")
        z.iloc[self._likelihood.shapes] = np.nan
        return z

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `zvalues`."""
        return self._by_label(2 * special.ndtr(-np.abs(self.zvalues.to_numpy())), "pvalue")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        labels = self.model._labels
        return noted(
            pd.DataFrame(self._params_root @ self._params_root.T, labels, labels),
            self._spread.notes,
        )

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", *, names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as `lower` and `upper`.

        Parameters
        ----------
        alpha
            One minus the level.
        method
            `"wald"`, or `"profile"` for the values that the likelihood ratio does not reject.
            Where the data set no limit, that is ±inf, or 0 for a λ that cannot be negative.
        names
            The parameters wanted; all by default.

        Examples
        --------
        >>> fit.conf_int(method="profile", names=["lambda_mu"]).round(2)
                   lower  upper
        lambda_mu    4.2   10.0
        """
        chosen = intervals.check(self._likelihood, alpha, method, names)
        wald = intervals.wald(self.params, self.bse, alpha).loc[chosen]
        if method == "wald":
            return noted(wald, self._spread.notes)
        estimate = self._maximum("A profile interval", reached=True)
        if self._recipe.groups is not None:
            return self._withheld(wald, "A profile interval", "Use method='wald', or bootstrap().")
        table = intervals.by_profile(self._likelihood, estimate, chosen, alpha)
        return also_noted(table, self._likelihood_notes("Profile intervals take"))

    @property
    def llf(self) -> float:
        """The log-likelihood ℓ, of the response on the scale (0, 1)."""
        return self._estimate.llf

    @property
    def nobs(self) -> int:
        """The number of observations, weights counted."""
        return self._likelihood.design.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit ended at a stationary point, or at a limit of λ that it reports."""
        return bool(self._estimate.converged)

    @property
    def link_status(self) -> dict[str, str]:
        """For each λ: `interior`, `boundary`, `runaway` or `unidentified`."""
        return link_status(self._likelihood, self._estimate)

    def gaic(self, k: float) -> float:
        """−2ℓ + k·q, where q counts the parameters that the data identify."""
        return float(-2 * self.llf + k * self._df)

    @property
    def aic(self) -> float:
        """GAIC with k = 2."""
        return self.gaic(2)

    @property
    def bic(self) -> float:
        """GAIC with k = log n."""
        return self.gaic(np.log(self.nobs))

    @cached_property
    def r2(self) -> float:
        """R²_G = 1 − exp(−2(ℓ − ℓ₀)/n), where ℓ₀ has constant mean and dispersion."""
        return float(-np.expm1(-2 * (self.llf - null_llf(self._likelihood.design)) / self.nobs))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Estimates, standard errors, z, p and Wald intervals, with every caveat."""
        return fit_summary(self, alpha)

    def test(
        self, hypothesis: hypotheses.Hypothesis, *, hold_links: bool | str = False
    ) -> pd.DataFrame:
        """The likelihood ratio, Wald, score and gradient tests.

        On a boundary the statistics are one-sided and follow a mixture of χ². A negative statistic
        is shown as it is and gets no p-value. The table says when either happens.

        Parameters
        ----------
        hypothesis
            Labels with their values under the null, or a list of labels to hold at 0.
        hold_links
            Hold each λ that is not tested at its estimate, in both fits; or the one of this label.

        Examples
        --------
        >>> fit.test({"lambda_mu": 1}).round(3)
                  statistic  df  pvalue
        lr           23.906   1     0.0
        ...
        """
        null = hypotheses.stated(self._likelihood, self._maximum("A test"), hypothesis, hold_links)
        return self._test(null)

    def test_links(self, null: str | tuple[str | None, str | None] = "logit") -> pd.DataFrame:
        """Test that the links are a fixed one nested in them, or a pair (mean, dispersion).

        None in a pair leaves that submodel's λ free.
        """
        return self.test(hypotheses.nested_links(self._likelihood, null))

    def reset(self) -> pd.DataFrame:
        """The paper's RESET: test η̂₁² as a covariate of both submodels, with each λ held."""
        return self._test(hypotheses.reset(self._likelihood, self._maximum("RESET")))

    def _test(self, null: hypotheses.Null) -> pd.DataFrame:
        table = statistics.table(null, self._recipe.cov_type, self._recipe.groups)
        return also_noted(table, self._sandwich_doubts)

    def residuals(self, kind: str = "weighted2") -> pd.Series:
        """Residuals: `"weighted2"` (standardized weighted 2), `"ordinary"` or `"quantile"`.

        `"weighted2"` uses `leverage`, and is NaN in a row of leverage 1. `"pearson"` is another
        name for `"ordinary"`.
        """
        return self._by_row(diagnostics.residuals(self._likelihood, self._estimate.x, kind), kind)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the paper's hat matrix, whose weights carry φ², and betareg's φ."""
        return self._by_row(diagnostics.leverage(self._likelihood, self._estimate.x), "leverage")

    @property
    def cooks_distance(self) -> pd.Series:
        """The paper's Cook-like distance h/(1 − h)·r², which is not betareg's."""
        return self._by_row(
            diagnostics.cooks_distance(self._likelihood, self._estimate.x), "cooks_distance"
        )

    def envelope(
        self,
        n: int = 199,
        *,
        kind: str = "weighted2",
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
        likelihood, theta = self._likelihood, self._estimate.theta
        if self._recipe.priors:
            shapes = likelihood.shapes
            likelihood, theta = (
                likelihood.holding(dict(enumerate(theta[shapes], shapes.start))),
                theta[: shapes.start],
            )
        run = {"random_seed": random_seed, "n_jobs": n_jobs, "progressbar": progressbar}
        frame = diagnostics.envelope(
            likelihood, theta, self.model._source.index, n, kind, alpha, **run
        )
        if self._recipe.groups is not None:
            return self._withheld(frame, "The envelope", "Compare `observed` with `mean` alone.")
        return also_noted(frame, verdicts.not_converged(self._likelihood, self._estimate))

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The profile likelihood of a parameter: `value`, `llf`, and how each fit ended.

        Without `values`, a λ spans its bounds and a coefficient a fall of 5 in ℓ.

        Examples
        --------
        >>> fit.profile("lambda_mu", [1, 6]).round(3)
           value     llf  converged
        0    1.0  84.798       True
        1    6.0  96.649       True
        """
        table = profile.profile(self._likelihood, self._maximum("A profile"), name, values)
        is_shape = name in self.link_status  # and so is not held in its own profile
        notes = [] if is_shape else self._likelihood_notes("The profile takes")
        if self._recipe.groups is not None:
            notes.append(robust.ignoring_clusters("Limits read off it", "Use conf_int()."))
        return also_noted(table, notes)

    def check_maximum(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Climb from a grid of λ, and list the maxima found, highest first.

        `gain` is ℓ less the fit's. `spike` says whether most of it comes from a few rows on which
        σ collapses, and `spike_rows` names them. The fit itself does not change.
        """
        estimate, index = self._maximum("check_maximum"), self.model._source.index
        return maxima.scan(
            self._likelihood, estimate, index, n_jobs=n_jobs, progressbar=progressbar
        )

    def bootstrap(
        self,
        n: int = 999,
        *,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Bootstrap:
        """The parametric bootstrap, from `n` refits to responses simulated at the estimate.

        A fit with clusters resamples those instead.

        Examples
        --------
        >>> fit.bootstrap(99, random_seed=1).conf_int().shape
        (13, 2)
        """
        return Bootstrap(
            self.model,
            self._maximum("The bootstrap", reached=True),
            n,
            random_seed,
            n_jobs,
            progressbar,
            self._recipe,
        )

    def link_curve(self, submodel: str = "mean", *, alpha: float = 0.05) -> pd.DataFrame:
        """The fitted link over the fitted range, scaled to touch the logit at the mean.

        The band holds the links in λ's profile interval, or in its Wald interval if the fit is
        regularised or has clusters.
        """
        check_alpha(alpha)
        part = self.model._part(submodel)
        names = self._likelihood.submodels[part].shape_labels
        has_profile = self.converged and not self._recipe.priors and self._recipe.groups is None
        limits = self.conf_int(alpha, "profile" if has_profile else "wald", names=names)
        others = intervals.shapes_within(self._likelihood, part, limits)
        return link_curve(self._likelihood, part, self._estimate.theta, others, alpha=None)

    def plot_link(
        self, submodel: str = "mean", *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `link_curve` against the logit."""
        from ..plots import links

        return links.fitted(self.link_curve(submodel, alpha=alpha), alpha, ax)

    def plot_profile(
        self, name: str, values: Any = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `profile`, with the estimate and the cut-off of the profile interval."""
        from ..plots import parameters

        check_alpha(alpha)
        frame, cutoff = self.profile(name, values), alpha if self._recipe.groups is None else None
        return parameters.profile(frame, name, self.params[name], self.llf, cutoff, ax)

    def plot_envelope(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the half-normal plot. The options are those of `envelope`."""
        from ..plots import checks

        return checks.half_normal(self.envelope(**options), ax)

    def plot_diagnostics(self, *, ax: Any = None, **options: Any) -> np.ndarray:
        """Draw the paper's four panels, on four axes. The options are those of `envelope`."""
        from ..plots import diagnostics as panels

        kind, fitted = options.get("kind", "weighted2"), self.predict()["estimate"]
        measures = self.residuals(kind), fitted, self.envelope(**options), self.cooks_distance
        return panels.four_panels(self.model._source, *measures, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its model and the columns that it uses to one file, for `load`."""
        from ..storage.results import save_fit

        save_fit(self, path)
