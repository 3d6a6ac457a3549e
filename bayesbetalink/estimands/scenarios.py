"""Frames of raw columns in which one column moves and the others stand still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.data.source import Source
from bayesbetalink.errors import BetaLinkError, DataError, check_choice

_GRID = 101


def check_in_mean(source: Source, name: str) -> None:
    if name not in source.mean_columns and name in _grouping(source):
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


def _grouping(source: Source) -> list[str]:
    return [name for each in source.group_encoders for name in each.factors]


def naming(moving: str | None, at: Mapping[str, Any] | None) -> list[str]:
    """The columns that may put a sweep in a group. Unless it is asked for, none is typical."""
    return [name for name in at or {} if name != moving]


def _settings(source: Source, moving: str | None, at: Mapping[str, Any] | None) -> dict[str, Any]:
    """The values that `at` gives to the columns other than the moving one."""
    if at is not None and not isinstance(at, Mapping):
        raise BetaLinkError(f"at must map columns to values, as in at={{{moving or 'x'!r}: 2}}.")
    for name, value in (at or {}).items():
        check_choice("column in at=", name, source.frame.columns)
        if name != moving and np.ndim(value):
            raise BetaLinkError(
                f"at[{name!r}] must be one value. Only the column that is named first may take "
                "several."
            )
        if np.any(pd.isna(value)) or not np.size(value):
            raise DataError(f"at[{name!r}] is missing or empty. Give it a value, or leave it out.")
    return {name: value for name, value in (at or {}).items() if name != moving}


def grid(source: Source, name: str, at: Mapping[str, Any] | None) -> pd.Index:
    """The values in `at`, or else a factor's levels or points over a column's range."""
    column = source.frame[name]
    if at is not None and name in at:
        return pd.Index(np.atleast_1d(at[name]), name=name)
    if source.is_factor(name):
        return pd.Index(source.levels(name), name=name)
    if column.dtype.kind in "mM":
        return pd.Index(column.drop_duplicates().sort_values(), name=name)
    return pd.Index(np.linspace(column.min(), column.max(), _GRID), name=name)


def sweep(source: Source, name: str, at: Mapping[str, Any] | None) -> pd.DataFrame:
    """One column over its `grid`, with the rest at `at` or typical."""
    fixed, values = _settings(source, name, at), grid(source, name, at)
    typical = source.typical.iloc[np.zeros(len(values), int)]
    return typical.assign(**fixed | {name: values.array}).set_axis(values)


def sample(source: Source, name: str | None, at: Mapping[str, Any] | None) -> pd.DataFrame:
    """The observed rows, with what `at` gives to the columns other than this one."""
    fixed = _settings(source, name, at)
    return source.frame.assign(**fixed) if fixed else source.frame


def held(
    source: Source, name: str | None, at: Mapping[str, Any] | None, average: bool
) -> dict[str, Any]:
    """The other columns of the mean that stand still, with their values."""
    given = {key: value for key, value in (at or {}).items() if not np.ndim(value)}
    return {
        column: given[column] if column in given else source.typical[column].tolist()[0]
        for column in [*source.mean_columns, *(each for each in _grouping(source) if each in given)]
        if column != name and (column in given or not average)
    }


def describe(held: Mapping[str, Any], average: bool) -> list[str]:
    """A note of what is held, if anything is."""
    opening = "Averaged over the observed rows, with" if average else "Other columns are held at"
    return [f"{opening} {spell_out(held)}."] if held else []


def spell_out(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {format(value, '.6g' if isinstance(value, float) else '')}"
        for name, value in values.items()
    )
