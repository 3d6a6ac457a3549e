"""Raw columns as users hand them over: frames of any make, text among numbers, weights."""

from collections.abc import Collection, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, count, name_rows, unknown


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text for column names, from a frame of any library or a mapping."""
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        try:
            scalars = all(np.ndim(value) == 0 for value in data.values())
            data = pd.DataFrame(data, index=[0] if scalars else None)
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    elif not isinstance(data, pd.DataFrame):
        if not hasattr(data, "to_pandas"):
            raise DataError(
                f"The data must be a pandas or Polars frame or a dict of columns, not "
                f"{type(data).__name__}. Read a file with read_data; collect a lazy frame."
            )
        data = data.to_pandas()
    return data.rename(columns=str)


def select(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    for name in names:
        matches = int((frame.columns == name).sum())
        if not matches:
            raise DataError(f"The data lack a column. {unknown('column', name, frame.columns)}")
        if matches > 1:
            raise DataError(f"{matches} columns are named {name!r}. Rename all but one.")
    return frame[list(names)]


def plain(column: pd.Series, is_factor: bool) -> pd.Series:
    """A complete column in a NumPy type. Numbers become floats, whose powers cannot wrap round."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind == "b":
        return column.astype(bool)
    if column.dtype.kind in "iu" and is_factor:
        return column.astype("int64")
    if column.dtype.kind in "iuf" or (
        column.dtype == object and all(isinstance(value, Number) for value in column)
    ):
        return column.astype(float)
    return column if column.dtype.kind in "mM" else column.astype(object)


def check_not_numbers_in_disguise(column: pd.Series) -> None:
    """Refuse a text column that is mostly numbers, which would become a factor unnoticed."""
    from .files import stray_words

    words = stray_words(column.astype(str))
    if words is None:
        return
    cause = (
        f"holds numbers and also the text {words.iloc[0]!r} ({name_rows(words.index)}). Correct "
        "those cells or make them missing"
        if len(words)
        else "holds numbers stored as text. Convert it with pandas.to_numeric"
    )
    raise DataError(f"Column {column.name!r} {cause}; if it is a factor, write C({column.name}).")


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


def frequency_weights(weights: pd.Series) -> np.ndarray:
    """Whole numbers of observations, or NaN where the weight is missing."""
    values = pd.to_numeric(weights, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = weights.notna().to_numpy() & ~(
        np.isfinite(values) & (values >= 0) & (values == values.round())
    )
    if bad.any():
        raise DataError(
            f"weights count how often each row was observed, so they must be whole numbers of 0 "
            f"or more, not {weights[bad].tolist()[0]!r} ({name_rows(weights.index[bad])}). To let "
            "the precision vary by row, put a term or an offset in the dispersion submodel."
        )
    return values
