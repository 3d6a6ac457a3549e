"""Several results of the same observations in one table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BetaLinkError
from ..tables import noted
from .effects import Effects
from .fit import Fit


def compare(results: Mapping[str, Any], *, refit: bool = False, **options: Any) -> pd.DataFrame:
    """Rank fits by AIC, or posteriors by LOO. The best comes first.

    Parameters
    ----------
    results
        Fits, or posteriors, by name. They must model the same response in the same rows.
    refit, **options
        For posteriors, as in `Posterior.loo`.

    Returns
    -------
    pandas.DataFrame
        For fits `llf`, `df`, `aic`, `bic`, `r2` and `mse`, the last on the response's scale. For
        posteriors `elpd` with its `se`, `p_loo`, the shortfall from the best `elpd_diff` with its
        `dse`, and `high_k`, the number of rows whose Pareto k is too high.

    Examples
    --------
    >>> logit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline, link="logit").fit()
    >>> bbl.compare({"logit": logit, "flexible": fit})[["llf", "aic"]].round(2)
                llf    aic
    flexible  96.75 -167.5
    logit     84.80 -145.6
    """
    from .posterior import Posterior

    kinds = {type(each) for each in results.values()} if isinstance(results, Mapping) else set()
    if kinds not in ({Fit}, {Posterior}):
        raise BetaLinkError(
            "compare takes a dict of fits, or of posteriors, such as {'logit': a, 'flexible': b}."
        )
    orders = common_order(results)
    if kinds == {Posterior}:
        from ..bayes import loo

        return loo.ranking(
            {name: post.loo(refit=refit, **options) for name, post in results.items()}, orders
        )
    if refit or options:
        raise BetaLinkError("refit= and its options are for posteriors. Leave them out for fits.")
    table = pd.DataFrame([_measures(fit) for fit in results.values()], list(results))
    notes = [f"{name}: {doubt}" for name, fit in results.items() for doubt in _doubts(fit)]
    return noted(table.sort_values("aic", kind="stable"), notes)


def common_order(results: Mapping[str, Effects]) -> dict[str, np.ndarray]:
    """For each result, the order that lines up its observations with those of the others."""
    orders, seen = {}, []
    for name, result in results.items():
        source = result.model._source
        repeats = source.design.repeats
        labels, y = (
            np.array([str(label) for label in source.index])[repeats],
            source.design.y[repeats],
        )
        order = orders[name] = np.lexsort((y, labels))
        seen.append((name, labels[order], y[order], source.scale))
    (first, rows, y, scale), *others = seen
    for name, its_rows, its_y, its_scale in others:
        if not np.array_equal(rows, its_rows):
            raise BetaLinkError(
                f"{first!r} and {name!r} model different rows ({len(rows):,} and {len(its_rows):,} "
                "observations), so their likelihoods cannot be compared. Give both the same rows, "
                "labels and weights, dropping incomplete rows beforehand."
            )
        if its_scale != scale or not np.allclose(y, its_y, rtol=1e-12, atol=0):
            raise BetaLinkError(
                f"{first!r} and {name!r} model different responses, so their likelihoods cannot be "
                "compared. Give both the same response, support= and boundary=."
            )
    return orders


def _measures(fit: Fit) -> dict[str, float]:
    source = fit.model._source
    errors = source.scale.to_user(source.design.y) - fit.predict()["estimate"].to_numpy()
    criteria = {"llf": fit.llf, "df": fit._estimate.df, "aic": fit.aic, "bic": fit.bic}
    return criteria | {"r2": fit.r2, "mse": source.design.average(errors**2)}


def _doubts(fit: Fit) -> list[str]:
    doubts = [f"{label} is {s}." for label, s in fit.link_status.items() if s != "interior"]
    doubts += [] if fit.converged else ["the fit did not converge."]
    return doubts + (
        ["the estimate is regularised, and is not the MLE."] if fit._recipe.priors else []
    )
