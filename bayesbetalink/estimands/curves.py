"""A prediction along one column or over two, with the others held or averaged over."""

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimands import marginal_means, new_rows, populations, subgroups
from bayesbetalink.estimands.marginal_means import BALANCED, SAMPLE, MeansRequest
from bayesbetalink.estimands.nested_factors import COMMONEST, Nesting
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.tables import noted, notes_of

TYPICAL = "typical"
# The points along each side of a surface.
_SIDE = 41


def curve(problem: Problem, uncertainty: Uncertainty, request: MeansRequest) -> pd.DataFrame:
    target, source = Target(problem, request.kind, request.q), problem.source
    names, at = subgroups.names_in(request.name, "name"), request.at
    check_choice("over", request.over, (TYPICAL, SAMPLE, BALANCED))
    for name in names:
        target.check_column(name)
        populations.check_at(at, name)
    if len(names) != 1:
        at = _with_sides(target, names, request)
    name, by = names[-1], subgroups.names_in(request.by, "by")
    if request.over != TYPICAL:
        if not source.is_discrete(name):
            request = request._replace(at={**(at or {}), name: populations.grid(source, name, at)})
        return marginal_means.means(problem, uncertainty, request)[list(INTERVAL)]
    tables, notes = [], Nesting(target).notes([name], [*(at or {}), *by], COMMONEST)
    groups = subgroups.of(target, by, at, names, notes, own_rows=False)
    for group in groups:
        naming = [each for each in group.at or {} if each not in names]
        asked = new_rows.PredictionRequest(
            request.kind, "delta", request.q, request.alpha, request.group_effects, naming
        )
        rows = _rows(target, names, group.at)
        tables.append(new_rows.predict(problem, uncertainty, rows, asked))
    held = populations.held(target, [*names, *by], at, source.typical)
    notes = [*populations.describe(held, False), *notes]
    notes += [note for each in tables for note in notes_of(each)]
    table = subgroups.joined(tables, [group.label for group in groups], by)
    return noted(table, dict.fromkeys(notes), held=held, whose=tables[0].attrs.get("whose", ""))


def _with_sides(target: Target, names: list[str], request: MeansRequest) -> populations.At:
    frame = target.source.frame
    are_numbers = all(
        frame[n].dtype.kind == "f" and not target.source.is_discrete(n) for n in names
    )
    if len(names) != 2 or not are_numbers or request.over != TYPICAL:
        raise BetaLinkError(
            "A curve takes one column, and a surface takes two numbers with over='typical'. Put "
            "any factors in by=."
        )
    sides = {name: np.linspace(frame[name].min(), frame[name].max(), _SIDE) for name in names}
    return {**sides, **(request.at or {})}


def _rows(target: Target, names: list[str], at: populations.At) -> pd.DataFrame:
    *outer, name = names
    if not outer:
        return populations.sweep(target, name, at)
    side = populations.grid(target.source, outer[0], at)
    sweeps = [populations.sweep(target, name, {**(at or {}), outer[0]: each}) for each in side]
    return pd.concat(sweeps, keys=side)
