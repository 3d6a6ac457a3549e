"""Raw columns as users hand them over: frames of any make, text among numbers, weights."""

import datetime
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError, count, name_rows, unknown


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text for column names, from a frame of any library or a mapping."""
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        converted = {
            name: _to_pandas(value).array if hasattr(value, "to_pandas") else value
            for name, value in data.items()
        }
        try:
            scalars = all(np.ndim(value) == 0 for value in converted.values())
            data = pd.DataFrame(converted, index=[0] if scalars else None)
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    elif not isinstance(data, pd.DataFrame):
        if not hasattr(data, "to_pandas"):
            raise DataError(
                f"The data must be a pandas or Polars frame or a dict of columns, not "
                f"{type(data).__name__}. Read a file with read_data; collect a lazy frame."
            )
        data = _to_pandas(data)
    return data.rename(columns=str)


def _to_pandas(data: Any) -> Any:
    """Polars and Arrow list unordered levels as they met them, which must not set a reference."""
    converted = data.to_pandas()
    if getattr(getattr(data, "schema", None), "pandas_metadata", None):
        return converted  # its levels were put in order in pandas
    if isinstance(converted, pd.Series):
        return _with_sorted_levels(converted)
    for j in range(converted.shape[1]):
        converted.isetitem(j, _with_sorted_levels(converted.iloc[:, j]))
    return converted


def _with_sorted_levels(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def as_floats(values: Any, what: str) -> np.ndarray:
    """A copy of an array or frame, with NaN wherever it is missing or masked."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.to_numpy(float, na_value=np.nan)
        elif isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} is not numeric ({error}). Convert it, or use a formula for factors."
        ) from None


def select(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    times = Counter(frame.columns)
    for name in names:
        matches = times[name]
        if not matches:
            raise DataError(f"The data lack a column. {unknown('column', name, frame.columns)}")
        if matches > 1:
            raise DataError(f"{matches} columns are named {name!r}. Rename all but one.")
    return frame[list(names)]


def plain(column: pd.Series, is_factor: bool) -> pd.Series:
    """A complete column in a NumPy type. Numbers become floats, whose powers cannot wrap round."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = (
            _to_pandas(column.array.__arrow_array__()).set_axis(column.index).rename(column.name)
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind == "b":
        return column.astype(bool)
    if column.dtype.kind in "iu" and is_factor:
        return column.astype("int64")
    if column.dtype.kind in "iuf" or (
        column.dtype == object and all(isinstance(value, Real | Decimal) for value in column)
    ):
        return column.astype(float)
    return column if column.dtype.kind in "mM" else column.astype(object)


def like_training(column: pd.Series, training: pd.Series, needs_order: bool) -> pd.Series:
    """New values in the type, and with the levels, of the `plain` column that was fitted."""
    kind = training.dtype.kind
    if column.dtype == training.dtype and kind in "fb":
        return column
    if isinstance(training.dtype, pd.CategoricalDtype):
        return _as_levels(column.astype(object), training.dtype, needs_order)
    if kind in "mM":
        return _as_times(column.astype(object), training)
    if kind == "O":
        return _as_objects(column.astype(object), training)
    numbers = as_numbers(column)
    with np.errstate(invalid="ignore"):
        exact = (column if column.dtype.kind in "iu" else numbers).astype(training.dtype)
    return exact if (exact == numbers).all() else numbers


def as_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "fiub":
        column = plain(column.astype(object), is_factor=False)
    if column.dtype.kind not in "fiub":
        raise _changed_type(column, "numbers")
    return column.astype(float)


def _as_levels(column: pd.Series, levels: pd.CategoricalDtype, needs_order: bool) -> pd.Series:
    codes = levels.categories.astype(object).get_indexer(column)
    if (codes >= 0).all():
        values = pd.Categorical.from_codes(codes, dtype=levels)
        return pd.Series(values, column.index, name=column.name)
    if needs_order and levels.ordered:
        raise DataError(
            f"Column {column.name!r} has the unknown level {column[codes < 0].iloc[0]!r} "
            f"({name_rows(column.index[codes < 0])}), which has no place in its order: "
            f"{' < '.join(map(str, levels.categories[:20]))}. Use one of those."
        )
    return column  # a test of equality may still pass; a factor will refuse the level


def _as_times(column: pd.Series, training: pd.Series) -> pd.Series:
    """In the fitted unit and time zone, on which the hour and the number of a time depend."""
    zone = getattr(training.dtype, "tz", None)
    with suppress(TypeError, ValueError):
        if not any(isinstance(value, Real) for value in column):
            each = pd.Timedelta if training.dtype.kind == "m" else _iso_time
            times = [each(value) for value in column]
            if all((getattr(time, "tz", None) is None) == (zone is None) for time in times):
                return pd.Series(times, column.index, training.dtype, column.name)
    raise _changed_type(column, f"times {'without' if zone is None else 'with'} a time zone")


def _iso_time(value: Any) -> pd.Timestamp:
    """Text such as 01/02/2024 is refused, since it can be read in two ways."""
    return pd.Timestamp(datetime.datetime.fromisoformat(value) if isinstance(value, str) else value)


def _as_objects(column: pd.Series, training: pd.Series) -> pd.Series:
    is_text = pd.api.types.is_string_dtype
    if not is_text(column) and is_text(training):
        raise _changed_type(column[[not isinstance(value, str) for value in column]], "text")
    if type(training.iloc[0]) is datetime.date:
        with suppress(TypeError, ValueError):
            return column.map(lambda value: _iso_time(value).date()).astype(object)
    return column


def _changed_type(column: pd.Series, was: str) -> DataError:
    return DataError(
        f"Column {column.name!r} held {was} when the model was made, but now holds values such "
        f"as {column.iloc[0]!r}. Convert it."
    )


def per_row(what: str, values: Any, frame: pd.DataFrame | None, index: pd.Index) -> pd.Series:
    """One value a row, from a column's name or an array, matched by position."""
    if isinstance(values, str):
        if frame is None:
            raise DataError(
                f"A model from arrays has no column {values!r}. Pass {what} as an array."
            )
        return select(frame, [values])[values]
    if np.shape(values) != (len(index),):
        raise DataError(
            f"{what} must be a column's name or hold one value for each of the "
            f"{count(len(index), 'row')}, but has shape {np.shape(values)}."
        )
    if isinstance(values, pd.Series) and frame is not None and not values.index.equals(index):
        raise DataError(
            f"The index of {what} differs from that of the data. Align them, or pass "
            f"{what}.to_numpy() to match by position."
        )
    return pd.Series(np.asarray(values), index=index)
