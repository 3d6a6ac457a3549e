"""The one function that numba compiles for the sampler. It serves every model.

It has the signature of a C function, so that nutpie's threads call it without Python. The model
reaches it as a table of addresses.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from bayesbetalink.tracing.machine import run
from bayesbetalink.tracing.tape import Tape

# Rows are taken this many at a time, so that the registers stay in the processor's cache.
_LANES = 64
_DOUBLES = types.CPointer(types.float64)


class Arrays(NamedTuple):
    """Contiguous matrices: of doubles up to `data`, and of unsigned integers after it."""

    centre: np.ndarray
    root: np.ndarray
    #: What each tape's registers hold before it runs.
    prior_registers: np.ndarray
    row_registers: np.ndarray
    #: Element j of the working vector adds itself times `columns[j]` to the row's input `moved[j]`.
    columns: np.ndarray
    #: The rows' inputs before that. The last is the weight.
    data: np.ndarray
    moved: np.ndarray
    prior_code: np.ndarray
    prior_outputs: np.ndarray
    #: For each slope that the prior's tape gives: what moves, and what moves it.
    entries: np.ndarray
    row_code: np.ndarray
    row_outputs: np.ndarray

    @classmethod
    def of(
        cls,
        centre: np.ndarray,
        root: np.ndarray,
        prior: Tape,
        entries: Sequence[tuple[int, int]],
        rows: Tape,
        columns: np.ndarray,
        moved: Sequence[int],
        data: np.ndarray,
    ) -> Self:
        doubles = centre, root, prior.registers, rows.registers, columns, data
        integers = moved, prior.code, prior.outputs, entries, rows.code, rows.outputs
        return cls(
            *(np.ascontiguousarray(np.atleast_2d(each), float) for each in doubles),
            *(np.ascontiguousarray(np.atleast_2d(each), np.uint64) for each in integers),
        )


def table_of(arrays: Arrays) -> np.ndarray:
    """The address and the shape of each."""
    return np.array([(each.ctypes.data, *each.shape) for each in arrays], np.intp)


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@register_jitable
def _matrix(table: np.ndarray, k: int, dtype: Any) -> np.ndarray:
    return numba.carray(_pointer(table[k, 0]), (table[k, 1], table[k, 2]), dtype)


def _log_density(size: int, u: Any, gradient: Any, logp: Any, user_data: Any) -> int:
    """Returns 0, or 1 where the density or its gradient is not finite."""
    table, p = numba.carray(user_data, (12, 3), np.intp), np.int64(size)
    centre, root = _matrix(table, 0, np.float64), _matrix(table, 1, np.float64)
    prior_registers, row_registers = _matrix(table, 2, np.float64), _matrix(table, 3, np.float64)
    columns, data = _matrix(table, 4, np.float64), _matrix(table, 5, np.float64)
    moved, prior_code = _matrix(table, 6, np.uint64), _matrix(table, 7, np.uint64)
    prior_outputs, entries = _matrix(table, 8, np.uint64), _matrix(table, 9, np.uint64)
    row_code, row_outputs = _matrix(table, 10, np.uint64), _matrix(table, 11, np.uint64)

    # From u to the point, and from that to the working vector.
    prior = np.empty((prior_registers.shape[1], 1))
    for k in range(len(prior)):
        prior[k, 0] = prior_registers[0, k]
    for j in range(p):
        prior[j, 0] = centre[0, j]
        for k in range(p):
            prior[j, 0] += root[j, k] * u[k]
    run(prior_code, prior, 1)

    # The score and then ℓ, with a sum for each lane.
    rows, sums = np.empty((row_registers.shape[1], _LANES)), np.empty((p + 1, _LANES))
    for k in range(len(rows)):
        value = row_registers[0, k]
        for i in range(_LANES):
            rows[k, i] = value
    for j in range(p + 1):
        for i in range(_LANES):
            sums[j, i] = 0.0
    for first in range(0, data.shape[1], _LANES):
        lanes, start = min(_LANES, data.shape[1] - first), np.uint64(first)
        for k in range(len(data)):
            for i in range(lanes):
                rows[k, i] = data[k, start + np.uint64(i)]
        for j in range(p):
            target, value = moved[0, j], prior[prior_outputs[0, j], 0]
            for i in range(lanes):
                rows[target, i] += value * columns[j, start + np.uint64(i)]
        run(row_code, rows, lanes)
        for j in range(p):
            slope = row_outputs[0, moved[0, j]]
            for i in range(lanes):
                sums[j, i] += rows[slope, i] * columns[j, start + np.uint64(i)]
        for i in range(lanes):
            sums[p, i] += rows[row_outputs[0, -1], i]
    for i in range(1, _LANES):
        for j in range(p + 1):
            sums[j, 0] += sums[j, i]
    logp[0] = total = sums[p, 0] + prior[prior_outputs[0, p], 0]

    # Back to the point, and to u. The log prior enters with a score of 1.
    sums[p, 0] = 1.0
    for j in range(p):
        sums[j, 1] = gradient[j] = 0.0
    for k in range(len(entries)):
        sums[entries[k, 1], 1] += sums[entries[k, 0], 0] * prior[prior_outputs[0, p + 1 + k], 0]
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
    return _compile(_log_density, types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)


@cache
def keep_draw() -> Any:
    """With the arguments that nutpie passes to what turns a point into a draw."""
    return _compile(_copy, types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


def _compile(function: Callable[..., int], *arguments: Any) -> Any:
    signature = types.int64(*arguments)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:  # there is nowhere to write the cache
        return numba.cfunc(signature, error_model="numpy")(function)
