"""What a bootstrap and a posterior offer alike: the draws behind their intervals."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol, TypeVar

import pandas as pd

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands import contrasts, impact, marginal_means, new_rows
from bayesbetalink.estimands.populations import At
from bayesbetalink.estimands.subgroups import Names
from bayesbetalink.estimands.uncertainty import Draws, EveryDraw
from bayesbetalink.results.result import Record, Result
from bayesbetalink.tables import noted


class DrawnRecord(Record, Protocol):
    @property
    def uncertainty(self) -> Draws: ...


R = TypeVar("R", bound=DrawnRecord)


class DrawnResult(Result[R]):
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
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.impact`. `draws=True` gives a row for each draw and a column for each impact."""
        request = impact.ImpactRequest(
            name, at, average, alpha, group_effects, by, differences, pvalues, kind, q
        )
        return self._table(impact.impact, request, draws)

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
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.means`. `draws=True` gives a row for each draw and a column for each mean."""
        request = marginal_means.MeansRequest(name, by, over, at, alpha, group_effects, kind, q)
        make = contrasts.lettered_means if letters else marginal_means.means
        return self._table(make, request, draws)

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
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.contrasts`, with `draws` as in `means`.

        `"tukey"` and `"dunnett"` both take the largest standardised deviation in each draw.
        """
        request = marginal_means.MeansRequest(name, by, over, at, alpha, group_effects, kind, q)
        asked = contrasts.ContrastRequest(adjust, scale, against, weights)
        return self._table(partial(contrasts.contrasts, asked=asked), request, draws)

    def _table(self, make: Callable[..., pd.DataFrame], request: Any, draws: bool) -> pd.DataFrame:
        if draws:
            return _by_draw(make(self._record.problem, self._every_draw, request))
        return make(self._record.problem, self._record.uncertainty, request)

    def _predict(self, new: Any, request: new_rows.PredictionRequest, draws: bool) -> pd.DataFrame:
        record = self._record
        if not draws:
            return new_rows.predict(record.problem, record.uncertainty, new, request)
        if request.interval == "prediction":
            raise BetaLinkError(
                "draws=True gives draws of the mean, and not of a new y. For those, use a "
                "posterior's sample_predictive(new)."
            )
        request = request._replace(interval=request.interval or "delta")
        return _by_draw(new_rows.predict(record.problem, self._every_draw, new, request))

    @property
    def _every_draw(self) -> EveryDraw:
        return EveryDraw(self._record.uncertainty.theta, self._record.uncertainty.notes)


def _by_draw(table: pd.DataFrame) -> pd.DataFrame:
    return noted(table.T.reset_index(drop=True), **table.attrs)
