"""The rows of raw columns that a question is about: observed, balanced or typical."""

from collections.abc import Collection, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.digits import spelled
from bayesbetalink.errors import (
    BetaLinkError,
    DataError,
    check_choice,
)
from bayesbetalink.estimands.nested_factors import COMMONEST, Nesting
from bayesbetalink.estimands.target import Target
from bayesbetalink.memory import check_room

At = Mapping[str, Any] | None
_GRID = 101


class Population(NamedTuple):
    """Rows of raw columns, with each one's share if they are to be averaged."""

    frame: pd.DataFrame
    shares: np.ndarray | None
    #: The columns that the user named, which may put the rows in groups.
    naming: Sequence[str]
    #: Whether they are observed rows, which have groups of their own.
    is_observed: bool = False
    #: The columns that were set in them.
    changed: Sequence[str] = ()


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


def sweep(target: Target, name: str, at: At) -> pd.DataFrame:
    """One column over its `grid`, with the rest at `at` or typical."""
    source = target.source
    fixed, values = _settings(source, name, at), grid(source, name, at)
    typical = _typical(target, fixed).iloc[np.zeros(len(values), int)]
    frame = typical.assign(**{name: values.array}).set_axis(values)
    return Nesting(target).settled(frame, [name], fixed, COMMONEST).frame


def _typical(target: Target, fixed: Mapping[str, Any]) -> pd.DataFrame:
    nesting, row = Nesting(target), target.source.typical.assign(**fixed)
    enclosing = nesting.enclosing(fixed)
    outermost = [name for name in row if name not in nesting.outer and name not in enclosing]
    return nesting.settled(row, [*fixed, *outermost], fixed, COMMONEST).frame


def sample(
    target: Target, name: str | None, at: At, rows: np.ndarray | None, by: Sequence[str]
) -> Population:
    """The observed rows, or those that `by` chose, with what `at` gives to the other columns."""
    source = target.source
    fixed, frame = _settings(source, name, at), source.frame
    weights = np.full(len(frame), source.design.response.frequencies)
    if rows is not None:
        frame, weights = frame.iloc[rows], weights[rows]
    frame, named = frame.assign(**fixed) if fixed else frame, list(dict.fromkeys([*fixed, *by]))
    return Population(frame, weights / weights.sum(), named, True, list(fixed))


def free_factors(target: Target, taken: Collection[str]) -> list[str]:
    return [name for name in target.columns if name not in taken and target.source.is_factor(name)]


def balanced(target: Target, names: Sequence[str], at: At) -> Population:
    """Every combination of the other factors' levels, with the rest at `at` or their means."""
    source, nesting = target.source, Nesting(target)
    fixed = _settings(source, None, at)
    taken = [*names, *fixed, *nesting.outer, *nesting.enclosing([*names, *fixed])]
    levels = {name: source.levels(name) for name in free_factors(target, taken)}
    size = prod(map(len, levels.values()))
    width = len(source.frame.columns) + sum(p.size for p in source.design.predictors.values())
    cure = "Use over='sample', or hold some factors with at=."
    check_room(6 * size * width, f"A balanced grid of {size:,} rows", cure)
    codes = np.unravel_index(np.arange(size), [len(each) for each in levels.values()] or [1])
    cells = {name: pd.Index(levels[name])[at] for name, at in zip(levels, codes, strict=False)}
    frame = source.centre.iloc[np.zeros(size, int)].reset_index(drop=True).assign(**fixed | cells)
    return Population(frame, np.full(size, 1 / size), list(fixed), False, [*fixed, *cells])


def held(
    target: Target, moving: Collection[str | None], at: At, rest: pd.DataFrame | None
) -> dict[str, Any]:
    """The other columns that stand still: those in `at`, and any row of the `rest`."""
    source, nesting = target.source, Nesting(target)
    given = {key: value for key, value in (at or {}).items() if not np.ndim(value)}
    if rest is source.typical:
        rest = _typical(target, {name: given[name] for name in given if name not in moving})
    columns = [*target.columns, *(name for name in source.grouping_columns if name in given)]
    values = given if rest is None else rest.to_dict("records")[0] | given
    moving = [*moving, *nesting.following([name for name in moving if name], given)]
    return {name: values[name] for name in columns if name in values and name not in moving}


def describe(held: Mapping[str, Any], average: bool) -> list[str]:
    """A note of what is held, if anything is."""
    opening = "Averaged over the observed rows, with" if average else "Other columns are held at"
    return [f"{opening} {spell_out(held)}."] if held else []


def spell_out(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {spelled(value)}" for name, value in values.items())
