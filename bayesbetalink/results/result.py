"""What every kind of result offers alike: predictions, impacts and their plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import pandas as pd

from bayesbetalink.estimands import impact, predict, scenarios
from bayesbetalink.estimands.groups import effects
from bayesbetalink.estimands.groups.explained import Explained
from bayesbetalink.estimands.impact import At
from bayesbetalink.estimands.mass_shares import mass_shares
from bayesbetalink.estimands.uncertainty import Draws, Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.tables import noted, notes_of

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
        0     0.274  0.259   0.29
        """
        request = predict.Request(kind, interval, q, alpha, group_effects)
        return predict.predict(self._record.problem, self._record.uncertainty, new, request)

    def impact(
        self,
        name: str | None = None,
        *,
        at: At = None,
        average: bool = False,
        alpha: float = 0.05,
        group_effects: str = "estimated",
    ) -> pd.DataFrame:
        """The impact ∂E[y]/∂x of a raw column, through every term that holds it.

        Coefficients change scale with λ and impacts do not, so these are the figures to report.

        Parameters
        ----------
        name
            A column. For a factor, the impact is each level's difference from the reference,
            whose own row is 0. Without a name, the average impact of every column.
        at
            Values for the other columns, which are otherwise at their means or commonest levels.
            It may also list values of `name`, in place of a grid over its range.
        average
            Average over the observed rows.
        alpha
            One minus the interval's level.
        group_effects
            As in `predict`. An average keeps each row in its group. Otherwise only `at` gives one.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`. A note, and `attrs["held"]`, say where the other
            columns are held.

        Examples
        --------
        >>> fit.impact("temp", average=True).round(5)
              estimate       se    lower    upper
        temp   0.00153  0.00004  0.00146   0.0016
        """
        request = impact.Request(name, at, average, alpha, group_effects)
        return impact.impact(self._record.problem, self._record.uncertainty, request)

    def mean_curve(
        self, name: str, *, at: At = None, alpha: float = 0.05, group_effects: str = "estimated"
    ) -> pd.DataFrame:
        """The mean along one column with its band, the others held as in `impact`."""
        source, record = self._source, self._record
        scenarios.check_in_mean(source, name)
        rows, naming = scenarios.sweep(source, name, at), scenarios.naming(name, at)
        request = predict.Request("mean", "delta", None, alpha, group_effects, naming)
        frame = predict.predict(record.problem, record.uncertainty, rows, request)
        held = scenarios.held(source, name, at, average=False)
        return noted(frame, [*scenarios.describe(held, False), *notes_of(frame)], held=held)

    def group_effects(self, name: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """What each level of a grouping factor adds to the coefficients of the mean.

        Parameters
        ----------
        name
            The factor, such as `"subject"` or `"site:plot"`. It may be left out if there is one.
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
        1         0.784  0.177  0.438   1.13
        """
        record = self._record
        return effects.group_effects(record.problem.likelihood, record.uncertainty, name, alpha)

    def explained_variance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """With group terms, the shares of the variance of y itself, each in [0, 1].

        `marginal_r2` is the share of the ordinary terms, and `conditional_r2` adds the groups.
        `icc` is the groups' share of what the terms leave: the correlation of two responses that
        have the same covariates and the same groups.
        """
        return self._record.uncertainty.table([Explained.of(self._record.problem)], alpha)

    def plot_group_effects(
        self, name: str | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Draw `group_effects` as a caterpillar. Several terms take an array of as many axes."""
        from bayesbetalink.plots import groups

        return groups.caterpillar(self.group_effects(name, alpha=alpha), alpha, ax)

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
        group_effects: str = "estimated",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `impact` with its band."""
        from bayesbetalink.plots import curves

        frame = self.impact(name, at=at, average=average, alpha=alpha, group_effects=group_effects)
        return curves.impact(frame, self._source, name, average, alpha, ax)

    def plot_mean(
        self,
        name: str,
        *,
        at: At = None,
        alpha: float = 0.05,
        group_effects: str = "estimated",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `mean_curve` over the data."""
        from bayesbetalink.plots import curves

        frame = self.mean_curve(name, at=at, alpha=alpha, group_effects=group_effects)
        return curves.mean(frame, self._source, name, alpha, ax)
