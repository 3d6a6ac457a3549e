"""Frames of raw columns in which one column moves and the others stand still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.source import Source
from ..errors import BetaLinkError, DataError, check_choice

_GRID = 101


def check_in_mean(source: Source, name: str) -> None:
    if name in source.encoders[1].columns and name not in source.encoders[0].columns:
        raise BetaLinkError(
            f"Column {name!r} is in the dispersion submodel only, so it does not move the mean. "
            "Use predict(kind='dispersion') to see what it does."
        )
    check_choice("column of the mean submodel", name, source.encoders[0].columns)


def levels(source: Source, name: str) -> list[Any]:
    column = source.frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories)
    return pd.Categorical(column).categories.tolist()


def typical(source: Source, name: str) -> Any:
    """The mean of a column over observations, or a factor's commonest level."""
    column, design = source.frame[name], source.design
    if source.is_factor(name) or column.dtype.kind in "mM":
        return max(
            levels(source, name), key=lambda level: design.average((column == level).to_numpy())
        )
    return design.average(column.to_numpy())


def settings(source: Source, at: Mapping[str, Any] | None, moving: str) -> dict[str, Any]:
    """The values that `at` gives to the columns other than the moving one."""
    if at is not None and not isinstance(at, Mapping):
        raise BetaLinkError(f"at must map columns to values, as in at={{{moving!r}: [1, 2]}}.")
    for name, value in (at or {}).items():
        check_choice("column in at=", name, source.frame.columns)
        if name != moving and np.ndim(value):
            raise BetaLinkError(
                f"at[{name!r}] must be one value. Only {moving!r} may take several."
            )
        if np.any(pd.isna(value)) or not np.size(value):
            raise DataError(f"at[{name!r}] is missing or empty. Give it a value, or leave it out.")
    return {name: value for name, value in (at or {}).items() if name != moving}


def sweep(source: Source, name: str, at: Mapping[str, Any] | None) -> pd.DataFrame:
    """One column over its range, its levels, or the values in `at`; the rest at `at` or typical."""
    fixed = settings(source, at, name)
    values: Any
    if at is not None and name in at:
        values = np.atleast_1d(at[name])
    elif source.is_factor(name):
        values = levels(source, name)
    else:
        values = np.linspace(source.frame[name].min(), source.frame[name].max(), _GRID)
    others = {column: typical(source, column) for column in source.frame if column not in fixed}
    return pd.DataFrame(others | fixed | {name: values}, index=pd.Index(values, name=name))
