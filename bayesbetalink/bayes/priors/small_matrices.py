"""Linear algebra on lists of rows, whose elements may be arrays, jets, symbols or tensors."""

from collections.abc import Sequence
from typing import Any

from bayesbetalink.links import ops

Vector = Sequence[Any]
Matrix = Sequence[Vector]


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float) and value == 0


def dot(one: Vector, other: Vector) -> Any:
    pairs = zip(one, other, strict=True)
    return sum((a * b for a, b in pairs if not (_is_zero(a) or _is_zero(b))), 0.0)


def times(matrix: Matrix, vector: Vector) -> list[Any]:
    return [dot(row, vector) for row in matrix]


def transposed(matrix: Matrix) -> Matrix:
    return list(zip(*matrix, strict=True))


def product(one: Matrix, other: Matrix) -> list[list[Any]]:
    return [times(transposed(other), row) for row in one]


def cholesky(matrix: Matrix) -> Matrix:
    lower: list[list[Any]] = [[0.0] * len(matrix) for _ in matrix]
    for i, row in enumerate(lower):
        for j in range(i + 1):
            left = matrix[i][j] - dot(row[:j], lower[j][:j])
            row[j] = ops.sqrt(left) if i == j else left / lower[j][j]
    return lower


def solved(triangle: Matrix, vector: Vector, *, is_lower: bool) -> list[Any]:
    found: list[Any] = [0.0] * len(vector)
    for i in range(len(vector))[:: 1 if is_lower else -1]:
        found[i] = (vector[i] - dot(triangle[i], found)) / triangle[i][i]
    return found
