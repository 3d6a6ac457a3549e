"""The shares of 0s and 1s in the data, beside those that the model expects."""

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, check_alpha, check_choice
from bayesbetalink.estimands.estimand import central_interval
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across, thinned

_REPLICATES, _BINS, _MOST_LEVELS = 1000, 4, 12


def mass_shares(problem: Problem, theta: np.ndarray, by: str | None, alpha: float) -> pd.DataFrame:
    """`theta` has a row for each value to simulate at: an estimate, or the posterior's draws."""
    check_alpha(alpha)
    likelihood, design, family = (
        problem.likelihood,
        problem.source.design,
        problem.likelihood.family,
    )
    if not family.masses:
        raise BetaLinkError(
            "This model has no mass at 0 or 1 to check. For a response that reaches its limits, "
            "pass boundary='ordered' or boundary='inflated'."
        )
    groups = _groups(problem, thinned(theta, 20), by)
    theta = thinned(theta, _REPLICATES)
    weights = np.broadcast_to(design.response.frequencies, design.rows)
    members = np.vstack([np.ones(len(groups)), *(groups == each for each in groups.categories)]).T
    index = pd.Index(["all", *map(str, groups.categories)], name=by or "fitted mean")
    sizes, rng, tables = weights @ members, np.random.default_rng(0), {}
    counted = np.full(design.rows, design.response.copies).astype(int)
    for name in family.masses:
        expected, simulated = [], list[np.ndarray]()
        for block in blocks_across(len(theta), design.rows):
            p = family.quantity(f"p_{name}", likelihood.outputs(theta[block]))
            expected.append((p * weights) @ members)
            copies = range(_REPLICATES // len(theta))
            simulated += [rng.binomial(counted, p) * (weights / counted) @ members for _ in copies]
        lower, upper = central_interval(np.vstack(simulated), alpha)
        counts = {
            "observed": (getattr(design.response.places, name) * weights) @ members,
            "predicted": np.vstack(expected).mean(axis=0),
            "lower": lower,
            "upper": upper,
        }
        shares = {column: values / sizes for column, values in counts.items()}
        tables[name] = pd.DataFrame({"n": (counted @ members).astype(int)} | shares, index)
    return pd.concat(tables, names=["mass"])


def _groups(problem: Problem, theta: np.ndarray, by: str | None) -> pd.Categorical:
    """A factor's levels, or quarters of a column or of the fitted means."""
    source, likelihood = problem.source, problem.likelihood
    if by is None:
        means = likelihood.family.mean(likelihood.outputs(theta)).mean(axis=0)
        return _quarters(pd.Series(source.scale.to_user(means.round(12))))
    check_choice("column", by, source.frame.columns)
    column = source.frame[by]
    if source.is_factor(by) or column.nunique() <= _MOST_LEVELS:
        return pd.Categorical(column).remove_unused_categories()
    return _quarters(column)


def _quarters(values: pd.Series) -> pd.Categorical:
    """Each labelled by its range, in as few digits as tell them apart. Ties stay together."""
    codes, _ = pd.factorize(np.ceil(_BINS * values.rank(pct=True)), sort=True)
    ranges = values.groupby(codes).agg(["min", "max"]).to_numpy()
    for digits in range(3, 18):
        form = f".{digits}g" if values.dtype.kind == "f" else ""
        labels = [" to ".join(dict.fromkeys(format(v, form) for v in pair)) for pair in ranges]
        if len(set(labels)) == len(labels):
            break
    return pd.Categorical.from_codes(codes, labels)
