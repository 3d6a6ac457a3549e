"""What every kind of result offers alike: predictions, impacts and their plots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

import pandas as pd

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands import contrasts, curves, impact, log_density, marginal_means, new_rows
from bayesbetalink.estimands.groups import effects
from bayesbetalink.estimands.groups.explained import Explained
from bayesbetalink.estimands.marginal_means import SAMPLE, MeansRequest
from bayesbetalink.estimands.mass_shares import mass_shares
from bayesbetalink.estimands.populations import At
from bayesbetalink.estimands.subgroups import Names, names_in
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import Draws, Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.tables import noted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesbetalink.model import BetaModel


class Record(Protocol):
    """What an estimator hands over."""

    @property
    def problem(self) -> Problem: ...

    @property
    def uncertainty(self) -> Draws | Wald: ...


R = TypeVar("R", bound=Record)


def record_of(result: Result[R]) -> R:
    """What a public result stands for, for the rest of the package."""
    return result._record


Hypothesis: TypeAlias = "Mapping[str, float] | Iterable[str] | str | Result[Any]"


def plain(hypothesis: Hypothesis) -> Any:
    """With a smaller fit as its record."""
    return record_of(hypothesis) if isinstance(hypothesis, Result) else hypothesis


class Result(Generic[R]):
    """Functions of the parameters, on the response's own scale."""

    #: The model behind this result.
    model: BetaModel

    def __init__(self, model: BetaModel, record: R) -> None:
        self.model, self._record, self._source = model, record, record.problem.source

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        interval: str | None = None,
        *,
        q: float | None = None,
        alpha: float = 0.05,
        group_effects: str = "estimated",
    ) -> pd.DataFrame:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        new
            A frame or dict of raw columns. For a model from arrays, also X or a tuple (X, Z).
        kind
            `"mean"`, `"dispersion"` (σ), `"precision"` (φ), `"variance"` or `"quantile"`. With
            masses, σ and φ are the beta part's and the rest are y's; and there are also
            `"beta_mean"`, the mean of the values inside the limits, `"p_zero"` and `"p_one"`.
        interval
            `"delta"` uses the whole covariance, λ included, on the scale of the fitted link.
            `"paper"` is the paper's, which takes λ as known and keeps β's full variance. From
            draws, both are the equal-tailed interval. `"prediction"` is for a new y, and allows
            for the uncertainty of the mean.
        q
            The probability of the quantile.
        alpha
            One minus the interval's level.
        group_effects
            With group terms: `"estimated"` for each row's own group, `"zero"` for a typical group,
            or `"average"` for the population of groups. A group that is unseen or not given is
            averaged over, and a note says so.

        Returns
        -------
        pandas.DataFrame
            `estimate`, and with an interval `lower` and `upper`, under the rows' labels.

        Examples
        --------
        >>> fit.predict({"batch": [1], "temp": [300]}, interval="delta").round(3)
           estimate  lower  upper
        0     0.274  0.253  0.295
        """
        request = new_rows.PredictionRequest(kind, interval, q, alpha, group_effects)
        return new_rows.predict(self._record.problem, self._record.uncertainty, new, request)

    def impact(
        self,
        name: str | None = None,
        *,
        at: At = None,
        average: bool = False,
        alpha: float = 0.05,
        group_effects: str = "auto",
        by: Names | None = None,
        differences: bool = False,
        pvalues: bool = False,
        kind: str = "mean",
        q: float | None = None,
    ) -> pd.DataFrame:
        """The impact ∂E[y]/∂x of a raw column, through every term that holds it.

        Coefficients change scale with λ and impacts do not, so these are the figures to report.

        Parameters
        ----------
        name
            A column. For a factor, the impact is each level's difference from the reference,
            whose own row is 0. For a number with two values, such as 0 and 1, it is the change
            between them, per unit. Without a name, the average impact of every column.
        at
            Values for the other columns, which are otherwise at their means, or for factors and
            two-valued numbers their commonest levels. It may also list values of `name`, in place
            of a grid over its range.
        average
            Average over the observed rows.
        alpha
            One minus the interval's level.
        group_effects
            With group terms, `"auto"` is for the population of groups, or for a group that `at` or
            `by` names. The other values are as in `predict`: under `"estimated"` an average keeps
            each row in its own group, and so is about the fitted groups alone.
        by
            A column, or a list of them, whose levels each get the impact. An average is then over
            each subgroup's own rows, unless `at` lists values to set in all rows.
        differences
            Give instead each subgroup's impact less that of each earlier one.
        pvalues
            Add a column `pvalue`, for an impact or a difference of 0.
        kind, q
            What it is an impact on, in place of the mean: any kind of `predict`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`. A note, and `attrs["held"]`, say where the other
            columns are held.

        Examples
        --------
        >>> fit.impact("temp", average=True).round(5)
              estimate       se    lower    upper
        temp   0.00153  0.00004  0.00144  0.00162
        """
        request = impact.ImpactRequest(
            name, at, average, alpha, group_effects, by, differences, pvalues, kind, q
        )
        return impact.impact(self._record.problem, self._record.uncertainty, request)

    def means(
        self,
        name: Names,
        *,
        by: Names | None = None,
        over: str = "sample",
        at: At = None,
        alpha: float = 0.05,
        group_effects: str = "auto",
        kind: str = "mean",
        q: float | None = None,
        letters: bool = False,
    ) -> pd.DataFrame:
        """The marginal mean of y at each level of a factor, averaged on the response's scale.

        Parameters
        ----------
        name
            A factor, or a list of them for their cells. A number serves if it has few values, or
            `at` lists some.
        by
            A column, or a list of them, in each of whose levels to give the means.
        over
            `"sample"` sets the factor in every observed row and averages; with `by`, over each
            subgroup's own rows. `"balanced"` weighs the other factors' levels equally, and holds
            numbers at their means.
        at
            Values to set other columns to. It may also list the levels of `name` or `by`.
        alpha, group_effects, kind, q
            As in `impact`.
        letters
            Add a column `letters`. Two levels of a subgroup share one if `contrasts` finds no
            difference between them at `alpha`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by subgroup and level; and `df`, if they use t.

        Examples
        --------
        >>> fit.means("batch", over="balanced").head(1).round(3)
               estimate    se  lower  upper    df
        batch
        1         0.333  0.01  0.312  0.353  20.0
        Other columns are held at temp = 332.094.
        """
        request = MeansRequest(name, by, over, at, alpha, group_effects, kind, q)
        make = contrasts.lettered_means if letters else marginal_means.means
        return make(self._record.problem, self._record.uncertainty, request)

    def contrasts(
        self,
        name: Names,
        *,
        by: Names | None = None,
        over: str = "sample",
        adjust: str | None = "auto",
        at: At = None,
        alpha: float = 0.05,
        group_effects: str = "auto",
        kind: str = "mean",
        q: float | None = None,
        scale: str = "difference",
        against: Any = None,
        weights: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each of `means` less each later one, with a `pvalue`, in rows labelled as `"a - b"`.

        Parameters
        ----------
        name, by, over, at, alpha, group_effects, kind, q
            As in `means`. Each subgroup compares the levels that it has, and is adjusted by itself.
        adjust
            `"auto"` is `"tukey"` for all the pairs, and otherwise `"dunnett"`, which allows for any
            correlations. There are also `"holm"` and None. It applies to the intervals too, which
            for Holm's p-values are Bonferroni's.
        scale
            `"ratio"` or `"odds_ratio"` of the means, in place of their `"difference"`. Tests and
            limits then come from the logarithm.
        against
            A control: gives each other level less this one.
        weights
            Contrasts by name, each a weight for every level, or a dict by level. They sum to 0.

        Examples
        --------
        >>> fit.contrasts("batch").shape
        (45, 6)
        >>> fit.contrasts("batch", against=1, scale="odds_ratio").index[0]
        '2 / 1'
        """
        request = MeansRequest(name, by, over, at, alpha, group_effects, kind, q)
        asked = contrasts.ContrastRequest(adjust, scale, against, weights)
        return contrasts.contrasts(self._record.problem, self._record.uncertainty, request, asked)

    def mean_curve(
        self,
        name: Names,
        *,
        at: At = None,
        alpha: float = 0.05,
        group_effects: str = "auto",
        by: Names | None = None,
        over: str = "typical",
        kind: str = "mean",
        q: float | None = None,
    ) -> pd.DataFrame:
        """The mean along one column, or over a list of two numbers, with its band.

        `over="typical"` holds the other columns as `impact` does. `"sample"` and `"balanced"`
        average over them as `means` does.
        """
        request = MeansRequest(name, by, over, at, alpha, group_effects, kind, q)
        return curves.curve(self._record.problem, self._record.uncertainty, request)

    def log_density(
        self, new: Any = None, y: Any = None, *, group_effects: str = "estimated"
    ) -> pd.Series:
        """The log density of each row's response, or its log probability at a mass.

        It is that of y on the scale (0, 1), as ℓ is. A posterior averages the density over its
        draws; a fit and a bootstrap take it at the estimate. A response of 0 or 1 for which the
        model has no mass gets −inf, with a warning.

        Parameters
        ----------
        new
            Rows as in `predict`, with the response; by default the fitted ones.
        y
            The responses, if `new` does not hold them.
        group_effects
            As in `predict`. Each row is averaged over the groups by itself.

        Examples
        --------
        >>> print(model.fit("mle").log_density(gasoline).sum().round(4))
        96.7505
        """
        record = self._record
        return log_density.of(record.problem, record.uncertainty.plausible, new, y, group_effects)

    def group_effects(
        self, name: str | None = None, *, submodel: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """What each level of a grouping factor, or each time of a series, adds to η.

        Parameters
        ----------
        name
            The factor, such as `"subject"` or `"site:plot"`. It may be left out if there is one.
        submodel
            `"mean"`, `"dispersion"`, `"zero"` or `"one"`. By default the first that has the factor.
        alpha
            One minus the interval's level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by level; and then by `term`, if several vary.
            The errors allow for the uncertainty of the parameters.

        Examples
        --------
        >>> gasoline = bbl.load_data("gasoline")
        >>> grouped = bbl.BetaModel("yield ~ temp + (1 | batch)", gasoline, link="logit").fit()
        >>> grouped.group_effects("batch").head(1).round(3)
               estimate     se  lower  upper
        batch
        1         0.785  0.186  0.382  1.189
        """
        record = self._record
        return effects.group_effects(
            record.problem.likelihood, record.uncertainty, name, submodel, alpha
        )

    def explained_variance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """With group terms, the shares of the variance of y itself, each in [0, 1].

        `marginal_r2` is the share of the ordinary terms, and `conditional_r2` adds the groups.
        `icc` is the groups' share of what the terms leave: the correlation of two responses that
        have the same covariates and the same groups.
        """
        return self._record.uncertainty.table([Explained.of(self._record.problem)], alpha)

    def plot_group_effects(
        self,
        name: str | None = None,
        *,
        submodel: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw `group_effects` as a caterpillar. Several terms take an array of as many axes."""
        from bayesbetalink.plots import groups

        return groups.caterpillar(
            self.group_effects(name, submodel=submodel, alpha=alpha), alpha, ax
        )

    def mass_shares(self, by: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The observed shares of 0s and 1s beside the predicted ones, in all rows and in groups.

        Parameters
        ----------
        by
            A column of the model, whose levels or quarters are the groups. By default they are
            quarters of the fitted mean.
        alpha
            One minus the level of the band.

        Returns
        -------
        pandas.DataFrame
            For each mass and group `n`, `observed` and `predicted`, and the `lower` and `upper`
            limits of the share in 1,000 simulated data sets.
        """
        record = self._record
        table = mass_shares(record.problem, record.uncertainty.plausible, by, alpha)
        return noted(table, record.uncertainty.notes)

    def plot_mass_shares(
        self, by: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `mass_shares`."""
        from bayesbetalink.plots import masses

        return masses.shares(self.mass_shares(by, alpha=alpha), self._source.limits, alpha, ax)

    def plot_impact(
        self,
        name: str,
        *,
        at: At = None,
        average: bool = False,
        alpha: float = 0.05,
        group_effects: str = "auto",
        by: Names | None = None,
        kind: str = "mean",
        q: float | None = None,
        label: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `impact` with its band. `by` and `label` are as in `plot_mean`."""
        from bayesbetalink.plots import curves as plots

        frame = self.impact(
            name,
            at=at,
            average=average,
            alpha=alpha,
            group_effects=group_effects,
            by=by,
            kind=kind,
            q=q,
        )
        request = plots.CurveRequest(name, names_in(by, "by"), alpha, label)
        return plots.impact(frame, Target(self._record.problem, kind, q), request, average, ax)

    def plot_mean(
        self,
        name: Names,
        *,
        at: At = None,
        alpha: float = 0.05,
        group_effects: str = "auto",
        by: Names | None = None,
        facet: str | None = None,
        over: str | None = None,
        kind: str = "mean",
        q: float | None = None,
        letters: bool = False,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw `means` for a factor, or `mean_curve` for a number, over the data.

        A list of two numbers gives a surface.

        Parameters
        ----------
        name, at, alpha, group_effects, kind, q, letters
            As in `means`.
        by
            A column, or a list of them, whose levels each get a colour.
        facet
            A column whose levels each get a panel. The figures are those of `by=[facet, *by]`.
        over
            As in `mean_curve`. By default `"sample"` for a factor or a number with two values,
            and `"typical"` for another number.
        label
            Names this call's series in the legend. Each call on the same `ax` adds its own.
        ax
            An axes; with `facet`, one for each panel.

        Returns
        -------
        matplotlib.axes.Axes
            With `facet`, an array of them.
        """
        from bayesbetalink.plots import curves as plots
        from bayesbetalink.plots import surfaces

        target, colours = Target(self._record.problem, kind, q), names_in(by, "by")
        if not isinstance(facet, str | None):
            raise BetaLinkError("facet takes one column. Put any others in by=.")
        asked: Any = {
            "at": at,
            "alpha": alpha,
            "group_effects": group_effects,
            "kind": kind,
            "q": q,
        }
        asked |= {"by": [*names_in(facet, "facet"), *colours]}
        if not isinstance(name, str):
            frame = self.mean_curve(name, over=over or curves.TYPICAL, **asked)
            if colours or letters or len(name) < 2:
                raise BetaLinkError(
                    "A surface takes two columns, and no by= or letters=. Use facet=."
                )
            return surfaces.mean(frame, target, facet, ax)
        target.check_column(name)
        if over is None:
            over = SAMPLE if letters or self._source.is_discrete(name) else curves.TYPICAL
        asked["over"] = over
        frame = (
            self.means(name, letters=True, **asked) if letters else self.mean_curve(name, **asked)
        )
        return plots.mean(frame, target, plots.CurveRequest(name, colours, alpha, label, facet), ax)
