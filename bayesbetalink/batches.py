"""Many responses on one design, along a leading axis that a single response goes without.

Code that serves both is written with these. For one response a figure is then a number, which
costs a tenth of what an array of one would.
"""

from math import isnan, nan, sqrt
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.kernels import Kernel


def some(mask: Any) -> bool:
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def every(mask: Any) -> bool:
    return bool(mask.all() if isinstance(mask, np.ndarray) else mask)


def negated(mask: Any) -> Any:
    return ~mask if isinstance(mask, np.ndarray) else not mask


def plain(figure: Any) -> Any:
    """One response's as Python's number, whose comparisons combine sooner than NumPy's."""
    return figure if isinstance(figure, np.ndarray) else float(figure)


def dot(a: np.ndarray, b: np.ndarray) -> Any:
    return np.vecdot(a, b) if a.ndim > 1 else float(a.dot(b))


def choose(mask: Any, yes: Any, no: Any) -> Any:
    """For each response, its number, vector or matrix from one or the other."""
    if not isinstance(mask, np.ndarray):
        return yes if mask else no
    return np.where(mask.reshape(-1, *[1] * (max(np.ndim(yes), np.ndim(no)) - 1)), yes, no)


def only(values: Any, which: Any, axis: int = 0) -> Any:
    """Those of some responses, or of one. A number stands for them all."""
    return values.take(which, axis) if isinstance(values, np.ndarray) and values.ndim else values


def by_element(vector: np.ndarray) -> Any:
    """Each element of a vector, for all responses."""
    return vector.T if vector.ndim > 1 else vector.tolist()


def along_rows(values: Any) -> Any:
    """A number for each response, shaped to multiply its vector or its rows."""
    return values[:, None] if isinstance(values, np.ndarray) else values


def down_columns(rows: Any) -> Any:
    """A value for each of a response's rows, shaped to multiply several columns of those."""
    return rows[:, None] if getattr(rows, "ndim", 0) > 1 else rows


def diagonal(vector: np.ndarray) -> np.ndarray:
    return vector[..., None] * np.eye(vector.shape[-1])


def _cholesky_solve(matrices: np.ndarray, out: np.ndarray) -> None:
    """LAPACK takes one system a call, and NumPy refuses a whole stack for one of its matrices."""
    size = out.shape[1]
    L = np.empty((size, size))
    for r in range(len(out)):
        for i in range(size):
            for j in range(i + 1):
                left = matrices[r, i, j]
                for k in range(j):
                    left -= L[i, k] * L[j, k]
                L[i, j] = left / L[j, j] if j < i else sqrt(left) if left > 0 else nan
            for k in range(i):
                out[r, i] -= L[i, k] * out[r, k]
            out[r, i] /= L[i, i]
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                out[r, i] -= L[k, i] * out[r, k]
            out[r, i] /= L[i, i]


_kernel = Kernel(_cholesky_solve, cost=4)


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """All NaN for a response whose matrix is not positive definite."""
    if vector.ndim > 1:
        _kernel(np.ascontiguousarray(matrix), found := vector.copy())
        return found
    _, found, failed = lapack.dposv(matrix, vector)
    return found * nan if failed else found


def is_unsolved(solution: np.ndarray) -> Any:
    return np.isnan(solution[:, 0]) if solution.ndim > 1 else isnan(solution[0])
