"""Reading one field of a saved record, once it is seen to have the type and shape that it must."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesbetalink.storage.archive import StoredArray, require

Record = dict[str, Any]


def field(record: Record, name: str, *kinds: type) -> Any:
    require(type(record[name]) in kinds, name)
    return record[name]


def number(record: Record, name: str) -> float:
    return float(field(record, name, float, int))


def whole(record: Record, name: str, below: int = 2**63) -> int:
    require(0 <= field(record, name, int) < below, name)
    return record[name]


def choice(record: Record, name: str, known: Collection[str]) -> str:
    require(field(record, name, str) in known, name)
    return record[name]


def texts(record: Record, name: str) -> tuple[str, ...]:
    require(all(isinstance(each, str) for each in field(record, name, list)), name)
    return tuple(record[name])


def shape_of(record: Record, name: str) -> tuple[int, ...]:
    return field(record, name, StoredArray).shape


def array(record: Record, name: str, shape: tuple[int, ...], kinds: str) -> np.ndarray:
    """An array whose dtype is of one of NumPy's `kinds`, in this machine's byte order."""
    require(shape_of(record, name) == shape and record[name].dtype.kind in kinds, name)
    values = record[name].values
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def floats(record: Record, name: str, shape: tuple[int, ...], *, finite: bool = True) -> np.ndarray:
    values = array(record, name, shape, "f").astype(float, copy=False)
    require(not finite or np.isfinite(values).all(), name)
    return values
