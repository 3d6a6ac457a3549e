"""What a bootstrap and a posterior offer alike: the draws behind their intervals."""

from typing import Any, Protocol, TypeVar

import pandas as pd

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands import impact, predict
from bayesbetalink.estimands.impact import At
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
        group_effects: str = "estimated",
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.impact`. `draws=True` gives a row for each draw and a column for each impact."""
        record, request = self._record, impact.Request(name, at, average, alpha, group_effects)
        if not draws:
            return impact.impact(record.problem, record.uncertainty, request)
        return _by_draw(impact.impact(record.problem, self._every_draw, request))

    def _predict(self, new: Any, request: predict.Request, draws: bool) -> pd.DataFrame:
        record = self._record
        if not draws:
            return predict.predict(record.problem, record.uncertainty, new, request)
        if request.interval == "prediction":
            raise BetaLinkError(
                "draws=True gives draws of the mean, and not of a new y. For those, use a "
                "posterior's sample_predictive(new)."
            )
        request = request._replace(interval=request.interval or "delta")
        return _by_draw(predict.predict(record.problem, self._every_draw, new, request))

    @property
    def _every_draw(self) -> EveryDraw:
        return EveryDraw(self._record.uncertainty.theta, self._record.uncertainty.notes)


def _by_draw(table: pd.DataFrame) -> pd.DataFrame:
    return noted(table.T.reset_index(drop=True), **table.attrs)
