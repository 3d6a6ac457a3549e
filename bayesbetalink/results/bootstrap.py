"""The result of `Fit.bootstrap`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesbetalink.estimands.new_rows import PredictionRequest
from bayesbetalink.frequentist.inference import questions, term_tests
from bayesbetalink.frequentist.inference.bootstrap import Resampled
from bayesbetalink.results.drawn import DrawnResult
from bayesbetalink.results.result import Hypothesis, plain
from bayesbetalink.tables import noted

if TYPE_CHECKING:
    from bayesbetalink.model import BetaModel


class Bootstrap(DrawnResult[Resampled]):
    """Refits to responses simulated at an estimate, or to resampled clusters if the fit has them.

    Its intervals are the percentile ones, widened where the symmetric bootstrap-t reaches further.

    Attributes
    ----------
    params : pandas.DataFrame
        The estimates of each refit that converged.
    failed : int
        How many did not.
    link_status : pandas.DataFrame
        For each λ, the share of refits in each status.
    """

    def __init__(self, model: BetaModel, record: Resampled) -> None:
        super().__init__(model, record)
        problem, theta = record.problem, record.shown.theta
        self.params = noted(
            pd.DataFrame(problem.likelihood.layout.params(theta), None, problem.labels)
        )
        self.failed = record.n - len(theta)
        self.link_status = noted(record.status_shares.copy())

    def __repr__(self) -> str:
        record = self._record
        return (
            f"<Bootstrap of {record.problem.description}: {record.n} refits, {self.failed} failed>"
        )

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each estimate over the refits; NaN for an unidentified λ."""
        return self._record.shown.table([self._record.parameters], 0.05, ["se"])["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the parameters, as `lower` and `upper`.

        Refits share the default fit's penalty, and so cannot say how far λ may lie from it. For a
        free λ and its coefficients, the fit's own interval takes the place of the bootstrap-t.
        """
        return self._record.conf_int(alpha)

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        interval: str | None = "percentile",
        *,
        q: float | None = None,
        alpha: float = 0.05,
        group_effects: str = "estimated",
        draws: bool = False,
    ) -> pd.DataFrame:
        """As `Fit.predict`, with an interval by default.

        `draws=True` gives instead a row for each draw, and a column for each row of `new`.
        """
        return self._predict(new, PredictionRequest(kind, interval, q, alpha, group_effects), draws)

    def test(self, hypothesis: Hypothesis, *, hold_links: bool | str = False) -> pd.DataFrame:
        """The MLE's `Fit.test`, with p-values from as many new samples under the null."""
        return questions.test(self._record, plain(hypothesis), hold_links)

    def test_terms(
        self, statistic: str = "lr", *, hold_links: bool | str = False, type: int = 2
    ) -> pd.DataFrame:
        """As `Fit.test_terms`, with as many new samples for each term."""
        return term_tests.table(self._record, statistic, hold_links, type)

    def test_links(self, null: str | tuple[str | None, str | None] = "logit") -> pd.DataFrame:
        """As `Fit.test_links`, with bootstrap p-values."""
        return questions.test_links(self._record, null)

    def reset(self) -> pd.DataFrame:
        """As `Fit.reset`, with bootstrap p-values."""
        return questions.reset(self._record)
