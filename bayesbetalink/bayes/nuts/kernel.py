"""The function that numba compiles for the sampler. It serves every model.

It has the signature of a C function, so that nutpie's threads call it without Python. The model
reaches it as a table of addresses.
"""

import ctypes
import inspect
import sys
import zlib
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, Self, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from bayesbetalink.autodiff import machine, tape
from bayesbetalink.kernels import mending_cache

# Rows are taken this many at a time, so that the registers stay in the processor's cache.
_LANES = 64
DOUBLES = types.CPointer(types.float64)


class Arrays(NamedTuple):
    """A model, as contiguous matrices. A vector is a matrix of one row."""

    centre: np.ndarray
    root: np.ndarray
    #: The tape from a point to the working vector, the log prior and their slopes.
    prior_code: np.ndarray
    prior_registers: np.ndarray
    prior_outputs: np.ndarray
    #: For each of those slopes: what moves, and what moves it.
    entries: np.ndarray
    #: The tape from a row's inputs to its ℓ's slopes in the first of them, and then to its ℓ.
    row_code: np.ndarray
    row_registers: np.ndarray
    row_outputs: np.ndarray
    #: The rows' inputs where the working vector is 0. The last is the weight.
    data: np.ndarray
    #: Element j of the working vector adds itself times `columns[j]` to the input `moved[j]`.
    columns: np.ndarray
    moved: np.ndarray
    #: The inputs to which random terms add.
    shifted: np.ndarray

    @classmethod
    def of(cls, *arrays: Any) -> Self:
        return cls(*map(as_matrix, arrays))


def as_matrix(values: Any) -> np.ndarray:
    """In the layout and the two types that the compiled code assumes."""
    matrix = np.atleast_2d(values)
    return np.ascontiguousarray(matrix, float if matrix.dtype.kind == "f" else np.uint64)


# Where each lies in the table.
_At = cast(Any, IntEnum)("_At", Arrays._fields, start=0)
_ARRAYS = len(_At)


def table_of(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """The address and the shape of each."""
    return np.array([(each.ctypes.data, *each.shape) for each in arrays], np.intp)


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@register_jitable
def _matrix(table: np.ndarray, k: Any, dtype: Any) -> np.ndarray:
    at = k.value
    return numba.carray(pointer(table[at, 0]), (table[at, 1], table[at, 2]), dtype)


@register_jitable
def _registers(table: np.ndarray, k: Any, lanes: int) -> np.ndarray:
    values = _matrix(table, k, np.float64)
    registers = np.empty((values.shape[1], lanes))
    for j in range(len(registers)):
        value = values[0, j]
        for i in range(lanes):
            registers[j, i] = value
    return registers


def _log_density(size: int, u: Any, gradient: Any, logp: Any, user_data: Any) -> int:
    """Returns 0, or 1 where the density or its gradient is not finite.

    If u is longer than a point, the rest is added to the `shifted` inputs, and has a gradient.

    It is one function because numba optimises a helper again with each caller, at a cost that
    every user's first model would bear.
    """
    table = numba.carray(user_data, (_ARRAYS, 3), np.intp)
    p = table[_At.root.value, 1]

    # From u to the point, and from that to the working vector.
    centre, root = _matrix(table, _At.centre, np.float64), _matrix(table, _At.root, np.float64)
    prior = _registers(table, _At.prior_registers, np.int64(1))
    for j in range(p):
        prior[j, 0] = centre[0, j]
        for k in range(p):
            prior[j, 0] += root[j, k] * u[k]
    machine.run(_matrix(table, _At.prior_code, np.uint64), prior, np.int64(1))
    results = _matrix(table, _At.prior_outputs, np.uint64)

    # The score in the working vector and then ℓ, with a sum for each lane.
    data, columns = _matrix(table, _At.data, np.float64), _matrix(table, _At.columns, np.float64)
    moved, outputs = (
        _matrix(table, _At.moved, np.uint64),
        _matrix(table, _At.row_outputs, np.uint64),
    )
    rows, sums = _registers(table, _At.row_registers, np.int64(_LANES)), np.empty((p + 1, _LANES))
    shifted, roles = _matrix(table, _At.shifted, np.uint64), (np.int64(size) - p) // data.shape[1]
    for j in range(p + 1):
        for i in range(_LANES):
            sums[j, i] = 0.0
    for first in range(0, data.shape[1], _LANES):
        # An unsigned index cannot wrap around, which lets the loops take several lanes at once.
        lanes, start = min(_LANES, data.shape[1] - first), np.uint64(first)
        for k in range(len(data)):
            for i in range(lanes):
                rows[k, i] = data[k, start + np.uint64(i)]
        for j in range(p):
            target, value = moved[0, j], prior[results[0, j], 0]
            for i in range(lanes):
                rows[target, i] += value * columns[j, start + np.uint64(i)]
        for k in range(roles):
            for i in range(lanes):
                rows[shifted[0, k], i] += u[p + k * data.shape[1] + first + i]
        machine.run(_matrix(table, _At.row_code, np.uint64), rows, lanes)
        for k in range(roles):
            for i in range(lanes):
                gradient[p + k * data.shape[1] + first + i] = rows[outputs[0, shifted[0, k]], i]
        for j in range(p):
            slope = outputs[0, moved[0, j]]
            for i in range(lanes):
                sums[j, i] += rows[slope, i] * columns[j, start + np.uint64(i)]
        for i in range(lanes):
            sums[p, i] += rows[outputs[0, -1], i]
    for i in range(1, _LANES):
        for j in range(p + 1):
            sums[j, 0] += sums[j, i]
    logp[0] = total = sums[p, 0] + prior[results[0, p], 0]

    # Back to the point, in lane 1, and to u. The log prior enters with a score of 1.
    entries, sums[p, 0] = _matrix(table, _At.entries, np.uint64), 1.0
    for j in range(p):
        sums[j, 1] = gradient[j] = 0.0
    for k in range(len(entries)):
        sums[entries[k, 1], 1] += sums[entries[k, 0], 0] * prior[results[0, p + 1 + k], 0]
    for j in range(p):
        total += sums[j, 1]
        for k in range(p):
            gradient[k] += sums[j, 1] * root[j, k]
    return 0 if abs(total) < np.inf else 1


def _copy(size: int, _: int, u: Any, draw: Any, user_data: Any) -> int:
    for j in range(size):
        draw[j] = u[j]
    return 0


@cache
def log_density() -> Any:
    """With the arguments that nutpie passes to a density."""
    return as_density(_log_density)


def as_density(function: Callable[..., int]) -> Any:
    # numba's cache watches only a function's own file, so the others go into its name.
    sources = "".join(map(inspect.getsource, (machine, tape, sys.modules[__name__]))).encode()
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(sources):x}"
    return _compile(function, types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)


def call(compiled: Any, table: np.ndarray, u: np.ndarray) -> tuple[float, np.ndarray]:
    """A density's value and gradient."""
    u, result = np.array(u, float), np.empty(len(u) + 1)
    point, gradient, logp = (ctypes.c_double.from_buffer(each) for each in (u, result, result[-1:]))
    compiled.ctypes(len(u), point, gradient, logp, table.ctypes.data)
    return float(result[-1]), result[:-1]


@cache
def keep_draw() -> Any:
    """With the arguments that nutpie passes to what turns a point into a draw."""
    return _compile(_copy, types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


def _compile(function: Callable[..., int], *arguments: Any) -> Any:
    signature = types.int64(*arguments)
    try:
        cached = numba.cfunc(signature, cache=True, error_model="numpy")
        return mending_cache(function, lambda: cached(function))
    except RuntimeError:  # there is nowhere to write the cache
        return numba.cfunc(signature, error_model="numpy")(function)
