"""The result of `Posterior.link_evidence`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayesbetalink.estimands.estimand import central_interval
from bayesbetalink.tables import html_paragraphs, noted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LinkEvidence:
    """What the data say about the links' shapes.

    Attributes
    ----------
    prior, posterior : pandas.DataFrame
        Draws of each λ.
    bayes_factors : pandas.DataFrame
        The model against the logit under the same prior on b: `bayes_factor`, its natural
        logarithm `log_bf`, and the Monte Carlo standard error of that, `mc_error`. Above 1, the
        flexible link is favoured.
    sensitivity : pandas.DataFrame
        The posterior median of each λ, and the first Bayes factor, with the default prior's
        bound or scale halved and doubled.
    """

    prior: pd.DataFrame
    posterior: pd.DataFrame
    bayes_factors: pd.DataFrame
    sensitivity: pd.DataFrame

    @property
    def shapes(self) -> pd.DataFrame:
        """The median and central 95% interval of each λ, before and after the data."""
        draws = {"prior": self.prior, "posterior": self.posterior}
        rows = {
            (label, name): [each[label].median(), *central_interval(each[label].to_numpy(), 0.05)]
            for label in self.prior
            for name, each in draws.items()
        }
        return noted(pd.DataFrame(rows, ["median", "lower", "upper"]).T)

    def plot(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the posterior of one λ, the first by default, against its prior."""
        from bayesbetalink.plots import estimates

        return estimates.prior_and_posterior(self.prior, self.posterior, name, ax)

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            "λ before and after the data": self.shapes,
            "Bayes factors for the flexible links": self.bayes_factors,
            "Sensitivity to λ's prior": self.sensitivity,
        }

    def __repr__(self) -> str:
        with pd.option_context("display.float_format", "{:.4g}".format):
            return "\n\n".join(f"{title}\n{table!r}" for title, table in self._sections().items())

    def _repr_html_(self) -> str:
        with pd.option_context("display.float_format", "{:.4g}".format):
            return "".join(
                html_paragraphs([title]) + table._repr_html_()
                for title, table in self._sections().items()
            )
