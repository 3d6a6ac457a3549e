"""`fit_many`, and its result."""

from __future__ import annotations

import os
import sys
from collections import ChainMap
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.measurement import Measurement
from bayesbetalink.errors import check_choice, check_count, count, unknown
from bayesbetalink.estimands.impact import ImpactRequest
from bayesbetalink.estimands.populations import At
from bayesbetalink.estimands.subgroups import Names
from bayesbetalink.frequentist.optimise.maximise import MAX_STEPS
from bayesbetalink.many import questions
from bayesbetalink.many.estimates import STATUS_NAMES
from bayesbetalink.many.fitting import Many
from bayesbetalink.many.shared import Shared, prepare
from bayesbetalink.model import LinkLike, boundary_of, model_of
from bayesbetalink.results.fit import Fit
from bayesbetalink.tables import noted


def fit_many(
    formula: str,
    data: Any,
    responses: Any,
    link: LinkLike = "aranda_ordaz",
    dispersion_link: LinkLike = "aranda_ordaz",
    *,
    method: str | None = None,
    weights: Any = None,
    support: tuple[float, float] = (0.0, 1.0),
    boundary: str = "error",
    zero: str = "1",
    one: str = "1",
    masses: Sequence[str] | None = None,
    trials: Any = None,
    resolution: float | None = None,
    sampling_weights: Any = None,
    cov_type: str | None = None,
    groups: Any = None,
    strata: Any = None,
    max_steps: int = MAX_STEPS,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> ManyFits:
    """Fit one model to each of many responses. Each gets what `BetaModel(...).fit()` would give it.

    A response with missing values uses its own rows. One that is refused or does not converge gets
    NaN and a row in `problems`, and stops nothing. One warning sums these up.

    Parameters
    ----------
    formula
        As for `BetaModel`, with nothing left of the `~`.
    data
        The columns that the formula uses.
    responses
        A frame or an array, with a column for each response and a row for each row of `data`. Or a
        list of the names of columns in `data`.
    method
        `"reml"`, the default, or `"mle"`.
    n_jobs, progressbar
        Blocks of responses run on joblib, with the same result for any `n_jobs` or backend.
    link, dispersion_link, weights, support, boundary, zero, one, masses, trials, resolution, \
sampling_weights
        As for `BetaModel`.
    cov_type, groups, strata, max_steps
        As for `BetaModel.fit`.

    Examples
    --------
    >>> shares = gasoline[["yield"]].assign(root=gasoline["yield"] ** 0.5)
    >>> bbl.fit_many("~ temp", gasoline, shares, link="logit").params.shape
    (2, 3)
    """
    caller = sys._getframe(1)
    context = ChainMap(dict(caller.f_locals), caller.f_globals)
    if method is not None:
        check_choice("method", method, ("reml", "mle", "newton"))
    check_count("max_steps", max_steps)
    ends, others = boundary_of(boundary, zero, one, masses)
    measurement = Measurement(weights, sampling_weights, trials, resolution)
    options = measurement, support, ends, context, link, dispersion_link
    problem, given = prepare(formula, others, data, responses, *options)
    shared = Shared.of(problem, ends, max_steps, method, cov_type, groups, strata)
    many = Many.of(shared, given, n_jobs=n_jobs, progressbar=progressbar)
    many.announce()
    return ManyFits(many, n_jobs, progressbar)


class ManyFits:
    """The fits of many responses. `fit_many` and `load` make these.

    `many[name]` is that response's `Fit`, with all its methods. The tables have a row for each
    response, in the order in which they were given.

    Examples
    --------
    >>> many = bbl.fit_many("~ C(batch) + temp", gasoline, ["yield"])
    >>> print(many["yield"].params["lambda_mu"].round(2))
    6.25
    """

    #: How `test_terms` and `impact` run: at first, as `fit_many` did.
    n_jobs: int | None
    progressbar: bool

    def __init__(self, record: Many, n_jobs: int | None = None, progressbar: bool = True) -> None:
        self._record, self.n_jobs, self.progressbar = record, n_jobs, progressbar

    def __repr__(self) -> str:
        fitted = f"{self.converged.sum():,} of {count(len(self), 'response')} converged"
        return f"<ManyFits of {self._record.shared.description}: {fitted}>"

    def __len__(self) -> int:
        return len(self._record.names)

    def __iter__(self) -> Iterator[Hashable]:
        """The responses' names."""
        return iter(self._record.names)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._record.names

    def __getitem__(self, name: Hashable) -> Fit:
        names = self._record.names
        if name not in names or not isinstance(place := names.get_loc(name), int):
            raise KeyError(unknown("response", name, names[:1000]))
        fitted = self._record.fitted(place)
        return Fit(model_of(fitted.problem), fitted)

    def _by_label(self, values: np.ndarray) -> pd.DataFrame:
        record = self._record
        frame = pd.DataFrame(values.copy(), record.names, record.problem.labels, copy=False)
        return noted(frame, record.notes)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, with a column for each parameter that any response may have."""
        return self._by_label(self._record.estimates.params)

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._by_label(self._record.estimates.bse)

    @property
    def converged(self) -> pd.Series:
        """Whether each response has estimates."""
        converged = self._record.estimates.converged
        return pd.Series(converged, self._record.names, name="converged", copy=True)

    @property
    def nobs(self) -> pd.Series:
        """The number of observations of each, weights counted."""
        return pd.Series(self._record.nobs, self._record.names, name="nobs")

    @property
    def link_status(self) -> pd.DataFrame:
        """That of each λ, as in `Fit.link_status`."""
        record = self._record
        labels = record.problem.likelihood.layout.shape_labels
        statuses = (pd.Categorical.from_codes(e, STATUS_NAMES) for e in record.estimates.status.T)
        return pd.DataFrame(dict(zip(labels, statuses, strict=True)), record.names)

    @property
    def problems(self) -> pd.DataFrame:
        """The responses that need a look, with their `outcome` and its `reason`.

        The outcome is `refused` or `not converged`; or `caution`, for estimates that stand but of
        which a single fit would have warned.
        """
        problems = self._record.problems
        names = self._record.names[list(problems)]
        return noted(pd.DataFrame(list(problems.values()), names, ["outcome", "reason"], object))

    def test_terms(
        self, statistic: str | None = None, *, hold_links: bool | str = False, type: int = 2
    ) -> pd.DataFrame:
        """Each response's `Fit.test_terms`, by response and term.

        `qvalue` is Benjamini and Hochberg's, for each term across the responses.

        Examples
        --------
        >>> many = bbl.fit_many("~ C(batch) + temp", gasoline, ["yield"])
        >>> many.test_terms().columns.tolist()
        ['statistic', 'df', 'df_denom', 'pvalue', 'qvalue']
        """
        return questions.test_terms(self._record, statistic, hold_links, type, **self._run)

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
        kind: str = "mean",
        q: float | None = None,
    ) -> pd.DataFrame:
        """Each response's `Fit.impact`, with `pvalue`, and `qvalue` across the responses.

        The intervals are each response's own, and are not adjusted.
        """
        asked = name, at, average, alpha, group_effects, by, differences, True, kind, q
        return questions.impact(self._record, ImpactRequest(*asked), **self._run)

    @property
    def _run(self) -> dict[str, Any]:
        return {"n_jobs": self.n_jobs, "progressbar": self.progressbar}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits, the responses and the columns that they use to one file, for `load`."""
        from bayesbetalink.storage import records

        records.write(self._record, path)
