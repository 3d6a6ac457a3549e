"""The chain rule from the density, through both links, to the parameters: U = Jᵀu, K = JᵀWJ.

A row depends on the parameters through a few local coordinates: each submodel's η and shapes.
The derivatives are found in those, and then summed against the columns behind each, all in one
matrix product.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..kernels import Kernel
from ..links.jet import Jet


def _weigh(
    columns: np.ndarray,
    edges: np.ndarray,
    derivatives: np.ndarray,
    split: int,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the rows whose products with the columns are U, K and −H.

    Local coordinate a has the columns from `edges[a]` on; those below `split` are the mean's.
    Each coordinate b gets a row for U, then an expected and an observed row for each column from
    its own on. `derivatives[a]` holds the first derivative in a, then the second ones.
    """
    rows, row = columns.shape[1], 0
    expected, observed = np.empty(rows), np.empty(rows)
    for b in range(len(derivatives)):
        u, skew, other = terms[1] if b < split else terms[2], terms[6], derivatives[b, 0]
        _multiply(u, other, out[row])
        row += 1
        for a in range(b, len(derivatives)):
            pair = (a >= split) + (b >= split) * 1  # 0, 1, 2 for tt, ts, ss
            w, slope, bend = terms[3 + pair], derivatives[a, 0], derivatives[a, 1 + b]
            for i in range(rows):
                both = slope[i] * other[i]
                curved = (both * skew[i] if pair == 0 else both) + (0.0 if pair == 1 else bend[i])
                expected[i] = w[i] * both
                observed[i] = w[i] * both - u[i] * curved
            for j in range(edges[a], edges[a + 1]):
                _multiply(columns[j], expected, out[row])
                _multiply(columns[j], observed, out[row + 1])
                row += 2


def _multiply(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = x[i] * y[i]


_kernel = Kernel(_weigh, _multiply)


class Chain:
    """The bookkeeping for these numbers of coefficients and shapes in each submodel."""

    def __init__(self, sizes: tuple[tuple[int, int], ...]) -> None:
        widths = [
            width for coefficients, shapes in sizes for width in [coefficients] + [1] * shapes
        ]
        self._edges, self._split = np.cumsum([0, *widths]), 1 + sizes[0][1]
        size = self._size = sum(widths)
        # Where U, K and −H will lie in the flattened product.
        self._score, self._expected = np.empty(size, int), np.empty((size, size), int)
        self._height = 0
        for start, stop in zip(self._edges, self._edges[1:], strict=False):
            own = np.arange(start, stop)
            self._score[own] = self._height * size + own
            for k in own:
                rows = self._height + 1 + 2 * np.arange(k - start, size - start)
                self._expected[k:, k] = self._expected[k, k:] = rows * size + k
            self._height += 1 + 2 * (size - start)
        self._observed = self._expected + size

    def columns(self, bases: Sequence[np.ndarray]) -> np.ndarray:
        """How each parameter moves its local coordinate: by its basis vector, or by 1."""
        columns = np.ones((self._size, bases[0].shape[1]))
        for basis, start in zip(bases, self._edges[[0, self._split]], strict=True):
            columns[start : start + len(basis)] = basis
        return columns

    def sums(
        self, columns: np.ndarray, jets: Sequence[Jet], terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, K and the observed information, from the density's weighted terms."""
        local, rows = len(self._edges) - 1, columns.shape[1]
        derivatives = np.empty((local, 1 + local, rows))
        for jet, at in zip(jets, (0, self._split), strict=True):
            for a, slope in enumerate(jet.first):
                derivatives[at + a, 0] = slope
                for b, bend in enumerate(jet.second[a], 1 + at):
                    derivatives[at + a, b] = bend
        weighted = np.empty((self._height, rows))
        _kernel(columns, self._edges, derivatives, self._split, terms, weighted)
        product = (weighted @ columns.T).ravel()
        return product[self._score], product[self._expected], product[self._observed]


chain_for = cache(Chain)
