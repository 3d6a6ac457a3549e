"""The chain rule, from K outputs to the parameters. It knows no density.

With J the Jacobian of a row's outputs, and u and W the family's score and information in them,
the sums over rows are U = Jᵀu and K = JᵀWJ. The observed information is JᵀWJ − Σ uₖ·∇²outputₖ,
with the observed W.

An output depends on the parameters only through its η and its shapes, the local coordinates. So
the rule is applied in those, and then summed against the column behind each parameter.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from bayesbetalink.batches import down_columns
from bayesbetalink.kernels import Kernel
from bayesbetalink.links.jet import Jet


def _rule(
    u: np.ndarray,
    W: np.ndarray,
    J: np.ndarray,
    curvature: np.ndarray,
    output: np.ndarray,
    edges: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """The terms of U and of both informations, but for the column behind coordinate b.

    Coordinate a moves `output[a]`, and is moved by the parameters from `edges[a]` on.
    """
    expected, observed = np.empty(J.shape[1]), np.empty(J.shape[1])
    for b, m in enumerate(output):
        _multiply(J[b], u[m], out[b, -1, 0])
        for a in range(b, len(output)):
            k = output[a]
            for i in range(J.shape[1]):
                bend = u[k, i] * curvature[a, b, i] if k == m else 0.0
                expected[i] = J[a, i] * W[0, k, m, i] * J[b, i]
                observed[i] = J[a, i] * W[1, k, m, i] * J[b, i] - bend
            for p in range(edges[a], edges[a + 1]):
                _multiply(columns[p], expected, out[b, p, 0])
                _multiply(columns[p], observed, out[b, p, 1])


def _multiply(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """x repeats, as a column does for each response of a batch."""
    for start in range(0, len(y), len(x)):
        own, product = y[start:], out[start:]
        for i in range(len(x)):
            product[i] = x[i] * own[i]


_kernel = Kernel(_rule, _multiply)


class Chain:
    """The rule for submodels with these numbers of coefficients and of free shapes."""

    def __init__(self, sizes: tuple[tuple[int, int], ...]) -> None:
        widths = [width for own, shapes in sizes for width in [own] + [1] * shapes]
        self._output = np.repeat(range(len(sizes)), [1 + shapes for _, shapes in sizes])
        self._edges, self._size = np.cumsum([0, *widths]), sum(widths)
        self._spans = list(pairwise(self._edges.tolist()))
        #: Where each output's coordinates begin.
        self._firsts = np.searchsorted(self._output, range(len(sizes))).tolist()
        self._shapes = np.delete(self._edges[:-1], self._firsts)
        # `sums` works out the lower triangles, with each parameter's two rows together.
        rows, columns = np.indices((self._size,) * 2)
        self._expected = 2 * np.maximum(rows, columns) * self._size + np.minimum(rows, columns)
        self._observed = self._expected + self._size

    def columns(self, bases: Sequence[np.ndarray]) -> np.ndarray:
        """How each parameter moves its coordinate: by its basis vector, or by 1."""
        columns = np.empty((self._size, bases[0].shape[1]))
        columns[self._shapes] = 1.0
        for basis, first in zip(bases, self._firsts, strict=True):
            columns[slice(*self._spans[first])] = basis
        return columns

    def sums(
        self, columns: np.ndarray, jets: Sequence[Jet], u: np.ndarray, W: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, and the expected and the observed information, whose W lie along the first axis."""
        local, size, rows, batch = len(self._spans), len(columns), u.shape[1:], u.shape[1:-1]
        J, curvature = np.empty((local, *rows)), np.empty((local, local, *rows))
        for jet, first in zip(jets, self._firsts, strict=True):
            for a, (slope, bends) in enumerate(zip(jet.first, jet.second, strict=True), first):
                J[a] = slope
                for b, bend in enumerate(bends, first):
                    curvature[a, b] = bend
        given = u, W, J, curvature
        flat = [each.reshape(*each.shape[:-2], -1) for each in given] if batch else given
        terms, total = (
            np.empty((local, size + 1, 2, u[0].size)),
            np.empty((*batch, 2 * size + 1, size)),
        )
        _kernel(*flat, self._output, self._edges, columns, terms)
        for own, (start, stop) in zip(terms.reshape(local, -1, *rows), self._spans, strict=True):
            sums = own[2 * start : -1] @ columns[start:stop].T
            total[..., 2 * start :, start:stop] = sums.swapaxes(0, -2)
        total = total.reshape(*batch, -1)
        return total[..., -size:], total.take(self._expected, -1), total.take(self._observed, -1)


chain_for = cache(Chain)


def jacobian(columns: np.ndarray, slopes: Sequence[Any]) -> np.ndarray:
    """∂f/∂(coefficients, shapes), a row a parameter, from ∂f/∂(η, shapes) and η's columns."""
    size, rows = columns.shape
    J = np.empty((*np.shape(slopes[0])[:-1], size + len(slopes) - 1, rows))
    np.multiply(columns, down_columns(slopes[0]), out=J[..., :size, :])
    for p, slope in enumerate(slopes[1:], size):
        J[..., p, :] = slope
    return J


def factors(J: Sequence[np.ndarray], W: np.ndarray) -> list[np.ndarray]:
    """JᵀL for each column of each row's Cholesky factor L of W, so that JᵀWJ = Σ (JᵀL)(JᵀL)ᵀ."""
    found = []
    for m in range(len(J)):
        pivot = np.sqrt(np.maximum(W[m, m], 0.0))
        column = np.divide(W[:, m], pivot, out=np.zeros_like(W[m]), where=pivot > 0)
        column[:m] = 0.0
        found.append(np.vstack([block * each for block, each in zip(J, column, strict=True)]))
        W = W - column * column[:, None]
    return found
