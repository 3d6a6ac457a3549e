"""Several results of the same observations in one table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesbetalink.design.same_rows import check_same_data, common_order
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.frequentist.inference.intervals import from_the_mle
from bayesbetalink.frequentist.verdicts import UNCORRECTED
from bayesbetalink.likelihood.estimate import INTERIOR
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import record_of
from bayesbetalink.tables import also_noted, noted


def compare(
    results: Mapping[str, Any], *, refit: bool | str = "auto", **options: Any
) -> pd.DataFrame:
    """Rank fits by AIC, or posteriors by LOO. The best comes first.

    Parameters
    ----------
    results
        Fits, or posteriors, by name. They must model the same response in the same rows. A REML
        fit is refitted by maximum likelihood.
    refit, **options
        For posteriors, as in `Posterior.loo`.

    Returns
    -------
    pandas.DataFrame
        For fits `llf`, `df`, `aic`, `bic`, `r2` and `mse`, the last on the response's scale. For
        posteriors `elpd` with its `se`, `p_loo`, the shortfall from the best `elpd_diff` with its
        `dse`, and `high_k`, the number of rows whose Pareto k is still too high. `elpd_diff` is 0
        or more, as in ArviZ 0; ArviZ 1 and R's loo give it the opposite sign.

    Examples
    --------
    >>> logit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline, link="logit").fit()
    >>> bbl.compare({"logit": logit, "flexible": fit})[["llf", "aic"]].round(2)
                llf    aic
    flexible  96.75 -167.5
    logit     84.80 -145.6
    These are the MLE's figures, as from method='mle'.
    """
    kinds = {type(each) for each in results.values()} if isinstance(results, Mapping) else set()
    # A posterior is known by its method, since importing its class would load PyMC.
    if len(kinds) != 1 or not (kinds == {Fit} or all(hasattr(each, "loo") for each in kinds)):
        raise BetaLinkError(
            "compare takes a dict of fits, or of posteriors, such as {'logit': a, 'flexible': b}."
        )
    check_same_data({name: record_of(each).problem.source for name, each in results.items()})
    if kinds != {Fit}:
        return _by_loo(results, refit, options)
    if refit not in ("auto", False) or options:
        raise BetaLinkError("refit= and its options are for posteriors. Leave them out for fits.")
    records = sorted(map(record_of, results.values()), key=lambda each: not each.has_groups)
    remarks = [note for each in records for note in from_the_mle(each)]
    # One default fit with groups sets the standard, so that Laplace's error favours no model.
    corrects = any(each.is_reml and each.has_groups for each in records)
    results = {name: by_likelihood(fit, corrects) for name, fit in results.items()}
    table = pd.DataFrame([_measures(fit) for fit in results.values()], list(results))
    notes = [f"{name}: {doubt}" for name, fit in results.items() for doubt in _doubts(fit)]
    return noted(table.sort_values("aic", kind="stable"), [*notes, *remarks[:1]])


def _by_loo(posts: Mapping[str, Any], refit: bool | str, options: dict[str, Any]) -> pd.DataFrame:
    from bayesbetalink.bayes.checks import left_out, loo

    records = {name: record_of(post) for name, post in posts.items()}
    orders, sentences, divisions = {}, [], set()
    for name, record in records.items():
        source = record.problem.source
        units = left_out.units_of(record.problem, options.get("leave_out"))
        orders[name] = common_order(source)
        if isinstance(units, left_out.Levels):
            division, orders[name] = pd.factorize(units.codes[source.design.repeats[orders[name]]])
            divisions.add(division.tobytes())
        sentences += [units.sentence] * bool(units.sentence)
    if len(divisions) > 1:
        raise BetaLinkError("These models put the rows in different groups. Leave out rows.")
    loos = {name: post.loo(refit=refit, **options) for name, post in posts.items()}
    notes = [f"{name}: {note}" for name, each in records.items() for note in each.uncertainty.notes]
    for name, each in loos.items():
        notes += [f"{name}: {note}" for note in each.notes if note not in sentences]
    return also_noted(loo.ranking(loos, orders, refit), [*sentences[:1], *notes])


def by_likelihood(fit: Fit, corrects: bool = False) -> Fit:
    """Restricted likelihoods cannot be compared. A REML fit stays only if there is no MLE."""
    fitted = record_of(fit)
    if fitted.for_criteria is None:
        return fit
    return Fit(fit.model, fitted.corrected() if corrects else fitted.by_likelihood())


def _measures(fit: Fit) -> dict[str, float]:
    source = record_of(fit).problem.source
    errors = source.scale.to_user(source.design.response.y) - fit.predict()["estimate"].to_numpy()
    criteria = {"llf": fit.llf, "df": record_of(fit).df, "aic": fit.aic, "bic": fit.bic}
    return criteria | {"r2": fit.r2, "mse": source.design.response.average(errors**2)}


def _doubts(fit: Fit) -> list[str]:
    if record_of(fit).for_criteria is None:
        return ["ℓ has no maximum with these λ free. Fix the dispersion's link, or use LOO."]
    doubts = [f"{label} is {s}." for label, s in fit.link_status.items() if s != INTERIOR]
    recipe, infinite = record_of(fit).recipe, record_of(fit).estimate.infinite
    doubts += [f"{fit.params.index[i]} has no finite estimate." for i in infinite]
    singular, straight = record_of(fit).estimate.singular, record_of(fit).likelihood.smoothing
    doubts += [
        f"{fit.params.index[i]} is on a boundary."
        for i in singular
        if singular[i] and i not in straight
    ]
    if recipe.groups is not None:
        doubts.append("AIC and BIC ignore its clusters, and so favour larger models.")
    doubts += [UNCORRECTED] * recipe.is_rough
    doubts += [] if fit.converged else ["the fit did not converge."]
    if not recipe.estimator.is_mle:
        doubts.append("the estimate is regularised by priors, and is not the MLE.")
    return doubts
