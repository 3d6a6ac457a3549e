"""The log density of responses, for scoring rows that the fit has not seen."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.design.scale import check_range, squeezed
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, DataWarning, count, name_rows, warn
from bayesbetalink.estimands import new_rows
from bayesbetalink.estimands.groups.members import Members
from bayesbetalink.estimands.mixture import NODES_OF_A_DENSITY, Mixture
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.response import Response
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across
from bayesbetalink.progress import tracked


def of(problem: Problem, theta: np.ndarray, new: Any, y: Any, group_effects: str) -> pd.Series:
    """The logarithm of each row's mean density over the rows of θ."""
    if new is None and y is not None:
        raise BetaLinkError("y holds the responses of new rows. Pass those too.")
    source, family = problem.source, problem.likelihood.family
    index, complete, rows, members, notes = new_rows.encode(
        problem, new, family.roles, group_effects
    )
    values = np.full(len(index), np.nan)
    if rows is not None:
        response, scores = source.design.response, np.zeros(len(rows.index))
        if new is not None:
            response, scores = _observed(source, source.responses(new, y, index)[complete], rows)
        values[complete] = _of_rows(rows, members, theta, response.prepared) + scores
    series = pd.Series(values, index, name="log_density")
    series.attrs = {"notes": notes}
    return series


def _observed(source: Source, values: np.ndarray, rows: Rows) -> tuple[Response, np.ndarray]:
    """With a stand-in for each response that has no density; and NaN or −∞ to add in its row."""
    index, name, scale = rows.index, source.response_label, source.scale
    values, missing = scale.snapped(values), np.isnan(values.reshape(len(index), -1)).any(axis=1)
    if missing.any():
        where = f"{count(int(missing.sum()), 'row')} ({name_rows(index[missing])})"
        warn(f"No density for {where}, where {name!r} is missing. Fill it in.", DataWarning)
    values[missing], scores = (
        scale.to_user(0.5) * (rows.trials is None),
        np.where(missing, np.nan, 0.0),
    )
    if source.design.response.noun:
        measurement = source.measurement._replace(trials=rows.trials)
        return measurement.measured(values, name, index, scale), scores
    check_range(values, name, index, scale)
    y = (values - scale.low) / scale.width
    y = squeezed(y, source.design.nobs) if source.boundary == "squeeze" else y
    if (impossible := ~source.design.family.allows(y)).any():
        limits = " or ".join(f"{value:g}" for value in np.unique(values[impossible]))
        warn(
            f"The model has no mass at {limits}, so the log density is -inf in "
            f"{count(int(impossible.sum()), 'row')} ({name_rows(index[impossible])}). Fit with "
            "boundary='ordered' or 'inflated', and masses=('zero', 'one').",
            DataWarning,
        )
    y[impossible], scores[impossible] = 0.5, -np.inf
    return Response(y, source.design.family), scores


def _of_rows(
    rows: Rows, members: Members | None, theta: np.ndarray, prepared: np.ndarray
) -> np.ndarray:
    def of_block(block: slice) -> np.ndarray:
        spread = {} if members is None else members.take(block).spreads(theta)
        each = Mixture.of(rows.take(block), theta, spread).log_density(prepared[:, block])
        return special.logsumexp(each, axis=0) - np.log(len(theta))

    blocks = blocks_across(len(rows.index), len(theta) * (NODES_OF_A_DENSITY if members else 1))
    return np.concatenate(tracked(of_block, blocks, "Densities"))
