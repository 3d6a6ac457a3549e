"""The impact of a raw column on a prediction, through every term that holds it."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.digits import spelled
from bayesbetalink.errors import BetaLinkError, check_alpha
from bayesbetalink.estimands import populations, reference_grid, subgroups
from bayesbetalink.estimands.combined import Combinations, Difference, Stack, check_room_for_pairs
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.populations import At, Population
from bayesbetalink.estimands.reference_grid import ReferenceGrid
from bayesbetalink.estimands.subgroups import Names, Subgroup
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import COLUMNS, TESTED, Uncertainty
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.progress import Progress
from bayesbetalink.tables import noted, notes_of

_UNADJUSTED = "The intervals and any p-values are not adjusted for the number of differences."


class ImpactRequest(NamedTuple):
    """The arguments of `Result.impact`."""

    name: str | None
    at: At
    average: bool
    alpha: float
    group_effects: str
    by: Names | None = None
    differences: bool = False
    pvalues: bool = False
    kind: str = "mean"
    q: float | None = None


class _Impacts:
    """Those of one subgroup."""

    def __init__(
        self, target: Target, request: ImpactRequest, subgroup: Subgroup, notes: list[str]
    ) -> None:
        self.target, self.source = target, target.source
        self.request, self.at = request, subgroup.at
        self.names = [request.name] if request.name else _all_names(target, request, notes)
        moving = self.names[0] if len(self.names) == 1 else None
        if request.average:
            by = request.by or ()
            population = populations.sample(target, moving, self.at, subgroup.rows, by)
        else:
            rows = populations.sweep(target, self.names[0], self.at)
            is_discrete = self.source.is_discrete(self.names[0])
            rows, shares = (rows[:1], np.ones(1)) if is_discrete else (rows, None)
            population = Population(rows, shares, populations.naming(moving, self.at))
        self.ref_grid = ReferenceGrid(target, population, request.group_effects, notes).merged(())
        #: For each row that `estimands` has made, the place of its column in `names`.
        self._places: list[int] = []

    @property
    def steps(self) -> int:
        """About how many `estimands` there are."""
        factors = [name for name in self.names if self.source.is_discrete(name)]
        levels = sum(len(populations.grid(self.source, name, self.at)) - 1 for name in factors)
        return levels + 1

    def estimands(self) -> Iterator[Estimand]:
        if self.request.name:
            yield from self._along(self.request.name)
            return
        names, at = self.names, self.at or {}
        numbers = [name for name in names if not self.source.is_discrete(name) and name not in at]
        if numbers:
            self._places += map(names.index, numbers)
            yield self.ref_grid.slopes(numbers, numbers)
        for name in (name for name in names if name not in numbers):
            for each in self._along(name):
                self._places.append(names.index(name))
                yield each

    def arranged(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of `estimands`, or of their differences, as users get it."""
        if not (name := self.request.name):
            return table.iloc[np.argsort(self._places, kind="stable")]
        if self.source.is_binary(name):
            return table
        if self.source.is_factor(name) or not self.request.average or name in (self.at or {}):
            return table.set_axis(populations.grid(self.source, name, self.at))
        return table

    def _along(self, name: str) -> Iterator[Estimand]:
        """One column's impacts, labelled as in the table of all columns."""
        ref_grid, grid = self.ref_grid, populations.grid(self.source, name, self.at)
        if self.source.is_factor(name):
            reference = _reference(self.target, name)
            levels = [each for each in grid.tolist() if self.request.name or each != reference]
            means = ref_grid.means(name, [reference, *levels])
            base = next(means)
            for level, mean in zip(levels, means, strict=True):
                yield Difference([f"{name}: {level} vs {reference}"], mean, base)
        elif self.source.is_binary(name):
            low, high = self.source.levels(name)
            at_high, at_low = ref_grid.means(name, [high, low])
            yield Difference([name], at_high, at_low, per=high - low)
        elif ref_grid.shares is None or name not in (self.at or {}):
            yield ref_grid.slopes([name], grid if ref_grid.shares is None else [name])
        else:
            for value in grid:
                yield ref_grid.moved({name: value}).slopes([name], [f"{name} at {value}"])


def impact(problem: Problem, uncertainty: Uncertainty, request: ImpactRequest) -> pd.DataFrame:
    """A frame of estimate, se, lower and upper, on the user's scale."""
    target, source = Target(problem, request.kind, request.q), problem.source
    notes, by = list[str](), subgroups.names_in(request.by, "by")
    request = request._replace(by=by, average=request.average or request.name is None)
    name, at, average, alpha, *_ = request
    _check(target, request)
    groups = subgroups.of(target, by, at, [name], notes, own_rows=average)
    each = [_Impacts(target, request, group, notes) for group in groups]
    columns, labels = TESTED if request.pvalues else COLUMNS, [group.label for group in groups]
    if request.differences:
        labels, tables = _differences(each, labels, uncertainty, alpha, columns)
        notes += [_UNADJUSTED] * (len(tables) > 1)
    else:
        with Progress(sum(its.steps for its in each), "Impacts") as progress:
            tables = [
                its.arranged(uncertainty.table(progress.each(its.estimands()), alpha, columns))
                for its in each
            ]
    table = subgroups.joined(tables, labels, [", ".join(by)] if request.differences else by)
    if by and list(tables[0].index) == [name] and tables[0].index.name is None:
        table = table.droplevel(-1)
    held = populations.held(target, [name, *by], at, None if average else source.typical)
    notes = [
        *populations.describe(held, average),
        *_of_binaries(source, each[0].names),
        *(note for each in tables for note in notes_of(each)),
        *notes,
    ]
    notes = reference_grid.gathered(notes)
    return noted(target.widened(table), notes, held=held, whose=each[0].ref_grid.whose)


def _check(target: Target, request: ImpactRequest) -> None:
    check_alpha(request.alpha)
    if request.differences and not request.by:
        raise BetaLinkError(
            "differences=True compares subgroups, so it needs by=. To compare the levels of a "
            "factor, use contrasts()."
        )
    if request.name is None:
        return
    target.check_column(request.name)
    _check_binary(target.source, request.name, request.at)
    if _moves_in_steps(target, request.name):
        raise BetaLinkError(
            f"The {target.noun} moves in steps along {request.name!r}, so a derivative would miss "
            "its effect. Make the steps a factor column and ask for its impact, or compare two "
            "predictions."
        )


def _check_binary(source: Source, name: str, at: At) -> None:
    populations.check_at(at, name)
    if not source.is_binary(name):
        return
    low, high = source.levels(name)
    if not populations.grid(source, name, at).isin([low, high]).all():
        raise BetaLinkError(
            f"{name!r} takes only the values {low:g} and {high:g}, so its impact is the change "
            "between them. Leave it out of at=, or compare other values with contrasts()."
        )


def _of_binaries(source: Source, names: list[str]) -> list[str]:
    steps = []
    for name in filter(source.is_binary, names):
        low, high = source.levels(name)
        step = f"{name} from {spelled(low)} to {spelled(high)}"
        steps.append(step if high - low == 1 else f"{step}, per unit")
    return [f"A difference, and not a slope: {'; '.join(steps)}."] if steps else []


def _differences(
    each: list[_Impacts],
    labels: list[tuple],
    uncertainty: Uncertainty,
    alpha: float,
    columns: tuple[str, ...],
) -> tuple[list[tuple], list[pd.DataFrame]]:
    """Each subgroup's impacts less those of each earlier one."""
    from scipy import sparse

    subgroups.check_several(labels)
    parts = [list(its.estimands()) for its in each]
    own = [label for part in parts[0] for label in part.index]
    check_room_for_pairs(len(own) * len(each) ** 2 // 2, 20)
    (earlier, later), within = np.triu_indices(len(each), 1), np.arange(len(own))
    first, second = ((len(own) * at[:, None] + within).ravel() for at in (later, earlier))
    every = Stack(own * len(each), lambda: chain(*parts))
    unit = sparse.eye_array(len(every.index), format="csr")
    pairs = Combinations(own * len(later), every, unit[first] - unit[second])
    table = uncertainty.table([pairs], alpha, columns)
    tables = [each[0].arranged(table[at : at + len(own)]) for at in range(0, len(table), len(own))]
    names = subgroups.names_of(labels)
    return [(f"{names[i]} - {names[j]}",) for i, j in zip(later, earlier, strict=True)], tables


def _all_names(target: Target, request: ImpactRequest, notes: list[str]) -> list[str]:
    columns = [name for name in target.columns if name not in (request.by or ())]
    stepped = [name for name in columns if _moves_in_steps(target, name)]
    for name in stepped:
        notes.append(f"{name!r} has no row, because the {target.noun} moves in steps along it.")
    if len(stepped) == len(columns):
        why = "".join(f" It moves in steps along {name!r}." for name in stepped)
        raise BetaLinkError(
            f"No {'other ' * bool(request.by)}column of the {target.roles[0].name} submodel has an "
            f"impact.{why} Compare predictions."
        )
    return [name for name in columns if name not in stepped]


def _moves_in_steps(target: Target, name: str) -> bool:
    encoders = target.encoders_with(name)
    return not target.source.is_discrete(name) and any(e.moves_in_steps(name) for e in encoders)


def _reference(target: Target, name: str) -> object:
    """The level that the coding leaves out: the first of those with the most zeros."""
    source, (encoder, *_) = target.source, target.encoders_with(name)
    others = {each: source.centre[each].iloc[0] for each in encoder.companions(name)}
    matrix = encoder.piece(pd.DataFrame({name: source.levels(name)} | others), name).matrix
    return source.levels(name)[np.count_nonzero(matrix, axis=1).argmin()]
