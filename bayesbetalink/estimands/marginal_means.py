"""Marginal means: E[y] with factors set in every row, and averaged. And their contrasts."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, check_alpha, check_choice, first_few
from bayesbetalink.estimands import multiplicity, reference_grid, subgroups
from bayesbetalink.estimands.combined import Pairs, Stack, check_room_for_pairs
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.prediction import around, log_odds, on_log_odds
from bayesbetalink.estimands.reference_grid import At, ReferenceGrid
from bayesbetalink.estimands.subgroups import Names, Subgroup
from bayesbetalink.estimands.uncertainty import Uncertainty, Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import check_room
from bayesbetalink.tables import noted, notes_of

SAMPLE, BALANCED = "sample", "balanced"


class MeansRequest(NamedTuple):
    """The arguments of `Result.means`."""

    name: Names
    by: Names | None
    over: str
    at: At
    alpha: float
    group_effects: str


class CellMeans(Stack):
    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_log_odds(values, 1.0)

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        """By the delta method on the log odds, so that they stay inside the support."""
        means = self.value(wald.theta)
        centre = log_odds(means)
        slope = special.expit(centre) * special.expit(-centre)
        margin = wald.critical(self, alpha) * wald.errors(self) / slope
        return around(means, special.expit(centre + np.array([-margin, margin])))


class _Cells:
    """The combinations of some factors' levels, in each subgroup."""

    def __init__(self, problem: Problem, request: MeansRequest) -> None:
        self.problem, self.request, source = problem, request, problem.source
        check_alpha(request.alpha)
        check_choice("over", request.over, (SAMPLE, BALANCED))
        self.names = subgroups.names_in(request.name, "The factor")
        self.by = subgroups.names_in(request.by, "by")
        if not self.names:
            raise BetaLinkError("Name a factor of the mean submodel, or a list of them.")
        for name in self.names:
            reference_grid.check_in_mean(source, name)
        own_rows = request.over == SAMPLE
        self.groups = subgroups.of(source, self.by, request.at, self.names, own_rows=own_rows)
        self.levels = [subgroups.levels(source, name, request.at) for name in self.names]
        size = prod(map(len, self.levels)) * len(self.groups)
        cure = "Name fewer factors, or choose some levels with at=."
        check_room(4 * size * problem.likelihood.layout.size, f"Making {size:,} means", cure)
        self.labels = list(product(*self.levels))
        self._notes: list[str] = []

    def means(self, group: Subgroup) -> CellMeans:
        source, (*outer, last) = self.problem.source, self.names
        at = {name: value for name, value in (group.at or {}).items() if name not in self.names}
        if self.request.over == SAMPLE:
            population = reference_grid.sample(source, None, at, group.rows, self.by)
        else:
            population = reference_grid.balanced(source, self.names, at)
        ref_grid = ReferenceGrid(self.problem, population, self.request.group_effects, self._notes)

        def parts() -> Iterator[Estimand]:
            for values in product(*self.levels[:-1]):
                moved = ref_grid.moved(dict(zip(outer, values, strict=True)))
                yield from moved.means(last, self.levels[-1])

        index = subgroups.index_of(list(zip(*self.labels, strict=True)), self.names)
        return CellMeans(index, parts)

    def finished(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        source, moving = self.problem.source, [*self.names, *self.by]
        is_sample = self.request.over == SAMPLE
        held = reference_grid.held(
            source, moving, self.request.at, None if is_sample else source.centre
        )
        if is_sample:
            rows = "all observed" if self.groups[0].rows is None else "each subgroup's own"
            names = " and ".join(map(repr, self.names))
            how = f"Averaged over {rows} rows, with {names} set in every one."
        else:
            weighed = reference_grid.free_factors(source, [*moving, *(self.request.at or {})])
            held = {name: value for name, value in held.items() if name not in weighed}
            how = f"Averaged with equal weights over the levels of {', '.join(weighed)}."
            how *= bool(weighed)
        notes = [how, *reference_grid.describe(held, False), *notes, *self._notes]
        notes += _unobserved(source, self.names, self.levels, self.by, self.groups)
        return noted(table, dict.fromkeys(filter(None, notes)), held=held)

    def joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return subgroups.joined(tables, [group.label for group in self.groups], self.by)


def means(problem: Problem, uncertainty: Uncertainty, request: MeansRequest) -> pd.DataFrame:
    cells, scale = _Cells(problem, request), problem.source.scale
    tables = [uncertainty.table([cells.means(group)], request.alpha) for group in cells.groups]
    table = scale.widened(cells.joined(tables))
    points = table.columns.difference(["se", "df"])
    table[points] += scale.low
    return cells.finished(table, [note for each in tables for note in notes_of(each)])


def contrasts(
    problem: Problem, uncertainty: Uncertainty, request: MeansRequest, adjust: str | None
) -> pd.DataFrame:
    """Each mean less each later one. The pairs of one subgroup are a family."""
    check_choice("adjust", adjust, multiplicity.ADJUSTMENTS)
    cells = _Cells(problem, request)
    subgroups.check_several(cells.labels)
    size, tables = len(cells.labels), []
    check_room_for_pairs(len(cells.groups) * size**2 // 2, 20)
    first, second = np.triu_indices(size, 1)
    index = pd.Index(subgroups.pair_names(cells.labels, first, second), name=", ".join(cells.names))
    notes = multiplicity.describe(uncertainty, size, adjust, within=bool(cells.by))
    for group in cells.groups:
        pairs = Pairs(index, cells.means(group), first, second)
        tables.append(multiplicity.table(uncertainty, pairs, size, request.alpha, adjust))
    table = problem.source.scale.widened(cells.joined(tables))
    return cells.finished(table, [*notes, *(note for each in tables for note in notes_of(each))])


def _unobserved(
    source: Source, names: list[str], levels: list[list], by: list[str], groups: list[Subgroup]
) -> list[str]:
    """A note of the cells whose means come from the other cells alone."""
    columns = [*by, *names]
    kept = [i for i, n in enumerate(columns) if n not in source.frame or source.is_factor(n)]
    if len(kept) < 2:
        return []
    seen = set(zip(*(source.column(columns[i]).tolist() for i in kept), strict=True))
    cells = ((*group.label, *cell) for group in groups for cell in product(*levels))
    empty = [
        f"({reference_grid.spell_out({columns[i]: v for i, v in zip(kept, cell, strict=True)})})"
        for cell in dict.fromkeys(tuple(cell[i] for i in kept) for cell in cells)
        if cell not in seen
    ]
    return [
        f"No row has {first_few(empty)}. A mean there is extrapolated: it rests on the model "
        "having no such interaction."
    ] * bool(empty)
