"""A prediction along one column, with the others held or averaged over."""

import pandas as pd

from bayesbetalink.errors import check_choice
from bayesbetalink.estimands import marginal_means, new_rows, populations, subgroups
from bayesbetalink.estimands.marginal_means import BALANCED, SAMPLE, MeansRequest
from bayesbetalink.estimands.nested_factors import COMMONEST, Nesting
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.tables import noted, notes_of

TYPICAL = "typical"


def curve(problem: Problem, uncertainty: Uncertainty, request: MeansRequest) -> pd.DataFrame:
    target, source = Target(problem, request.kind, request.q), problem.source
    name, at, by = str(request.name), request.at, subgroups.names_in(request.by, "by")
    check_choice("over", request.over, (TYPICAL, SAMPLE, BALANCED))
    target.check_column(name)
    populations.check_at(at, name)
    if request.over != TYPICAL:
        if not source.is_discrete(name):
            request = request._replace(at={**(at or {}), name: populations.grid(source, name, at)})
        return marginal_means.means(problem, uncertainty, request)[list(INTERVAL)]
    tables, notes = [], Nesting(target).notes([name], [*(at or {}), *by], COMMONEST)
    groups = subgroups.of(target, by, at, [name], notes, own_rows=False)
    for group in groups:
        naming = populations.naming(name, group.at)
        asked = new_rows.PredictionRequest(
            request.kind, "delta", request.q, request.alpha, request.group_effects, naming
        )
        rows = populations.sweep(target, name, group.at)
        tables.append(new_rows.predict(problem, uncertainty, rows, asked))
    held = populations.held(target, [name, *by], at, source.typical)
    notes = [*populations.describe(held, False), *notes]
    notes += [note for each in tables for note in notes_of(each)]
    table = subgroups.joined(tables, [group.label for group in groups], by)
    return noted(table, dict.fromkeys(notes), held=held, whose=tables[0].attrs.get("whose", ""))
