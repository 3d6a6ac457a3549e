"""What every kind of result offers alike: predictions, impacts and their plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import pandas as pd

from bayesbetalink.estimands import impact, prediction, scenarios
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
        record = self._record
        return prediction.predict(record.problem, record.uncertainty, new, kind, interval, q, alpha)

    def impact(
        self, name: str | None = None, *, at: At = None, average: bool = False, alpha: float = 0.05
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
        record = self._record
        return impact.impact(record.problem, record.uncertainty, name, at, average, alpha)

    def mean_curve(self, name: str, *, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """The mean along one column with its band, the others held as in `impact`."""
        source = self._source
        scenarios.check_in_mean(source, name)
        frame = self.predict(scenarios.sweep(source, name, at), interval="delta", alpha=alpha)
        held = scenarios.held(source, name, at, average=False)
        return noted(frame, [*scenarios.describe(held, False), *notes_of(frame)], held=held)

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
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `impact` with its band."""
        from bayesbetalink.plots import curves

        frame = self.impact(name, at=at, average=average, alpha=alpha)
        return curves.impact(frame, self._source, name, average, alpha, ax)

    def plot_mean(
        self, name: str, *, at: At = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `mean_curve` over the data."""
        from bayesbetalink.plots import curves

        frame = self.mean_curve(name, at=at, alpha=alpha)
        return curves.mean(frame, self._source, name, alpha, ax)
