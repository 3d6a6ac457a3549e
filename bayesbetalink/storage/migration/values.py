"""Old files' row labels, columns and constants, from JSON and plain arrays.

A value is JSON's own, an array, or an object of one key that names its type. Where that plain form
lost a zone or a kind of gap, a later writer put a twin such as `exact_values` beside it.
"""

import contextlib
import datetime
import decimal
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataWarning, warn
from bayesbetalink.storage.migration import times
from bayesbetalink.storage.schema import require, shaped

Record = dict[str, Any]

_FROM_TEXT: dict[str, Callable[[Any], Any]] = {
    "datetime": times.moment,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": times.duration,
    "decimal": decimal.Decimal,
    "moment": times.unpack_moment,
    "gap": {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__,
}
# The types that pandas infers from a list without changing any value.
_INFERRED = (str, pd.Timestamp, pd.Timedelta, pd.Interval, pd.Period)


def unpack(packed: Any) -> Any:
    if isinstance(packed, list):
        return [unpack(each) for each in packed]
    if isinstance(packed, np.ndarray):
        return packed[()]  # an array of no dimensions is a scalar
    if not isinstance(packed, dict):
        return packed
    ((tag, content),) = packed.items()
    if tag in _FROM_TEXT:
        return _FROM_TEXT[tag](content)
    makers: dict[str, Callable[[Any], Any]] = {
        "tuple": tuple,
        "dict": dict,
        "objects": lambda parts: np.array(parts, object),
        "scalar": lambda parts: _scalar(*parts),
        "interval": lambda parts: _interval(*parts),
        "duration": lambda parts: pd.Timedelta(times.duration(parts[0])).as_unit(parts[1]),
        "period": lambda parts: times.period(*parts),
    }
    return makers[tag](unpack(list(content)))


def _scalar(value: float, dtype: str) -> Any:
    require(re.fullmatch(r"(u?int|float)\d+", dtype), "a number's type")
    return np.dtype(dtype).type(value)


def _interval(left: Any, right: Any, closed: Any) -> pd.Interval:
    if isinstance(left, pd.Timestamp) and left.tz != right.tz:  # the plain form, in a clock change
        right = right.tz_convert(left.tz)
    return pd.Interval(left, right, closed)


def best_form(record: Record, name: str) -> list[Any]:
    return record[f"exact_{name}" if f"exact_{name}" in record else name]


def _dtype_named(name: str) -> Any:
    """None for the rest: a file must not name a type of any width that it likes."""
    if match := re.fullmatch(r"(str|string)\[(python|pyarrow)\]", name):
        return pd.StringDtype(match[2], *[np.nan] * (match[1] == "str"))
    if match := re.fullmatch(r"arrow\[(decimal\d+)\((\d+), (-?\d+)\)\]", name):
        import pyarrow

        return pd.ArrowDtype(getattr(pyarrow, match[1])(int(match[2]), int(match[3])))
    if match := re.fullmatch(r"arrow\[(.*)\]", name):
        kind = {"string": "utf8"}.get(match[1], match[1])
        return pd.ArrowDtype.construct_from_string(f"{kind}[pyarrow]")
    known = r"object|boolean|(U?Int|Float)\d+|period\[[\w-]+\]|interval\[(u?int|float)\d+, \w+\]"
    return pd.api.types.pandas_dtype(name) if re.fullmatch(known, name) else None


def unpack_frame(columns: list[Any]) -> pd.DataFrame:
    arrays = {name: _unpack_column(column) for name, column in columns}
    return pd.DataFrame({name: pd.Series(a.array, dtype=a.dtype) for name, a in arrays.items()})


def _unpack_column(packed: Record) -> pd.Index:
    if "codes" in packed:
        dtype = pd.CategoricalDtype(_unpack_column(packed["categories"]), packed["ordered"])
        return pd.Index(pd.Categorical.from_codes(_array(packed["codes"], "i"), dtype=dtype))
    if "exact_values" in packed or isinstance(packed["values"], list):
        return _typed(unpack(best_form(packed, "values")), packed.get("dtype", ""))
    values = pd.Index(_array(packed["values"], "biufcmM"))
    if "zone" not in packed:
        return values
    zone = times.unpack_zone(packed)
    if zone is None:
        warn(
            f"The time zone {packed['zone']!r} is unknown here, so its times are given in UTC. "
            "They are the same moments: use tz_convert to see them in another zone.",
            DataWarning,
        )
    return values.tz_localize("UTC").tz_convert(zone or "UTC")


def _typed(values: list[Any], dtype_name: str) -> pd.Index:
    """The values in the named type. Where there is none, or pandas cannot, they stay whole."""
    objects = pd.Index(np.fromiter(values, object, len(values)), dtype=object)
    with contextlib.suppress(ImportError, NotImplementedError, TypeError, ValueError):
        if (dtype := _dtype_named(dtype_name)) is not None:
            return objects.astype(dtype)
    kinds = set(map(type, objects.dropna()))
    with contextlib.suppress(TypeError, ValueError):
        if len(kinds) == 1 and kinds.pop() in _INFERRED:
            return pd.Index(values)
    return objects


def unpack_index(packed: Record) -> pd.Index:
    levels = [_unpack_column(each) for each in packed["levels"]]
    names = unpack(best_form(packed, "names"))
    require(len(names) == len(levels), "its rows' names")
    if len(levels) > 1 or packed.get("kind") == "multi":
        return _multi_index(levels).set_names(names)
    index, length = levels[0], len(levels[0])
    if packed.get("kind") == "range":
        first, step = int(index[0]), int(index[1]) - int(index[0]) if length > 1 else 1
        index = pd.RangeIndex(first, first + step * length, step)
        require(index.equals(levels[0]), "its rows")
    if "frequency" in packed:
        with contextlib.suppress(ValueError):  # its name omits a business calendar's holidays
            index = type(index)(index, freq=packed["frequency"])
    return index.set_names(names)


def _multi_index(levels: list[pd.Index]) -> pd.MultiIndex:
    """`from_arrays` would infer each level's type anew."""

    def factorized(level: pd.Index) -> tuple[np.ndarray, pd.Index]:
        try:
            return level.factorize(sort=True)
        except TypeError:
            return level.factorize()

    codes, distinct = zip(*map(factorized, levels), strict=True)
    return pd.MultiIndex(distinct, codes)


def _array(values: np.ndarray, kinds: str) -> np.ndarray:
    return shaped(values, (values.size,), kinds)
