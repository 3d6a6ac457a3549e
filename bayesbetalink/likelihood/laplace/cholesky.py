"""A sparse Cholesky factor, with the entries of the inverse that lie in its pattern.

The gradient of log|H| needs those entries, which no library with wheels gives. Columns are
eliminated in the order given. Where the factor has filled in, as under crossed factors, the rest
is one dense block for LAPACK.

A matrix is one flat array: the sparse columns from their diagonals down, and then that block.
"""

from functools import cached_property
from heapq import heapify, heappop, heappush
from math import nan, sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from bayesbetalink.kernels import Kernel
from bayesbetalink.memory import blocks_across, check_room

# So many of LAPACK's operations take as long as one of ours.
_SLOWER = 30
# Counting a factor's entries stops here, where it would take 8 GB.
_MOST_ENTRIES = 10**9
# A row with more entries than this is solved for, and not looked up pair by pair.
_MOST_PAIRED = 200


def _walk(pointers: np.ndarray, columns: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """Advance `places` by the factor's entries in each of its columns; and fill any `rows`.

    A row's entries are the paths up the elimination tree from those of the matrix.
    """
    parents, marks, total = np.full(len(pointers), -1), np.full(len(pointers), -1), 0
    for i in range(len(pointers) - 1):
        marks[i] = i
        for j in columns[pointers[i] : pointers[i + 1]]:
            while j < len(places) and marks[j] != i:
                marks[j] = i
                if parents[j] < 0:
                    parents[j] = i
                if len(rows):
                    rows[places[j]] = i
                places[j], j, total = places[j] + 1, parents[j], total + 1
        if total > _MOST_ENTRIES:
            return


def _cell(starts: np.ndarray, rows: np.ndarray, size: int, i: int, k: int, at: int) -> int:
    """Where row i of column k lies, or would. In a sparse column that is at `at` or after it."""
    sparse = len(starts) - 1
    if k >= sparse:
        return starts[-1] + (k - sparse) * (size - sparse) + i - sparse
    at = max(at, starts[k])
    while at < starts[k + 1] - 1 and rows[at] < i:
        at += 1
    return at


def _eliminate(starts: np.ndarray, rows: np.ndarray, size: int, L: np.ndarray) -> None:
    """The sparse columns in place, and what they leave of the block. NaN first if a pivot fails."""
    for j in range(len(starts) - 1):
        first, stop = starts[j], starts[j + 1]
        if not L[first] > 0:
            L[0] = nan
            return
        L[first] = sqrt(L[first])
        for a in range(first + 1, stop):
            L[a] /= L[first]
        for b in range(first + 1, stop):
            at = first
            for a in range(b, stop):
                at = _cell(starts, rows, size, rows[a], rows[b], at)
                L[at] -= L[a] * L[b]


def _invert(starts: np.ndarray, rows: np.ndarray, size: int, L: np.ndarray, Z: np.ndarray) -> None:
    """Takahashi's recursion, from the inverse of the block back through the sparse columns."""
    for j in range(len(starts) - 2, -1, -1):
        first, stop = starts[j], starts[j + 1]
        for b in range(first + 1, stop):
            at = first
            for a in range(b, stop):
                at = _cell(starts, rows, size, rows[a], rows[b], at)
                Z[a] -= Z[at] * L[b]
                if a != b:
                    Z[b] -= Z[at] * L[a]
        Z[first] = 1 / L[first]
        for a in range(first + 1, stop):
            Z[a] /= L[first]
            Z[first] -= L[a] * Z[a]
        Z[first] /= L[first]


def _substitute(
    starts: np.ndarray, rows: np.ndarray, L: np.ndarray, vectors: np.ndarray, is_back: bool
) -> None:
    """The sparse columns' share of L⁻¹x, or of L⁻ᵀx, for each of the vectors."""
    for x in vectors:
        for turn in range(len(starts) - 1):
            j = len(starts) - 2 - turn if is_back else turn
            if is_back:
                for a in range(starts[j] + 1, starts[j + 1]):
                    x[j] -= L[a] * x[rows[a]]
            x[j] /= L[starts[j]]
            if not is_back:
                for a in range(starts[j] + 1, starts[j + 1]):
                    x[rows[a]] -= L[a] * x[j]


def _paired(
    starts: np.ndarray, rows: np.ndarray, size: int, Z: np.ndarray, out: np.ndarray, *G: Any
) -> None:
    """gZgᵀ for each sorted row g of G; NaN if it needs an entry outside the pattern."""
    pointers, indices, values = G[0], G[1], G[2]
    for g in range(len(out)):
        first, stop = pointers[g], pointers[g + 1]
        out[g] = nan if stop - first > _MOST_PAIRED else 0.0
        for b in range(first, first if stop - first > _MOST_PAIRED else stop):
            at = starts[0]
            for a in range(b, stop):
                at = _cell(starts, rows, size, indices[a], indices[b], at)
                is_there = at >= starts[-1] or rows[at] == indices[a]
                out[g] += (1 + (a != b)) * values[a] * values[b] * Z[at] if is_there else nan


def _reach(
    starts: np.ndarray, rows: np.ndarray, L: np.ndarray, out: np.ndarray, left: np.ndarray, *G: Any
) -> None:
    """The sparse columns' share of |L⁻¹g|², and what they leave of g. Only its path is walked."""
    pointers, indices, values, sparse = G[0], G[1], G[2], len(starts) - 1
    x, marks = np.zeros(sparse + left.shape[1]), np.full(sparse + left.shape[1], -1)
    for g in range(len(out)):
        waiting = [np.int64(j) for j in indices[pointers[g] : pointers[g + 1]]]
        for a in range(pointers[g], pointers[g + 1]):
            x[indices[a]], marks[indices[a]] = values[a], g
        heapify(waiting)
        while len(waiting) and waiting[0] < sparse:
            j = heappop(waiting)
            own, x[j] = x[j] / L[starts[j]], 0.0
            out[g] += own * own
            for a in range(starts[j] + 1, starts[j + 1]):
                x[rows[a]] -= L[a] * own
                if marks[rows[a]] != g:
                    marks[rows[a]] = g
                    heappush(waiting, rows[a])
        for j in waiting:
            left[g, j - sparse], x[j] = x[j], 0.0


_WALK, _SUBSTITUTE, _REACH = Kernel(_walk), Kernel(_substitute), Kernel(_reach)
_ELIMINATE, _INVERT, _PAIRED = (Kernel(each, _cell) for each in (_eliminate, _invert, _paired))


class Sparsity:
    """The factor's pattern, if the matrix has entries at these pairs and a few full last rows."""

    def __init__(self, size: int, pairs: np.ndarray, full: int, what: str, cure: str) -> None:
        self.size, lead = size, size - full
        keys = np.unique((pairs.max(axis=0) * size + pairs.min(axis=0))[pairs[0] != pairs[1]])
        pointers = np.searchsorted(keys, size * np.arange(lead + 1))
        matrix, counts = (pointers, keys % size), np.zeros(lead, int)
        if len(keys):
            _WALK(*matrix, counts, keys[:0])
        work = np.cumsum(np.r_[0, counts + full + 1] ** 2.0)
        sparse = int(np.argmin(_SLOWER * work + (size - np.arange(lead + 1.0)) ** 3 / 3))
        sparse = sparse if size - sparse > full + 32 else lead
        self.starts, self.width = np.cumsum(np.r_[0, counts[:sparse] + full + 1]), size - sparse
        self.cells = int(self.starts[-1]) + self.width**2
        check_room(np.inf if counts.sum() > _MOST_ENTRIES else 6 * self.cells, what, cure)
        self.rows = np.empty(self.starts[-1], int)
        self.rows[self.starts[:-1]] = range(sparse)
        self.rows[self.starts[1:, None] - np.arange(full, 0, -1)] = range(lead, size)
        if len(keys) and sparse:
            _WALK(*matrix, self.starts[:-1] + 1, self.rows)
        self.diagonal = self.cell(*[np.arange(size)] * 2)

    def cell(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Where these entries lie, which must be in the pattern."""
        i, j, sparse = np.maximum(one, other), np.minimum(one, other), self.size - self.width
        keys = np.arange(sparse).repeat(np.diff(self.starts)) * self.size + self.rows
        in_block = self.starts[-1] + (j - sparse) * self.width + i - sparse
        return np.where(j < sparse, np.searchsorted(keys, j * self.size + i), in_block)

    def block(self, matrix: np.ndarray) -> np.ndarray:
        """A view, of which only the lower triangle counts."""
        return matrix[self.starts[-1] :].reshape(self.width, self.width).T


class Cholesky:
    """It overwrites the matrix, and is a `LinAlgError` if that is not positive definite."""

    def __init__(self, sparsity: Sparsity, matrix: np.ndarray) -> None:
        self._sparsity, self._L, self._block = sparsity, matrix, sparsity.block(matrix)
        self._lead, self._sparse = (sparsity.starts, sparsity.rows), sparsity.size - sparsity.width
        _ELIMINATE(*self._lead, sparsity.size, matrix)
        failed = sparsity.width and lapack.dpotrf(self._block, 1, 0, 1)[1]
        self.pivots = matrix[sparsity.diagonal]
        if failed or not np.isfinite(self.pivots.sum()):
            raise np.linalg.LinAlgError

    def whitened(self, x: np.ndarray) -> np.ndarray:
        """L⁻¹ of each row, in place."""
        _SUBSTITUTE(*self._lead, self._L, x, False)
        x[:, self._sparse :] = self._in_block(x[:, self._sparse :], 0)
        return x

    def coloured(self, x: np.ndarray) -> np.ndarray:
        """L⁻ᵀ of each row, in place."""
        x[:, self._sparse :] = self._in_block(x[:, self._sparse :], 1)
        _SUBSTITUTE(*self._lead, self._L, x, True)
        return x

    def _in_block(self, x: np.ndarray, transposed: int) -> np.ndarray:
        if not x.size:
            return x
        return blas.dtrsm(1.0, self._block, x.T, lower=1, trans_a=transposed).T

    @cached_property
    def inverse(self) -> np.ndarray:
        """Its entries in the pattern."""
        found, sparsity = np.zeros(len(self._L)), self._sparsity
        if sparsity.width:
            sparsity.block(found)[:] = self._block
            lapack.dpotri(sparsity.block(found), 1, 1)
        _INVERT(*self._lead, sparsity.size, self._L, found)
        return found

    def variances(self, G: Any) -> np.ndarray:
        """The diagonal of G·inverse·Gᵀ, for a CSR matrix with sorted rows."""
        found, width = np.empty(G.shape[0]), self._sparsity.width
        _PAIRED(*self._lead, self._sparsity.size, self.inverse, found, *_arrays(G))
        others = np.flatnonzero(np.isnan(found))
        for rows in (others[block] for block in blocks_across(len(others), width)):
            if len(rows):
                own, left = np.zeros(len(rows)), np.zeros((len(rows), width))
                _REACH(*self._lead, self._L, own, left, *_arrays(G[rows]))
                found[rows] = own + (self._in_block(left, 0) ** 2).sum(axis=1)
        return np.maximum(found, 0.0)


def _arrays(G: Any) -> tuple[np.ndarray, ...]:
    return G.indptr.astype(int), G.indices.astype(int), G.data.astype(float)
