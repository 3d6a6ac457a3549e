"""Row labels, columns and constants as JSON and plain arrays, and back."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import StorageError

# Types that are kept as text, the subclasses first.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
}


def pack(value: Any) -> Any:
    """One value, or nested lists, tuples and dicts of them."""
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int | float | np.number | np.bool_):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value
    if isinstance(value, list | range | np.ndarray):
        return [pack(each) for each in value]
    if isinstance(value, tuple):
        return {"tuple": pack(list(value))}
    if isinstance(value, dict):
        return {"dict": pack([list(pair) for pair in value.items()])}
    if isinstance(value, pd.Interval):
        return {"interval": pack([value.left, value.right, value.closed])}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    for tag, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    raise StorageError(
        f"Cannot save {value!r}, a {type(value).__name__}. Convert such labels or levels to text."
    )


def unpack(packed: Any) -> Any:
    if isinstance(packed, list):
        return [unpack(each) for each in packed]
    if not isinstance(packed, dict):
        return packed
    ((tag, content),) = packed.items()
    if tag in _AS_TEXT:
        return _AS_TEXT[tag][1](content)
    makers: dict[str, Callable[[Any], Any]] = {
        "tuple": tuple,
        "dict": dict,
        "interval": lambda parts: pd.Interval(*parts),
        "period": lambda parts: pd.Period(*parts),
    }
    return makers[tag](unpack(content))


def pack_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array
        return {
            "codes": values.codes,
            "categories": pack_column(values.categories),
            "ordered": values.ordered,
        }
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return {
            "values": pd.DatetimeIndex(column).tz_convert(None).to_numpy(),
            "zone": str(column.dtype.tz),
        }
    return {"values": pack(column.to_numpy())}


def unpack_column(packed: dict[str, Any]) -> pd.Index:
    if "codes" in packed:
        return pd.Index(
            pd.Categorical.from_codes(
                packed["codes"], unpack_column(packed["categories"]), packed["ordered"]
            )
        )
    values = pd.Index(unpack(packed["values"]), tupleize_cols=False)
    return values.tz_localize("UTC").tz_convert(packed["zone"]) if "zone" in packed else values


def pack_index(index: pd.Index) -> dict[str, Any]:
    levels = [pack_column(index.get_level_values(i)) for i in range(index.nlevels)]
    return {"levels": levels, "names": pack(list(index.names))}


def unpack_index(packed: dict[str, Any]) -> pd.Index:
    levels, names = [unpack_column(each) for each in packed["levels"]], unpack(packed["names"])
    return (
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(levels) > 1
        else levels[0].rename(names[0])
    )
