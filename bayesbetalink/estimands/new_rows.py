"""From a user's rows and choices to a table of predictions, or to simulated responses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.scale import Scale
from bayesbetalink.errors import (
    BetaLinkError,
    DataWarning,
    check_alpha,
    check_choice,
    count,
    name_rows,
    warn,
)
from bayesbetalink.estimands import reference_grid, subgroups
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.groups.members import AUTO, CHOICES, ESTIMATED, Members
from bayesbetalink.estimands.mixture import quantity_of
from bayesbetalink.estimands.prediction import NewResponse, Prediction, Quantile
from bayesbetalink.estimands.reference_grid import At
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.subgroups import Names
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty, Wald
from bayesbetalink.families.interface import Quantity
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across, check_room
from bayesbetalink.tables import noted, notes_of

_IN_PARTS = "Pass fewer rows at a time."


class PredictionRequest(NamedTuple):
    """The arguments of `Result.predict`."""

    kind: str
    interval: str | None
    q: float | None
    alpha: float
    group_effects: str = ESTIMATED
    #: The columns that may name groups; all by default.
    naming: Sequence[str] | None = None


class NewRows(NamedTuple):
    """The labels of the rows, which of them are complete, and those, if any are."""

    labels: pd.Index
    complete: np.ndarray
    rows: Rows | None
    members: Members | None


def predict(
    problem: Problem, uncertainty: Uncertainty, new: Any, request: PredictionRequest
) -> pd.DataFrame:
    """A frame of `estimate`, and with an interval `lower` and `upper`, on the user's scale."""
    kind, interval, q, alpha, group_effects, naming = request
    quantity = _quantity(problem, kind, q)
    check_alpha(alpha)
    own = [] if isinstance(uncertainty, Wald) else ["credible", "percentile"]
    check_choice("interval", interval, [None, *own, "delta", "paper", "prediction"])
    if interval == "prediction" and kind != "mean":
        raise BetaLinkError("interval='prediction' is for a new y. Use it with kind='mean'.")
    roles = problem.likelihood.family.roles if interval == "prediction" else quantity.roles
    index, complete, rows, members = encode(problem, new, roles, group_effects, naming)
    if members is not None and interval == "paper" and not own:
        raise BetaLinkError("The paper has no interval for a mean with groups. Use 'delta'.")
    wanted = INTERVAL if interval else INTERVAL[:1]
    columns = uncertainty.columns(wanted)
    check_room(3 * len(index) * len(columns), f"Predicting {len(index):,} rows", _IN_PARTS)
    values, notes = np.full((len(index), len(columns)), np.nan), list[str]()
    if own and interval == "paper":  # draws have only their own interval
        request = request._replace(interval="delta")
    if rows is not None:
        table = uncertainty.table([_estimand(rows, members, quantity, request)], alpha, wanted)
        values[complete], notes = table.to_numpy(), notes_of(table)
        notes = [*(members.notes(rows.index) if members else ()), *notes]
    values = _to_user(values, quantity, problem.source.scale)
    whose = {"whose": members.whose} if members else {}
    return noted(pd.DataFrame(values, index, list(columns)), notes, **whose)


def curve(
    problem: Problem,
    uncertainty: Uncertainty,
    name: str,
    by: Names | None,
    at: At,
    request: PredictionRequest,
) -> pd.DataFrame:
    """The mean along one column in each subgroup, with the others held."""
    source, names, tables = problem.source, subgroups.names_in(by, "by"), []
    reference_grid.check_in_mean(source, name)
    groups = subgroups.of(source, names, at, [name], own_rows=False)
    for group in groups:
        own = request._replace(naming=reference_grid.naming(name, group.at))
        tables.append(
            predict(problem, uncertainty, reference_grid.sweep(source, name, group.at), own)
        )
    held = reference_grid.held(source, [name, *names], at, source.typical)
    notes = [*reference_grid.describe(held, False), *(n for each in tables for n in notes_of(each))]
    table = subgroups.joined(tables, [group.label for group in groups], names)
    return noted(table, dict.fromkeys(notes), held=held, whose=tables[0].attrs.get("whose", ""))


def responses(
    problem: Problem, theta: np.ndarray, new: Any, group_effects: str, rng: np.random.Generator
) -> pd.DataFrame:
    """A simulated y on the user's scale, with a row for each θ and a column for each new row."""
    family, to_user = problem.likelihood.family, problem.source.scale.draws_to_user
    index, complete, rows, members = encode(problem, new, family.roles, group_effects)
    check_room(3 * len(index) * len(theta), f"Simulating {len(index):,} rows", _IN_PARTS)
    values = np.full((len(theta), len(index)), np.nan)
    if rows is None:
        return noted(pd.DataFrame(values, columns=index))
    if members is not None:
        rows = rows.shifted(members.drawn(theta, rng))
    for block in blocks_across(len(rows.index), len(theta)):
        drawn = family.draw(rows.take(block).outputs(theta, family.roles), rng)
        values[:, np.flatnonzero(complete)[block]] = to_user(drawn)
    return noted(pd.DataFrame(values, columns=index), members.notes(rows.index) if members else ())


def _quantity(problem: Problem, kind: str, q: float | None) -> Quantity:
    family = problem.likelihood.family
    check_choice("kind", kind, [*family.quantities, "quantile"])
    if kind != "quantile" and q is not None:
        raise BetaLinkError(f"q has no meaning for kind={kind!r}. Pass kind='quantile' with it.")
    if kind == "quantile" and not (isinstance(q, float | np.floating) and 0 < q < 1):
        raise BetaLinkError(f"kind='quantile' needs one q between 0 and 1, such as 0.9, not {q!r}.")
    return quantity_of(family, kind, q, has_groups=bool(problem.source.design.random_terms))


def _estimand(
    rows: Rows, members: Members | None, quantity: Quantity, request: PredictionRequest
) -> Estimand:
    parts = rows, members, quantity, request.interval == "paper"
    if request.q is not None:
        return Quantile(*parts, request.q)
    return (NewResponse if request.interval == "prediction" else Prediction)(*parts)


def _to_user(values: np.ndarray, quantity: Quantity, scale: Scale) -> np.ndarray:
    return scale.to_user(values) if quantity.units == 1 else values * scale.width**quantity.units


def encode(
    problem: Problem,
    new: Any,
    roles: tuple[Role, ...],
    group_effects: str,
    naming: Sequence[str] | None = None,
) -> NewRows:
    check_choice("group_effects", group_effects, CHOICES if naming is None else (AUTO, *CHOICES))
    source, frame, named = problem.source, None, None
    index, complete = source.index, np.ones(len(source.index), bool)
    if new is not None:
        frame = source.new_frame(new, roles)
        index, complete = frame.index, _complete(frame[source.columns_of(roles)])
        if not complete.any():
            return NewRows(index, complete, None, None)
        frame = frame[complete]
        named = frame if naming is None else frame.filter(naming)
    members = Members.of(problem, frame, named, group_effects) if MEAN in roles else None
    return NewRows(index, complete, Rows.of(problem, frame, roles), members)


def _complete(frame: pd.DataFrame) -> np.ndarray:
    complete = frame.notna().all(axis=1).to_numpy()
    if not complete.all():
        gaps = ", ".join(map(repr, frame.columns[frame.isna().any()]))
        warn(
            f"No prediction for {count(int((~complete).sum()), 'row')} with missing values in "
            f"{gaps} ({name_rows(frame.index[~complete])}). Fill them in to get one.",
            DataWarning,
        )
    return complete
