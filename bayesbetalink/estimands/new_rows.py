"""From a user's rows and choices to a table of predictions, or to simulated responses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import (
    BetaLinkError,
    DataWarning,
    check_alpha,
    check_choice,
    count,
    name_rows,
    warn,
)
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.groups.members import AUTO, CHOICES, ESTIMATED, Members
from bayesbetalink.estimands.prediction import NewResponse, Prediction, Quantile
from bayesbetalink.estimands.reference_grid import gathered, unestimable
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty, Wald
from bayesbetalink.families.interface import Quantity
from bayesbetalink.families.roles import Role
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
    notes: list[str]


def predict(
    problem: Problem, uncertainty: Uncertainty, new: Any, request: PredictionRequest
) -> pd.DataFrame:
    """A frame of `estimate`, and with an interval `lower` and `upper`, on the user's scale."""
    kind, interval, q, alpha, group_effects, naming = request
    quantity = (target := Target(problem, kind, q)).quantity
    check_alpha(alpha)
    own = [] if isinstance(uncertainty, Wald) else ["credible", "percentile"]
    check_choice("interval", interval, [None, *own, "delta", "paper", "prediction"])
    if interval == "prediction" and kind != "mean":
        raise BetaLinkError("interval='prediction' is for a new y. Use it with kind='mean'.")
    roles = problem.likelihood.family.roles if interval == "prediction" else quantity.roles
    is_of_y = interval == "prediction" or target.depends_on_trials
    index, complete, rows, members, notes = encode(
        problem, new, roles, group_effects, naming, with_trials=is_of_y and naming is None
    )
    notes += [] if naming is None else target.notes
    if members is not None and interval == "paper" and not own:
        raise BetaLinkError(
            "The paper has no interval for a prediction with random terms. Use 'delta'."
        )
    wanted = INTERVAL if interval else INTERVAL[:1]
    columns = uncertainty.columns(wanted)
    check_room(3 * len(index) * len(columns), f"Predicting {len(index):,} rows", _IN_PARTS)
    values = np.full((len(index), len(columns)), np.nan)
    if own and interval == "paper":  # draws have only their own interval
        request = request._replace(interval="delta")
    if rows is not None:
        table = uncertainty.table([_estimand(rows, members, quantity, request)], alpha, wanted)
        values[complete], notes = table.to_numpy(), [*notes, *notes_of(table)]
    values = target.to_user(values)
    whose = {"whose": members.whose} if members else {}
    return noted(pd.DataFrame(values, index, list(columns)), notes, **whose)


def responses(
    problem: Problem, theta: np.ndarray, new: Any, group_effects: str, rng: np.random.Generator
) -> pd.DataFrame:
    """A simulated y on the user's scale, with a row for each θ and a column for each new row."""
    family = problem.likelihood.family
    index, complete, rows, members, notes = encode(problem, new, family.roles, group_effects)
    check_room(3 * len(index) * len(theta), f"Simulating {len(index):,} rows", _IN_PARTS)
    values = np.full((len(theta), len(index)), np.nan)
    if rows is None:
        return noted(pd.DataFrame(values, columns=index), notes)
    if members is not None:
        for role in members.roles:
            rows = rows.shifted(members.drawn(theta, rng, role), role)
    for block in blocks_across(len(rows.index), len(theta)):
        own = rows.take(block)
        drawn = family.draw(own.with_trials(own.outputs(theta, family.roles)), rng)
        values[:, np.flatnonzero(complete)[block]] = problem.source.as_given(drawn, own.trials)
    return noted(pd.DataFrame(values, columns=index), notes)


def _estimand(
    rows: Rows, members: Members | None, quantity: Quantity, request: PredictionRequest
) -> Estimand:
    parts = rows, members, quantity, request.interval == "paper"
    if request.q is not None:
        return Quantile(*parts, request.q)
    return (NewResponse if request.interval == "prediction" else Prediction)(*parts)


def encode(
    problem: Problem,
    new: Any,
    roles: tuple[Role, ...],
    group_effects: str,
    naming: Sequence[str] | None = None,
    *,
    with_trials: bool = True,
) -> NewRows:
    check_choice("group_effects", group_effects, CHOICES if naming is None else (AUTO, *CHOICES))
    source, frame, named, notes = problem.source, None, None, []
    index, complete = source.index, np.ones(len(source.index), bool)
    trials = source.measurement.trials if with_trials else None
    if new is not None:
        frame = source.new_frame(new, roles)
        trials = source.trials_in(new, len(frame)) if with_trials else None
        needed = {} if trials is None else {source.measurement.trials_name: trials}
        index, complete = frame.index, _complete(frame[source.columns_of(roles)].assign(**needed))
        if complete.any():
            cells = source.unestimable(frame[complete], roles)
            complete[complete], notes = cells == "", gathered(unestimable(cells))
        if notes and naming is None:  # which a bare array of predictions would not carry
            warn(notes[0], DataWarning)
        if not complete.any():
            return NewRows(index, complete, None, None, notes)
        frame = frame[complete]
        named = frame if naming is None else frame.filter(naming)
    members = Members.of(problem, roles, frame, named, group_effects)
    rows = Rows.of(problem, frame, roles)._replace(
        trials=trials if trials is None else trials[complete]
    )
    if members is not None:
        notes += members.notes(rows.index)
        notes += [] if frame is None else members.extrapolations(frame, frame.columns)
    return NewRows(index, complete, rows, members, notes)


def _complete(frame: pd.DataFrame) -> np.ndarray:
    complete = frame.notna().all(axis=1).to_numpy(copy=True)
    if not complete.all():
        gaps = ", ".join(map(repr, frame.columns[frame.isna().any()]))
        warn(
            f"No prediction for {count(int((~complete).sum()), 'row')} with missing values in "
            f"{gaps} ({name_rows(frame.index[~complete])}). Fill them in to get one.",
            DataWarning,
        )
    return complete
