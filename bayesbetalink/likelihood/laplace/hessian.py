"""H = I + AᵀWA, where a row of A is 0 but for a few columns of each grouping factor.

The factor with the most effects is eliminated first, level by level. The others' effects then fall
into islands that share no rows: one for each top level if they are nested, and one in all if they
are crossed. So H is, for each island,

    [ D   C ]    D block-diagonal, with a block for each level of the first factor;
    [ Cᵀ  E ]    E as wide as the island's other effects.

Small islands share a bin, and the bins are padded to one size, so that NumPy takes them at once.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.design.random_terms import RandomTerm
from bayesbetalink.memory import blocks_across, check_room


class _Blocks(NamedTuple):
    """Of shapes (bins, levels, K, K), (bins, levels·K, width) and (bins, width, width)."""

    D: np.ndarray
    C: np.ndarray
    E: np.ndarray


class Pattern:
    """Where A and H are not 0. The effects lie factor after factor, and level after level."""

    def __init__(self, groups: Sequence[RandomTerm]) -> None:
        starts = np.cumsum([0, *(each.size for each in groups)])
        self.size = int(starts[-1])
        #: For each of the factors' columns, the effect that each row takes.
        self.effects = np.array(
            [
                start + each.codes * len(each.labels) + j
                for each, start in zip(groups, starts, strict=False)
                for j in range(len(each.labels))
            ]
        )
        k = int(np.argmax([each.size for each in groups]))
        first, (levels, columns) = groups[k], groups[k].shape
        in_first = (starts[k] <= np.arange(self.size)) & (np.arange(self.size) < starts[k + 1])
        bins = _bins(self.effects, in_first) if groups[1:] else np.zeros(self.size, int)
        places = np.empty(self.size, int)
        for side in (in_first, ~in_first):
            places[side] = _ranks(bins[side])
        self.bins, self.columns = int(bins.max()) + 1, columns
        self.height, self.width = (
            int(places[s].max(initial=-1)) + 1 for s in (in_first, ~in_first)
        )
        check_room(
            6 * self.bins * (self.height + self.width) * self.width,
            f"Crossing the {levels:,} levels of {first.name!r} with {self.width:,} other effects",
            "Use fewer crossed factors or slopes, or fewer levels.",
        )
        #: Where each effect lies in a padded vector.
        self.padded = bins * (self.height + self.width) + places + self.height * ~in_first
        self._ends = np.cumsum([self.height * columns, self.height * self.width, self.width**2])
        self._ends *= self.bins
        self.pairs = list(combinations_with_replacement(range(len(self.effects)), 2))
        #: For each pair of columns, where each row's product is added among the blocks.
        self.cells = np.array([self._cell(*self.effects[list(pair)]) for pair in self.pairs])

    def _cell(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        height, width = self.height, self.width
        bins, (i, j) = np.divmod(np.sort(self.padded[[one, other]], axis=0), height + width)
        if j[0] < height:
            return (bins[0] * height + i) * self.columns + j % self.columns
        if i[0] < height:
            return self._ends[0] + (bins[0] * height + i) * width + j - height
        return self._ends[1] + (bins[0] * width + i - height) * width + j - height

    def times(self, A: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Av, where A has a row for each of the factors' columns."""
        return np.einsum("jn,jn->n", A, v[self.effects])

    def sums(self, A: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Aᵀr."""
        return np.bincount(self.effects.ravel(), (A * r).ravel(), self.size)

    def blocks(self, A: np.ndarray, w: np.ndarray) -> _Blocks:
        flat, weighted = np.zeros(self._ends[-1]), A * w
        for (j, k), cells in zip(self.pairs, self.cells, strict=True):
            flat += np.bincount(cells, weighted[j] * A[k], len(flat))
        D, C, E = np.split(flat, self._ends[:2])
        return _Blocks(
            _completed(D.reshape(self.bins, -1, self.columns, self.columns)),
            C.reshape(self.bins, self.height, self.width),
            _completed(E.reshape(self.bins, self.width, self.width)),
        )


def _completed(upper: np.ndarray) -> np.ndarray:
    """The symmetric matrices with these upper triangles, plus I."""
    identity = np.eye(upper.shape[-1])
    return upper + upper.mT * (1 - identity) + identity


def _ranks(keys: np.ndarray) -> np.ndarray:
    """How many equal keys come before each."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty(len(keys), int)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def _bins(effects: np.ndarray, in_first: np.ndarray) -> np.ndarray:
    """Each effect's bin. None holds more than twice what the largest island does."""
    from scipy.sparse import coo_array, csgraph

    ends = np.tile(effects[0], len(effects)), effects.ravel()
    links = coo_array((np.ones(effects.size, bool), ends), (len(in_first),) * 2)
    _, islands = csgraph.connected_components(links, directed=False)
    sizes = np.array([np.bincount(islands, side) for side in (in_first, ~in_first)])
    shares = (sizes / sizes.max(axis=1, keepdims=True)).max(axis=0)
    starts = (np.cumsum(shares) - shares + 1e-9).astype(int)
    return np.unique(starts, return_inverse=True)[1][islands]


class Curvature:
    """H's Cholesky factor. It is a `LinAlgError` if H is not positive definite."""

    def __init__(self, pattern: Pattern, A: np.ndarray, w: np.ndarray) -> None:
        self.pattern, (D, C, E) = pattern, pattern.blocks(A, w)
        self._roots = [np.linalg.cholesky(D)]
        self._whiten_first = _inverse(self._roots[0])
        self._U = self._by_level(self._whiten_first, C)
        self._roots.append(np.linalg.cholesky(E - self._U.mT @ self._U))
        self._whiten_rest = _inverse(self._roots[1])

    def _by_level(self, blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
        if self.pattern.columns == 1:
            return blocks[..., 0] * x
        return (blocks @ x.reshape(*blocks.shape[:-1], x.shape[-1])).reshape(x.shape)

    @cached_property
    def log_pivots(self) -> np.ndarray:
        """Each effect's share of ½ log|H|."""
        pivots = [each.diagonal(0, -2, -1).reshape(self.pattern.bins, -1) for each in self._roots]
        return np.log(np.hstack(pivots).ravel()[self.pattern.padded])

    def _split(self, r: np.ndarray) -> list[np.ndarray]:
        pattern = self.pattern
        padded = np.zeros((pattern.bins * (pattern.height + pattern.width), r.size // len(r)))
        padded[pattern.padded] = r.reshape(len(r), -1)
        return np.split(padded.reshape(pattern.bins, -1, padded.shape[1]), [pattern.height], axis=1)

    def _backwards(self, first: np.ndarray, rest: np.ndarray, like: np.ndarray) -> np.ndarray:
        rest = self._whiten_rest.mT @ rest
        first = self._by_level(self._whiten_first.mT, first - self._U @ rest)
        whole = np.concatenate([first, rest], axis=1).reshape(-1, first.shape[-1])
        return whole[self.pattern.padded].reshape(like.shape)

    def solve(self, r: np.ndarray) -> np.ndarray:
        """H⁻¹r, for a vector or a few columns."""
        first, rest = self._split(r)
        first = self._by_level(self._whiten_first, first)
        return self._backwards(first, self._whiten_rest @ (rest - self._U.mT @ first), r)

    def partialled(
        self, A: np.ndarray, w: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the effects leave of each column, which times W is Ω⁻¹ of it; and those effects."""
        sums = np.column_stack([self.pattern.sums(A, w * each) for each in columns])
        absorbed = self.solve(sums).T
        return columns - [self.pattern.times(A, each) for each in absorbed], absorbed

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """A vector of covariance H⁻¹, from a standard normal one."""
        first, rest = self._split(noise)
        return self._backwards(first, rest, noise)

    @cached_property
    def _inverse(self) -> _Blocks:
        """H⁻¹, in the blocks that H has."""
        whiten, E = self._whiten_first, self._whiten_rest.mT @ self._whiten_rest
        F = self._by_level(whiten.mT, self._U)
        C, by_level = -F @ E, (*whiten.shape[:-1], self.pattern.width)
        return _Blocks(whiten.mT @ whiten - C.reshape(by_level) @ F.reshape(by_level).mT, C, E)

    def solved_rows(self, A: np.ndarray) -> np.ndarray:
        """AH⁻¹, where A itself is not 0."""
        flat, found = np.concatenate([each.ravel() for each in self._inverse]), np.zeros(A.shape)
        for (j, k), cells in zip(self.pattern.pairs, self.pattern.cells, strict=True):
            entries = flat[cells]
            found[j] += entries * A[k]
            if j != k:
                found[k] += entries * A[j]
        return found

    def variances(self, G: Any) -> np.ndarray:
        """The diagonal of GH⁻¹Gᵀ, for a sparse G."""
        from scipy import sparse

        pattern, (bins, height, width) = self.pattern, self._U.shape
        places = np.arange(bins * (height + width)).reshape(bins, -1)
        G = sparse.csr_array(G)
        G = sparse.csr_array(
            (G.data, pattern.padded[G.indices], G.indptr), (G.shape[0], places.size)
        )
        first, rest = G[:, places[:, :height].ravel()], G[:, places[:, height:].ravel()]
        first = first @ block_diagonal(self._whiten_first.mT)
        found = first.multiply(first).sum(axis=1)
        if width:
            U, whiten = block_diagonal(self._U), block_diagonal(self._whiten_rest.mT)
            for block in blocks_across(len(found), width):
                left = (rest[block] - first[block] @ U) @ whiten
                found[block] += left.multiply(left).sum(axis=1)
        return found


def _inverse(lower: np.ndarray) -> np.ndarray:
    return 1 / lower if lower.shape[-1] == 1 else np.linalg.inv(lower)


def block_diagonal(blocks: np.ndarray) -> Any:
    """The sparse matrix with these blocks, which lie in the last two axes."""
    from scipy import sparse

    blocks = np.ascontiguousarray(blocks.reshape(-1, *blocks.shape[-2:]))
    positions = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, positions[:-1], positions)).tocsr()
