"""Posterior predictive checks, each as a frame."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesbetalink.bayes.inference_data import over_draws, replicates
from bayesbetalink.errors import BetaLinkError, check_alpha, check_choice
from bayesbetalink.estimands.estimand import central_interval
from bayesbetalink.frequentist.residuals import half_normal_frame
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import thinned

Statistics = Mapping[str, Callable[[np.ndarray], float]]
_STATISTICS: Statistics = {
    "mean": np.mean,
    "sd": np.std,
    "skewness": stats.skew,
    "min": np.min,
    "max": np.max,
}
_MOST_DRAWS = 1000


def envelope(
    problem: Problem,
    params: np.ndarray,
    kind: str,
    along: str | None,
    alpha: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    check_choice("kind of envelope", kind, ("residuals", "ecdf"))
    check_alpha(alpha)
    source, likelihood = problem.source, problem.likelihood.expanded()
    params = thinned(params, _MOST_DRAWS)
    y, repeats = likelihood.response.y, source.design.repeats
    labels = source.index[repeats]
    if along is not None and kind == "ecdf":
        raise BetaLinkError("along= gives an envelope of its own. Leave kind out.")
    if along is None and kind == "residuals":
        uniform = rng.random(len(y)) if likelihood.family.has_atoms else None
        scores = partial(likelihood.response.normal_score, uniform=uniform)
        observed = np.abs(over_draws(likelihood, params, scores))
        # At each draw, the quantile residuals of a replicate are exactly standard normal.
        simulated = np.sort(np.abs(rng.standard_normal(observed.shape)))
        order = np.argsort(np.median(observed, axis=0), kind="stable")
        return half_normal_frame(
            np.median(np.sort(observed), axis=0), simulated, labels[order], alpha
        )
    y, simulated = (
        source.scale.to_user(y),
        source.scale.to_user(replicates(likelihood, params, rng)),
    )
    if along is None:
        grid = np.unique(y)
        ecdf = np.array(
            [np.searchsorted(np.sort(each), grid, "right") / len(y) for each in (y, *simulated)]
        )
        return _band(ecdf[0], ecdf[1:], pd.Index(grid, name=source.response_name), alpha)
    check_choice("column", along, source.frame.columns)
    frame = _band(y, simulated, labels, alpha)
    frame.insert(0, "value", source.frame[along].array[repeats])
    return frame.sort_values("value", kind="stable")


def _band(
    observed: np.ndarray, simulated: np.ndarray, index: pd.Index, alpha: float
) -> pd.DataFrame:
    lower, upper = central_interval(simulated, alpha)
    return pd.DataFrame(
        {"observed": observed, "lower": lower, "mean": simulated.mean(axis=0), "upper": upper},
        index,
    )


def _default_statistics(problem: Problem) -> Statistics:
    """At a limit with a mass the extreme says nothing, so the share there takes its place."""
    found, limits = dict(_STATISTICS), problem.source.limits
    for name in problem.likelihood.family.masses:
        del found["min" if name == "zero" else "max"]
        found[f"share_{name}"] = partial(_share_at, limits[name])
    return found


def _share_at(limit: float, y: np.ndarray) -> float:
    return float(np.mean(y == limit))


def p_values(
    problem: Problem,
    params: np.ndarray,
    statistics: Statistics | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The share of replicates whose statistic is at least the data's."""
    source, likelihood = problem.source, problem.likelihood.expanded()
    params = thinned(params, _MOST_DRAWS)
    y, simulated = likelihood.response.y, replicates(likelihood, params, rng)
    pairs: dict[str, Any] = {
        name: (
            function(source.scale.draws_to_user(y)),
            np.array([function(source.scale.draws_to_user(each)) for each in simulated]),
        )
        for name, function in (statistics or _default_statistics(problem)).items()
    }
    if statistics is None:
        mu = over_draws(likelihood, params, likelihood.family.mean)
        variance = np.exp(over_draws(likelihood, params, likelihood.response.log_variance))
        pairs["chi_square"] = tuple(
            ((each - mu) ** 2 / variance).sum(axis=1) for each in (y, simulated)
        )
    rows = [
        (np.median(ours), np.median(theirs), np.mean(theirs >= ours))
        for ours, theirs in pairs.values()
    ]
    return pd.DataFrame(rows, list(pairs), ["observed", "replicated", "pvalue"])
