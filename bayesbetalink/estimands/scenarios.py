"""Frames of raw columns in which one column moves and the others stand still."""

from collections.abc import Collection, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, DataError, check_choice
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
    weights = np.full(len(frame), source.design.frequencies)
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
