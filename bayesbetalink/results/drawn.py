"""What a bootstrap and a posterior offer alike: the draws behind their intervals."""

from typing import Any, Protocol, TypeVar

import pandas as pd

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands import impact, prediction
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
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.impact`. `draws=True` gives a row for each draw and a column for each impact."""
        if not draws:
            return super().impact(name, at=at, average=average, alpha=alpha)
        problem = self._record.problem
        return _by_draw(impact.impact(problem, self._every_draw, name, at, average, alpha))

    def _predict(
        self, new: Any, kind: str, interval: str | None, q: float | None, alpha: float, draws: bool
    ) -> pd.DataFrame:
        if not draws:
            return Result.predict(self, new, kind, interval, q=q, alpha=alpha)
        if interval == "prediction":
            raise BetaLinkError(
                "draws=True gives draws of the mean, and not of a new y. For those, use a "
                "posterior's sample_predictive(new)."
            )
        problem = self._record.problem
        return _by_draw(
            prediction.predict(problem, self._every_draw, new, kind, interval or "delta", q, alpha)
        )

    @property
    def _every_draw(self) -> EveryDraw:
        return EveryDraw(self._record.uncertainty.theta, self._record.uncertainty.notes)


def _by_draw(table: pd.DataFrame) -> pd.DataFrame:
    return noted(table.T.reset_index(drop=True), **table.attrs)
