"""The responses as users hand them over, and which of them can be fitted together."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design import columns
from bayesbetalink.design.scale import Scale
from bayesbetalink.errors import DataError, count, first_few
from bayesbetalink.memory import blocks_across


class Responses(NamedTuple):
    names: pd.Index
    #: A row for each, on the user's scale. Single precision stays so, to halve the memory.
    values: np.ndarray
    #: By position, why some cannot be modelled whatever their values.
    refused: dict[int, str]

    def on(self, rows: np.ndarray) -> "Responses":
        """A copy of our own, of these rows."""
        return self._replace(values=np.ascontiguousarray(self.values.compress(rows, axis=1)))


def responses_of(given: Any, data: pd.DataFrame, is_labelled: bool) -> Responses:
    """`is_labelled` says whether the user's data came with labels for their rows."""
    if isinstance(given, str | pd.Index | list | tuple) and all(isinstance(e, str) for e in given):
        given = columns.select(data, [given] if isinstance(given, str) else given)
    frame = _as_frame(given)
    _check_shape(frame, len(data))
    if is_labelled and isinstance(given, pd.DataFrame | pd.Series):
        _check_aligned(frame.index, data.index)
    refused = {}
    for j in np.flatnonzero([dtype.kind not in "fiu" for dtype in frame.dtypes]).tolist():
        frame = frame.copy(deep=False)
        try:
            frame.isetitem(j, _as_numbers(frame.iloc[:, j]))
        except DataError as error:
            refused[j] = str(error)
            frame.isetitem(j, np.full(len(frame), np.nan, np.float32))
    dtype = np.float32 if (frame.dtypes == np.float32).all() else np.float64
    is_plain = all(isinstance(each, np.dtype) for each in set(frame.dtypes))
    values = frame.to_numpy(dtype) if is_plain else frame.to_numpy(dtype, na_value=np.nan)
    return Responses(frame.columns, values.T, refused)


def _as_frame(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame | pd.Series):
        return pd.DataFrame(given)
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return columns.as_frame(given)
    if type(given) is not np.ndarray or given.dtype.kind != "f":
        given = columns.as_floats(given, "responses")
    if given.ndim > 2:
        raise DataError(f"responses must have rows and columns, not shape {given.shape}.")
    return pd.DataFrame(given, copy=False)


def _as_numbers(column: pd.Series) -> np.ndarray:
    present = columns.plain(column.dropna(), is_factor=False)
    if present.dtype.kind not in "fb" and len(present):
        text = present[pd.to_numeric(present.astype(object), errors="coerce").isna()]
        raise DataError(
            f"The response {column.name!r} is not numeric: it holds values such as "
            f"{(text if len(text) else present).iloc[0]!r}. Convert it, or leave it out."
        )
    return columns.as_floats(column, "A response")


def _check_shape(frame: pd.DataFrame, rows: int) -> None:
    if not frame.shape[1]:
        raise DataError("responses has no columns. Give it one for each response.")
    if len(frame) != rows:
        cure = "Pass responses.T." if frame.shape[1] == rows else "Give both the same rows."
        raise DataError(
            f"responses has {count(len(frame), 'row')}, and the data have {rows:,}. Each response "
            f"is a column. {cure}"
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"Several responses are named {first_few(twice)}. Give each its own name.")


def _check_aligned(ours: pd.Index, theirs: pd.Index) -> None:
    if not ours.equals(theirs):
        raise DataError(
            "The index of responses differs from that of the data. Align them, as with "
            "responses.loc[data.index], or to match by position, pass "
            "responses.set_axis(data.index)."
        )


def in_blocks(values: np.ndarray, scale: Scale) -> Iterator[np.ndarray]:
    """As a model takes them."""
    return (scale.snapped(values[block]) for block in blocks_across(*values.shape))


def limits_reached(values: np.ndarray, scale: Scale) -> np.ndarray:
    """For each response, whether it takes the lower limit, and the upper."""
    limits = np.array([[scale.low], [scale.high]])
    return np.vstack([(each[:, None] == limits).any(axis=2) for each in in_blocks(values, scale)])


def patterns(values: np.ndarray, scale: Scale | None) -> np.ndarray:
    """A number that responses share if they lack the same rows, and reach the same limits."""
    keys = np.vstack([np.packbits(np.isnan(values[b]), 1) for b in blocks_across(*values.shape)])
    keys = keys if scale is None else np.hstack([keys, limits_reached(values, scale)])
    return np.unique(np.ascontiguousarray(keys).view(f"V{keys.shape[1]}"), return_inverse=True)[
        1
    ].ravel()
