"""Marginal means: a prediction with factors set in every row, and averaged."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import BetaLinkError, check_alpha, check_choice, first_few
from bayesbetalink.estimands import populations, reference_grid, subgroups
from bayesbetalink.estimands.combined import Stack
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.mixture import log_odds
from bayesbetalink.estimands.nested_factors import Nesting
from bayesbetalink.estimands.populations import At
from bayesbetalink.estimands.prediction import around, on_log_odds
from bayesbetalink.estimands.reference_grid import ReferenceGrid
from bayesbetalink.estimands.subgroups import Names, Subgroup
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import COLUMNS, Uncertainty, Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import check_room
from bayesbetalink.progress import tracked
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
    kind: str = "mean"
    q: float | None = None


@dataclass(frozen=True, eq=False)
class CellMeans(Stack):
    """They lie between 0 and `high`."""

    high: float
    #: By θ's identity, since a table of contrasts asks for the same values several times.
    _values: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def value(self, theta: np.ndarray) -> np.ndarray:
        if id(theta) not in self._values:
            self._values[id(theta)] = theta, super().value(theta)
        return self._values[id(theta)][1]

    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_log_odds(values, self.high)

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        """By the delta method on the log odds or the logarithm, so that they stay in range."""
        means = self.value(wald.theta)
        margins = np.array([[-1.0], [1.0]]) * wald.critical(self, alpha) * wald.errors(self)
        if np.isinf(self.high):
            return means * np.exp(margins / means)
        centre = log_odds(means / self.high)
        slope = self.high * special.expit(centre) * special.expit(-centre)
        return around(means, self.high * special.expit(centre + margins / slope))


class Cells:
    """The combinations of some factors' levels, in each subgroup."""

    def __init__(self, problem: Problem, request: MeansRequest) -> None:
        self.request, source = request, problem.source
        self.target = target = Target(problem, request.kind, request.q)
        check_alpha(request.alpha)
        check_choice("over", request.over, (SAMPLE, BALANCED))
        self.names = subgroups.names_in(request.name, "The factor")
        self.by = subgroups.names_in(request.by, "by")
        if not self.names:
            raise BetaLinkError("Name a factor of the model, or a list of them.")
        for name in self.names:
            target.check_column(name)
        self.notes: list[str] = []
        self.groups = subgroups.of(
            target, self.by, request.at, self.names, self.notes, own_rows=request.over == SAMPLE
        )
        levels = [subgroups.levels(source, name, request.at) for name in self.names]
        size = prod(map(len, levels)) * len(self.groups)
        cure = "Name fewer factors, or choose some levels with at=."
        check_room(4 * size * problem.likelihood.layout.size, f"Making {size:,} means", cure)
        self.labels = list(product(*levels))
        self._nesting, self._seen = Nesting(target), dict[tuple[str, ...], set[tuple]]()
        self._whose, self._unobserved = "", dict[str, None]()

    def _is_seen(self, cell: dict[str, Any], names: list[str]) -> bool:
        """Whether some row has these of the cell's levels."""
        if (key := tuple(names)) not in self._seen:
            columns = (self.target.source.column(name).tolist() for name in names)
            self._seen[key] = set(zip(*columns, strict=True))
        return len(names) < 2 or tuple(cell[name] for name in names) in self._seen[key]

    def _cell(self, group: Subgroup, label: tuple) -> dict[str, Any]:
        return dict(zip([*self.by, *self.names], (*group.label, *label), strict=True))

    def _with_levels(self, names: list[str]) -> list[str]:
        """Of these columns, those whose values are the data's, and not numbers set by `at`."""
        source, at = self.target.source, self.request.at or {}
        return [name for name in names if name not in at or source.is_factor(name)]

    def _unlisted(self) -> list[str]:
        """The factors whose levels the user did not choose."""
        return [name for name in self.names if name not in (self.request.at or {})]

    def existing(self, group: Subgroup) -> list[tuple]:
        """A subgroup's cells. One without rows stays only if the model crosses its factors."""
        given, tied = self._with_levels([*self.by, *self.names]), []
        for inner, outer in self._nesting.outer.items():
            tied += [[inner, *(name for name in outer if name in given)]] * (inner in given)
        outside = [name for name in self._with_levels(self.by) if name not in self.target.columns]
        tied += [[*outside, name] for name in self._unlisted()]
        tied = [names for names in tied if not set(names).isdisjoint(self._unlisted())]
        cells = ((label, self._cell(group, label)) for label in self.labels)
        return [label for label, cell in cells if all(self._is_seen(cell, each) for each in tied)]

    def observed(self, group: Subgroup) -> list[tuple]:
        """Those of them whose levels the subgroup has."""
        by, names = self._with_levels(self.by), self._unlisted()
        cells = ((label, self._cell(group, label)) for label in self.existing(group))
        return [own for own, cell in cells if all(self._is_seen(cell, [*by, n]) for n in names)]

    def means(self, group: Subgroup, labels: list[tuple]) -> CellMeans:
        target, (*outer, last) = self.target, self.names
        at = {name: value for name, value in (group.at or {}).items() if name not in self.names}
        if self.request.over == SAMPLE:
            population = populations.sample(target, None, at, group.rows, self.by)
        else:
            population = populations.balanced(target, self.names, at)
        ref_grid = ReferenceGrid(target, population, self.request.group_effects, self.notes)
        ref_grid, self._whose = ref_grid.merged(self.names), ref_grid.whose
        self._note_unobserved(group, labels)

        def parts() -> Iterator[Estimand]:
            for values, cells in groupby(labels, lambda label: label[:-1]):
                given = dict(zip(outer, values, strict=True))
                yield from ref_grid.means(last, [cell[-1] for cell in cells], given)

        index = subgroups.index_of(list(zip(*labels, strict=True)), self.names)
        return CellMeans(index, parts, target.quantity.high)

    def _note_unobserved(self, group: Subgroup, labels: list[tuple]) -> None:
        source = self.target.source
        names = [n for n in [*self.by, *self.names] if n not in source.frame or source.is_factor(n)]
        for cell in (self._cell(group, label) for label in labels):
            if not self._is_seen(cell, names):
                spelled = populations.spell_out({name: cell[name] for name in names})
                self._unobserved[f"({spelled})"] = None

    def finished(
        self, groups: list[Subgroup], tables: list[pd.DataFrame], notes: list[str]
    ) -> pd.DataFrame:
        """One table of these subgroups', with all that must be said."""
        target, at, moving = self.target, self.request.at, [*self.names, *self.by]
        is_sample, said = self.request.over == SAMPLE, []
        held = populations.held(target, moving, at, None if is_sample else target.source.centre)
        if is_sample:
            rows = "all observed" if self.groups[0].rows is None else "each subgroup's own"
            names = " and ".join(map(repr, self.names))
            said.append(f"Averaged over {rows} rows, with {names} set in every one.")
        else:
            free = populations.free_factors(target, [*moving, *(at or {})])
            held = {name: value for name, value in held.items() if name not in free}
            following = self._nesting.following([*moving, *(at or {})], ())
            if weighed := [name for name in free if name not in following]:
                said.append(f"Averaged with equal weights over the levels of {', '.join(weighed)}.")
        said += [*populations.describe(held, False), *notes]
        said += [*(note for each in tables for note in notes_of(each)), *self.notes]
        table = subgroups.joined(tables, [group.label for group in groups], self.by)
        if self._unobserved and table.iloc[:, 0].notna().all():
            said.append(
                f"No row has {first_few(self._unobserved)}. A mean there is extrapolated: it rests "
                "on the model having no such interaction."
            )
        return noted(table, reference_grid.gathered(said), held=held, whose=self._whose)


def means(problem: Problem, uncertainty: Uncertainty, request: MeansRequest) -> pd.DataFrame:
    cells = Cells(problem, request)
    own = [(group, labels) for group in cells.groups if (labels := cells.existing(group))]
    tables = tracked(lambda each: table_of(cells, cells.means(*each), uncertainty), own, "Means")
    return cells.finished([group for group, _ in own], tables, [])


def table_of(cells: Cells, means: CellMeans, uncertainty: Uncertainty) -> pd.DataFrame:
    """On the user's scale."""
    found = uncertainty.table([means], cells.request.alpha, (*COLUMNS, "df"))
    table = cells.target.widened(found)
    table[table.columns.difference(["se", "df"])] += cells.target.origin
    return noted(table, notes_of(found))
