"""The reference grid: rows of raw columns in which one moves and the others stand still."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Derivative, Encoded, Piece
from bayesbetalink.design.source import Source
from bayesbetalink.errors import (
    BetaLinkError,
    DataError,
    InferenceWarning,
    check_choice,
    first_few,
    warn,
)
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.expectations import Change, Means, Slopes
from bayesbetalink.estimands.groups.expectations import InGroups
from bayesbetalink.estimands.groups.members import AUTO, ESTIMATED, Members
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import check_room

At = Mapping[str, Any] | None
_GRID = 101
_OWN_GROUPS = "For the fitted groups alone, and not for their population."


class Population(NamedTuple):
    """Rows of raw columns, with each one's share if they are to be averaged."""

    frame: pd.DataFrame
    shares: np.ndarray | None
    #: The columns that the user named, which may put the rows in groups.
    naming: Sequence[str]
    #: Whether they are observed rows, which have groups of their own.
    is_observed: bool = False


def check_in_mean(source: Source, name: str, *, or_grouping: bool = False) -> None:
    if name not in source.mean_columns and name in source.grouping_columns:
        if or_grouping:
            return
        raise BetaLinkError(
            f"Column {name!r} only names groups. Use group_effects() to see what they do, or "
            "predict for each of its levels."
        )
    for role, encoder in source.encoders.items():
        if name in encoder.columns and name not in source.mean_columns:
            raise BetaLinkError(
                f"Column {name!r} is in the {role.name} submodel only, so it does not move the "
                f"mean. Use predict(kind={role.name!r}) to see what it does."
            )
    check_choice("column of the mean submodel", name, source.mean_columns)


def naming(moving: str | None, at: At) -> list[str]:
    """The columns that may put a sweep in a group. Unless it is asked for, none is typical."""
    return [name for name in at or {} if name != moving]


def check_at(at: At, moving: str | None = None) -> None:
    if at is not None and not isinstance(at, Mapping):
        raise BetaLinkError(f"at must map columns to values, as in at={{{moving or 'x'!r}: 2}}.")


def _settings(source: Source, moving: str | None, at: At) -> dict[str, Any]:
    """The values that `at` gives to the columns other than the moving one."""
    check_at(at, moving)
    for name, value in (at or {}).items():
        check_choice("column in at=", name, source.frame.columns)
        if name != moving and np.ndim(value):
            raise BetaLinkError(
                f"at[{name!r}] must be one value. Only the column that is named first, and one in "
                "by=, may take several."
            )
        if np.any(pd.isna(value)) or not np.size(value):
            raise DataError(f"at[{name!r}] is missing or empty. Give it a value, or leave it out.")
    return {name: value for name, value in (at or {}).items() if name != moving}


def grid(source: Source, name: str, at: At) -> pd.Index:
    """The values in `at`, or else a column's levels or points over its range."""
    column = source.frame[name]
    if at is not None and name in at:
        return pd.Index(np.atleast_1d(at[name]), name=name)
    if source.is_discrete(name):
        return pd.Index(source.levels(name), name=name)
    if column.dtype.kind in "mM":
        return pd.Index(column.drop_duplicates().sort_values(), name=name)
    return pd.Index(np.linspace(column.min(), column.max(), _GRID), name=name)


def sweep(source: Source, name: str, at: At) -> pd.DataFrame:
    """One column over its `grid`, with the rest at `at` or typical."""
    fixed, values = _settings(source, name, at), grid(source, name, at)
    typical = source.typical.iloc[np.zeros(len(values), int)]
    return typical.assign(**fixed | {name: values.array}).set_axis(values)


def sample(
    source: Source, name: str | None, at: At, rows: np.ndarray | None, by: Sequence[str]
) -> Population:
    """The observed rows, or those that `by` chose, with what `at` gives to the other columns."""
    fixed, frame = _settings(source, name, at), source.frame
    weights = np.full(len(frame), source.design.response.frequencies)
    if rows is not None:
        frame, weights = frame.iloc[rows], weights[rows]
    frame = frame.assign(**fixed) if fixed else frame
    return Population(frame, weights / weights.sum(), list(dict.fromkeys([*fixed, *by])), True)


def free_factors(source: Source, taken: Collection[str]) -> list[str]:
    return [name for name in source.mean_columns if name not in taken and source.is_factor(name)]


def balanced(source: Source, names: Sequence[str], at: At) -> Population:
    """Every combination of the other factors' levels, with the rest at `at` or their means."""
    fixed = _settings(source, None, at)
    levels = {name: source.levels(name) for name in free_factors(source, [*names, *fixed])}
    size = prod(map(len, levels.values()))
    width = len(source.frame.columns) + sum(p.size for p in source.design.predictors.values())
    cure = "Use over='sample', or hold some factors with at=."
    check_room(6 * size * width, f"A balanced grid of {size:,} rows", cure)
    codes = np.unravel_index(np.arange(size), [len(each) for each in levels.values()] or [1])
    cells = {name: pd.Index(levels[name])[at] for name, at in zip(levels, codes, strict=False)}
    frame = source.centre.iloc[np.zeros(size, int)].reset_index(drop=True)
    return Population(frame.assign(**fixed | cells), np.full(size, 1 / size), list(fixed))


def held(
    source: Source, moving: Collection[str | None], at: At, rest: pd.DataFrame | None
) -> dict[str, Any]:
    """The other columns of the mean that stand still: those in `at`, and any row of the `rest`."""
    given = {key: value for key, value in (at or {}).items() if not np.ndim(value)}
    columns = [*source.mean_columns, *(name for name in source.grouping_columns if name in given)]
    values = given if rest is None else rest.to_dict("records")[0] | given
    return {name: values[name] for name in columns if name in values and name not in moving}


def describe(held: Mapping[str, Any], average: bool) -> list[str]:
    """A note of what is held, if anything is."""
    opening = "Averaged over the observed rows, with" if average else "Other columns are held at"
    return [f"{opening} {spell_out(held)}."] if held else []


def spelled(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.6g}"
    return str(value)


def spell_out(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {spelled(value)}" for name, value in values.items())


class ReferenceGrid:
    """`notes` gathers what must be said. A row stays in its groups when a column moves."""

    def __init__(
        self, problem: Problem, population: Population, group_effects: str, notes: list[str]
    ) -> None:
        self.problem, self.source, self.notes = problem, problem.source, notes
        self.frame, self.shares, naming, is_observed = population
        own = None if self.frame is self.source.frame else self.frame
        self.rows = Rows.of(problem, own, self.source.design.mean_roles)
        named = own if is_observed and group_effects != AUTO else self.frame.filter(naming)
        self.members = Members.of(problem, own, named, group_effects)
        if self.members is not None:
            notes += self.members.notes(self.frame.index)
            if is_observed and group_effects == ESTIMATED:
                notes.append(_OWN_GROUPS)

    def moved(self, values: Mapping[str, Any]) -> Self:
        if not values:
            return self
        ref_grid = copy(self)
        ref_grid.frame = self.frame.assign(**values)
        ref_grid.rows = Rows.of(self.problem, ref_grid.frame, self.rows.encoded)
        ref_grid.members = self._members_at(values)
        return ref_grid

    def slopes(self, names: Sequence[str], index: Any) -> Estimand:
        slopes = Slopes(index, self.rows, self.shares, [self._change(name) for name in names])
        if self.members is None:
            return slopes
        encoders, changes = self.source.group_encoders, []
        for name in names:
            pieces = (self._doubted(name, each.derivative(self.frame, name)) for each in encoders)
            changes.append(self.members.with_matrices([each.matrix for each in pieces]))
        return InGroups(slopes, self.members, changes)

    def means(self, name: str, levels: list[Any]) -> Iterator[Estimand]:
        """E[y] with one column at each of these values in turn."""
        by_role = {r: self._encoded_at(r, name, levels) for r in self.source.mean_encoders(name)}
        for level in levels:
            encoded = self.rows.encoded | {role: next(each) for role, each in by_role.items()}
            means = Means([], self.rows._replace(encoded=encoded), self.shares)
            members = self._members_at({name: level})
            yield means if members is None else InGroups(means, members)

    def _members_at(self, values: Mapping[str, Any]) -> Members | None:
        encoders = self.source.group_encoders
        if self.members is None or not any(values.keys() & each.columns for each in encoders):
            return self.members
        frame = self.frame.assign(**values)
        return self.members.with_matrices([each.matrix(frame) for each in encoders])

    def _encoded_at(self, role: Role, name: str, levels: list[Any]) -> Iterator[Encoded]:
        encoder, (matrix, offset) = self.source.encoders[role], self.rows.encoded[role]
        frame = self.frame[[name, *encoder.companions(name)]]
        if frame.shape[1] == 1:  # one row of each level serves for all
            coding = encoder.piece(pd.DataFrame({name: levels}), name)
            pieces = (coding.take([i]) for i in range(len(levels)))
        else:
            pieces = (encoder.piece(frame.assign(**{name: level}), name) for level in levels)
        rest = (
            np.zeros(len(frame)) if offset is None else offset - encoder.piece(frame, name).offset
        )
        for piece in pieces:
            changed = np.array(matrix, order="F")
            changed[:, piece.positions] = piece.matrix
            yield Encoded(changed, rest + piece.offset)

    def _change(self, name: str) -> Change:
        seen = self.source.frame[name]
        if seen.dtype.kind != "f" or seen.min() == seen.max():
            raise BetaLinkError(
                f"{name!r} must be a number that varies in the data to have an impact."
            )
        encoders = self.source.mean_encoders(name).items()
        return {r: self._doubted(name, each.derivative(self.frame, name)) for r, each in encoders}

    def _doubted(self, name: str, derivative: Derivative) -> Piece:
        """The slopes, with a note of any rows where they are in doubt."""
        piece, kinked, inexact = derivative
        if kinked.any():
            self.notes.append(
                f"The mean has a corner at {self._values(name, kinked)}. The impact there is the "
                "mean of the slopes on either side."
            )
        if inexact.any():
            self.notes.append(
                f"The slope could not be found to six digits at {self._values(name, inexact)}, and "
                "is NaN if it may be infinite. Centre the column, or compare two predictions."
            )
            warn(self.notes[-1], InferenceWarning)
        return piece

    def _values(self, name: str, rows: np.ndarray) -> str:
        values = np.unique(self.frame[name].to_numpy(float)[rows])
        return f"{name} = {first_few([f'{value:.10g}' for value in values])}"
