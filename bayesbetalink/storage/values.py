"""Row labels, columns and constants as JSON and plain arrays, and back.

The first release reads a plain form, which drops a value's zone or its kind of gap. Where that
loses something, an exact form is written beside it.
"""

import contextlib
import datetime
import decimal
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataWarning, StorageError, warn
from bayesbetalink.storage import times
from bayesbetalink.storage.archive import StoredArray, require
from bayesbetalink.storage.fields import Record, array, field

# Types that are kept as text, the subclasses first.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, times.moment),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, times.duration),
    "decimal": (decimal.Decimal, decimal.Decimal),
}
_GAPS = {"<NA>": pd.NA, "NaT": pd.NaT}
_TOO_LARGE = 10**4300  # for Python to write or read in decimal
# The types that pandas infers from a list without changing any value.
_INFERRED = (str, pd.Timestamp, pd.Timedelta, pd.Interval, pd.Period)


def pack(value: Any, *, exact: bool = False) -> Any:
    """One value, or nested lists, tuples and dicts of them."""
    if value is None or isinstance(value, str | float | np.bool_):
        return value
    if isinstance(value, int):
        if abs(value) >= _TOO_LARGE:
            raise StorageError("Cannot save a number of over 4,300 digits. Use a shorter label.")
        return value
    if value is pd.NA or value is pd.NaT:
        return {"gap": str(value)} if exact else None
    if isinstance(value, np.datetime64 | np.timedelta64 | np.complexfloating | np.longdouble):
        return np.asarray(value)
    if isinstance(value, np.number):
        return {"scalar": [value, value.dtype.name]} if exact and value.itemsize < 8 else value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value
    inner = partial(pack, exact=exact)
    if isinstance(value, np.ndarray):
        return {"objects": inner(value.tolist())} if exact else inner(value.tolist())
    if isinstance(value, list | range):
        return list(map(inner, value))
    if isinstance(value, tuple):
        return {"tuple": inner(list(value))}
    if isinstance(value, dict):
        return {"dict": inner([list(pair) for pair in value.items()])}
    if isinstance(value, pd.Interval):
        return {"interval": inner([value.left, value.right, value.closed])}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    if exact and isinstance(value, datetime.datetime):
        return {"moment": times.pack_moment(value)}
    if exact and isinstance(value, pd.Timedelta):
        return {"duration": [str(value), value.unit]}
    for tag, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    raise StorageError(
        f"Cannot save {value!r}, a {type(value).__name__}. Convert such labels or levels to text."
    )


def unpack(packed: Any) -> Any:
    if isinstance(packed, list):
        return [unpack(each) for each in packed]
    if isinstance(packed, StoredArray):
        return packed.values[()]  # an array of no dimensions is a scalar
    if not isinstance(packed, dict):
        return packed
    ((tag, content),) = packed.items()
    if tag in _AS_TEXT:
        return _AS_TEXT[tag][1](field(packed, tag, str))
    if tag == "moment":
        return times.unpack_moment(content)
    if tag == "gap":
        return _GAPS[content]
    makers: dict[str, Callable[[Any], Any]] = {
        "tuple": tuple,
        "dict": dict,
        "objects": lambda parts: np.array(parts, object),
        "scalar": lambda parts: _scalar(*parts),
        "interval": lambda parts: _interval(*parts),
        "duration": lambda parts: pd.Timedelta(times.duration(parts[0])).as_unit(parts[1]),
        "period": lambda parts: times.period(*parts),
    }
    return makers[tag](unpack(field(packed, tag, list)))


def _scalar(value: float, dtype: str) -> Any:
    require(re.fullmatch(r"(u?int|float)\d+", dtype), "a number's type")
    return np.dtype(dtype).type(value)


def _interval(left: Any, right: Any, closed: Any) -> pd.Interval:
    if isinstance(left, pd.Timestamp) and left.tz != right.tz:  # the plain form, in a clock change
        right = right.tz_convert(left.tz)
    return pd.Interval(left, right, closed)


def pack_field(name: str, values: list[Any]) -> Record:
    """The plain form under `name`, and the exact form too if it differs."""
    plain, exact = pack(values), pack(values, exact=True)
    return {name: plain} | ({} if plain == exact else {f"exact_{name}": exact})


def best_form(record: Record, name: str) -> list[Any]:
    return field(record, f"exact_{name}" if f"exact_{name}" in record else name, list)


def pack_column(column: pd.Series | pd.Index) -> Record:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        values = column.array
        return {
            "codes": values.codes,
            "categories": pack_column(values.categories),
            "ordered": bool(values.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        in_utc = pd.DatetimeIndex(column).tz_convert(None)
        return {"values": in_utc.to_numpy()} | times.pack_zone(dtype.tz)
    if isinstance(dtype, np.dtype) and not dtype.hasobject:
        return {"values": column.to_numpy()}
    objects = column.to_numpy(object).tolist()
    packed = pack_field("values", objects) | {"dtype": _dtype_name(dtype)}
    plain = column.to_numpy()
    if plain.dtype.hasobject:
        return packed
    # Nullable numbers, whose plain form is an array of floats if there are gaps.
    return packed | {"values": plain, "exact_values": best_form(packed, "values")}


def _dtype_name(dtype: Any) -> str:
    if isinstance(dtype, pd.StringDtype):
        return f"{dtype.name}[{dtype.storage}]"
    return f"arrow[{dtype.pyarrow_dtype}]" if isinstance(dtype, pd.ArrowDtype) else str(dtype)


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


def length_of(packed: Record) -> int:
    """The number of rows in a column, found without inflating it."""
    values = field(packed, "codes" if "codes" in packed else "values", list, StoredArray)
    (length,) = values.shape if isinstance(values, StoredArray) else (len(values),)
    require(len(packed.get("exact_values", range(length))) == length, "a column's length")
    return length


def unpack_column(packed: Record) -> pd.Index:
    shape = (length_of(packed),)
    if "codes" in packed:
        dtype = pd.CategoricalDtype(unpack_column(packed["categories"]), packed["ordered"])
        return pd.Index(pd.Categorical.from_codes(array(packed, "codes", shape, "i"), dtype=dtype))
    if "exact_values" in packed or isinstance(packed["values"], list):
        return _typed(unpack(best_form(packed, "values")), packed.get("dtype", ""))
    values = pd.Index(array(packed, "values", shape, "biufcmM"))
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


def pack_index(index: pd.Index) -> Record:
    levels = [pack_column(index.get_level_values(i)) for i in range(index.nlevels)]
    packed = {"levels": levels} | pack_field("names", list(index.names))
    if isinstance(index, pd.MultiIndex | pd.RangeIndex):
        return packed | {"kind": "multi" if isinstance(index, pd.MultiIndex) else "range"}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq:
        return packed | {"frequency": index.freqstr}
    return packed


def unpack_index(packed: Record, length: int) -> pd.Index:
    require({length_of(each) for each in field(packed, "levels", list)} == {length}, "its rows")
    levels = [unpack_column(each) for each in packed["levels"]]
    names = unpack(best_form(packed, "names"))
    require(len(names) == len(levels), "its rows' names")
    if len(levels) > 1 or packed.get("kind") == "multi":
        return _multi_index(levels).set_names(names)
    index = levels[0]
    if packed.get("kind") == "range":
        first, step = int(index[0]), int(index[1]) - int(index[0]) if length > 1 else 1
        index = pd.RangeIndex(first, first + step * length, step)
        require(index.equals(levels[0]), "its rows")
    if "frequency" in packed:
        with contextlib.suppress(ValueError):  # its name omits a business calendar's holidays
            index = type(index)(index, freq=field(packed, "frequency", str))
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


def same_labels(ours: pd.Index, theirs: pd.Index) -> bool:
    """Whether two indexes are equal, or at least read alike, as NaN within a tuple does."""

    def same(a: pd.Index, b: pd.Index) -> bool:
        with contextlib.suppress(ArithmeticError, TypeError, ValueError):
            if a.equals(b):
                return True
        return list(map(str, a)) == list(map(str, b))

    names = (pd.Index(np.fromiter(each.names, object), dtype=object) for each in (ours, theirs))
    levels = ((ours.get_level_values(i), theirs.get_level_values(i)) for i in range(ours.nlevels))
    return same(*names) and all(same(*pair) for pair in levels)
