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
    unit = source.design.response.y
    if new is not None:
        unit = _on_unit(source, source.responses(new, y, index))
    values = np.full(len(index), np.nan)
    if rows is not None:
        values[complete] = _of_rows(rows, members, theta, unit[complete])
    series = pd.Series(values, index, name="log_density")
    series.attrs = {"notes": notes}
    return series


def _on_unit(source: Source, response: pd.Series) -> np.ndarray:
    index, name = response.index, source.response_name
    values = source.scale.snapped(response.to_numpy())
    check_range(values, name, index, source.scale)
    y, missing = (values - source.scale.low) / source.scale.width, np.isnan(values)
    if missing.any():
        where = f"{count(int(missing.sum()), 'row')} ({name_rows(index[missing])})"
        warn(f"No density for {where}, where {name!r} is missing. Fill it in.", DataWarning)
    y = squeezed(y, source.design.nobs) if source.boundary == "squeeze" else y
    if (impossible := ~missing & ~source.design.family.allows(y)).any():
        limits = " or ".join(f"{value:g}" for value in np.unique(values[impossible]))
        warn(
            f"The model has no mass at {limits}, so the log density is -inf in "
            f"{count(int(impossible.sum()), 'row')} ({name_rows(index[impossible])}). Fit with "
            "boundary='ordered' or 'inflated', and masses=('zero', 'one').",
            DataWarning,
        )
    return y


def _of_rows(rows: Rows, members: Members | None, theta: np.ndarray, y: np.ndarray) -> np.ndarray:
    family = rows.likelihood.family
    allowed = ~np.isnan(y) & family.allows(y)
    usable = np.where(allowed, y, 0.5)

    def of_block(block: slice) -> np.ndarray:
        spread = () if members is None else members.take(block).spread(theta)
        each = Mixture.of(rows.take(block), theta, *spread).log_density(usable[block])
        return special.logsumexp(each, axis=0) - np.log(len(theta))

    blocks = blocks_across(len(y), len(theta) * (NODES_OF_A_DENSITY if members else 1))
    found = tracked(of_block, blocks, "Densities")
    return np.where(allowed, np.concatenate(found), np.where(np.isnan(y), np.nan, -np.inf))
