"""Any value as JSON and standard parts, and back: arrays as .npy, and tables as Parquet.

What JSON has no word for is an object of one key that starts with $.
"""

import io
import json
import math
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from bayesbetalink.errors import DataWarning, StorageError, warn
from bayesbetalink.readers.typed import read_parquet
from bayesbetalink.storage.archive import Archive


class Encoder:
    def __init__(self, *, takes_tables: bool = True) -> None:
        self.parts: dict[str, bytes] = {}
        self._takes_tables = takes_tables

    def encode(self, value: Any, path: str) -> Any:
        """`path` names any part that the value needs."""
        match value:
            case float() if not math.isfinite(value):
                return {"$float": str(float(value))}
            case None | str() | float():
                return value
            case int() if abs(value) < 10**4000:  # beyond, Python will not spell it
                return value
            case msgspec.Struct():
                return self.encode(msgspec.structs.asdict(value), path)
            case dict() if all(type(key) is str and key.isidentifier() for key in value):
                return {key: self.encode(each, f"{path}/{key}") for key, each in value.items()}
            case dict():
                return {"$dict": self.encode(list(map(list, value.items())), path)}
            case list() | range():
                return [self.encode(each, f"{path}/{i}") for i, each in enumerate(value)]
            case tuple() if type(value) is tuple:  # a named one would lose its names
                return {"$tuple": self.encode(list(value), path)}
            case np.ndarray() if value.dtype.hasobject:
                return {"$objects": self.encode(value.tolist(), path)}
            case np.ndarray() | np.generic():
                np.save(file := io.BytesIO(), value, allow_pickle=False)
                tag = "$array" if isinstance(value, np.ndarray) else "$scalar"
                return {tag: self._added(f"{path}.npy", file.getvalue())}
            case pd.DataFrame() if self._takes_tables:
                return {"$frame": self._table([each for _, each in value.items()], path)}
            case pd.Index() if self._takes_tables:
                return {"$index": self._index(value, path)}
        if pd.api.types.is_scalar(value) and _survives(cell := pd.Series([value])):
            return {"$cell": self._table([cell], path)}
        raise StorageError(f"Cannot save a {type(value).__name__}. Convert it to text or numbers.")

    def _added(self, path: str, content: bytes) -> str:
        self.parts[name := path.lstrip("/")] = content
        return name

    def _table(self, columns: list[pd.Series], path: str) -> dict[str, Any]:
        """A column that Parquet would change is saved as codes, with its levels apart."""
        names, stored, notes = [each.name for each in columns], [], list[dict[str, Any]]()
        for j, column in enumerate(columns):
            notes.append({"name": self.encode(column.name, f"{path}/{j}/name")})
            if isinstance(column.dtype, pd.CategoricalDtype) and not _survives(column):
                levels: Any = column.cat.categories
                notes[j]["ordered"], column = column.cat.ordered, column.cat.codes
            elif not _survives(column):
                codes = {each: code for code, each in enumerate(dict.fromkeys(column))}
                levels, column = _objects(list(codes)), pd.Series([codes[each] for each in column])
            else:
                levels, notes[j]["unit"] = None, getattr(column.array, "unit", None)
            if levels is not None:
                levels = levels if _survives(_series(levels)) else levels.tolist()
                notes[j]["levels"] = self.encode(levels, f"{path}/{j}/levels")
            stored.append(column)
        are_plain = all(isinstance(each, str) and each.isprintable() for each in names)
        content = _to_parquet(stored, names if are_plain and len({*names}) == len(names) else None)
        return {"file": self._added(f"{path}.parquet", content), "columns": notes}

    def _index(self, index: pd.Index, path: str) -> dict[str, Any]:
        columns = [_series(index.get_level_values(i)) for i in range(index.nlevels)]
        return self._table(columns, path) | {"multi": isinstance(index, pd.MultiIndex)}


def can_save(value: Any) -> bool:
    """Whether it is a constant. A table is not: it may hold data that the model does not use."""
    try:
        Encoder(takes_tables=False).encode(value, "")
    except (StorageError, RecursionError):
        return False
    return True


def saveable(rows: pd.Index) -> pd.Index:
    """The labels, as text where Parquet cannot hold them. The user is then told."""
    levels, as_text = [rows.get_level_values(i) for i in range(rows.nlevels)], False
    for i, level in enumerate(levels):
        values = level.categories if isinstance(level, pd.CategoricalIndex) else level
        if not (_survives(_series(values)) and can_save(level.name)):
            name = level.name if can_save(level.name) else _text(level.name)
            levels[i], as_text = pd.Index(list(map(_text, level)), name=name), True
    if not as_text:
        return rows
    warn(
        "The rows' labels were saved as text, since Parquet cannot hold them as they are. To keep "
        "them, use labels of one plain type, such as numbers, text or dates.",
        DataWarning,
    )
    return pd.MultiIndex.from_arrays(levels) if isinstance(rows, pd.MultiIndex) else levels[0]


def _text(value: Any) -> str:
    return str(value).encode(errors="backslashreplace").decode()


def _series(index: pd.Index) -> pd.Series:
    """`to_series` would infer a type anew."""
    return pd.Series(index.array, dtype=index.dtype, name=index.name)


def _objects(values: list[Any]) -> pd.Index:
    return pd.Index(np.fromiter(values, object, len(values)), dtype=object)


def _to_parquet(columns: list[pd.Series], names: list[Any] | None = None) -> bytes:
    names = names or [str(j) for j in range(len(columns))]
    plain = {name: each.reset_index(drop=True) for name, each in zip(names, columns, strict=True)}
    # Only the archive compresses, so that its one limit bounds the whole.
    return pd.DataFrame(plain).to_parquet(index=False, compression=None, use_dictionary=False)


def _survives(column: pd.Series) -> bool:
    """Whether Parquet gives it back, in its own type or as labels that read the same."""
    if column.dtype in (np.float64, np.int64, np.bool_):
        return True
    try:
        back = pd.read_parquet(io.BytesIO(_to_parquet([column]))).iloc[:, 0]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return back.cat.categories.equals(column.cat.categories) and _reads_as(back, column)
        is_same = column.dtype != object and back.array.equals(column.array)
        return is_same or _reads_as(back, column)
    except Exception:  # Arrow has many kinds for a value that it does not take
        return False


def _reads_as(back: pd.Series, column: pd.Series) -> bool:
    given = column.notna().to_numpy()
    pairs = zip(back[given], column[given], strict=True)
    return (back.notna().to_numpy() == given).all() and all(
        a == b and str(a) == str(b) for a, b in pairs
    )


def decode(archive: Archive) -> dict[str, Any]:
    """The document, with each value in its place."""

    def table(spec: dict[str, Any]) -> list[pd.Series]:
        content = archive.part(spec["file"])
        frame = read_parquet(io.BytesIO(content), len(content), StorageError)
        pairs = zip(frame.items(), spec["columns"], strict=True)
        return [_column(column, notes).rename(notes["name"]) for (_, column), notes in pairs]

    makers: dict[str, Any] = {
        "$float": float,
        "$dict": dict,
        "$tuple": tuple,
        "$objects": lambda items: np.array(items, object),
        "$array": archive.array,
        "$scalar": lambda name: archive.array(name)[()],
        "$cell": lambda spec: table(spec)[0].iloc[0],
        "$frame": lambda spec: pd.concat(table(spec), axis=1),
        "$index": lambda spec: _index(table(spec), spec["multi"]),
    }

    def made(record: dict[str, Any]) -> Any:
        (tag, content), *_ = [*record.items(), ("", None)]
        return makers[tag](content) if tag.startswith("$") else record

    return json.loads(archive.text, object_hook=made)


def _column(stored: pd.Series, notes: dict[str, Any]) -> pd.Series:
    if "levels" not in notes:
        return stored.dt.as_unit(notes["unit"]) if notes["unit"] else stored  # Parquet has no "s"
    levels = _objects(notes["levels"]) if isinstance(notes["levels"], list) else notes["levels"]
    if "ordered" not in notes:
        return pd.Series(levels.take(stored), dtype=levels.dtype)
    return pd.Series(pd.Categorical.from_codes(stored, levels, notes["ordered"]))


def _index(columns: list[pd.Series], is_multi: bool) -> pd.Index:
    if is_multi:
        return pd.MultiIndex.from_arrays(columns)
    (column,) = columns
    return pd.Index(column)
