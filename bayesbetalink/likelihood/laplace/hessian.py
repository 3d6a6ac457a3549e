"""H = Q + AᵀWA, the curvature of the log posterior of the effects.

The effects are Λv, with ΛΛᵀ the covariance of one level's, and they add Av to each η. v has
variance 1 and precision Q, which is I but for a series. W holds each row's information on the η of
the `Design.random_roles`. Those lie along the first axis of whatever has a value for each row.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.design.random_terms import Groups, RandomTerm
from bayesbetalink.design.series import Series
from bayesbetalink.likelihood.laplace.cholesky import Cholesky, Sparsity
from bayesbetalink.likelihood.variance_components import root_of

# Σ's eigenvalues are at least this, so that Λ has an inverse. It changes no digit of ℓ.
_LEAST = 1e-24


class Placed(NamedTuple):
    """A random term with its whitened columns, as rows; and where its parts lie."""

    term: RandomTerm
    columns: np.ndarray
    role: int
    in_A: slice
    in_v: slice


class Pattern:
    """Where A and H are not 0. The effects lie term after term, and level after level."""

    def __init__(self, design: Design, columns: Sequence[np.ndarray]) -> None:
        roles, self.terms, a, self.size = design.random_roles, list[Placed](), 0, 0
        for term, own in zip(design.random_terms, columns, strict=True):
            spans = slice(a, a := a + len(own)), slice(self.size, self.size + term.size)
            self.terms.append(
                Placed(term, np.ascontiguousarray(own), roles.index(term.role), *spans)
            )
            self.size += term.size
        self.shape = len(roles), design.rows
        #: Each row of A's; and how many of them are a smooth's, which has one for each effect.
        self.roles = np.concatenate([[each.role] * len(each.columns) for each in self.terms])
        self.dense = sum(each.size for each in design.smooths)
        #: For each other row of A, the effect that each row of the data takes.
        self.effects = np.array(
            [
                placed.in_v.start + term.codes * len(term.labels) + j
                for term, placed in zip(design.groups, self.terms, strict=False)
                for j in range(len(term.labels))
            ],
            int,
        ).reshape(-1, design.rows)
        #: The effects that follow another in a series.
        self.later = np.concatenate(
            [np.empty(0, int), *(at.start + np.flatnonzero(s.gaps) for _, s, at in self.series)]
        )
        self.order = np.r_[_order(design.groups), self.size - self.dense : self.size]
        self.places = places = np.argsort(self.order)
        self.pairs = list(combinations_with_replacement(range(len(self.effects)), 2))
        ends = [places[self.effects[list(pair)]] for pair in self.pairs]
        in_series = places[[self.later, self.later - 1]]
        sizes = " and ".join(f"{len(each.levels):,}" for each in design.groups)
        self.sparsity = sparsity = Sparsity(
            self.size,
            np.hstack([*ends, in_series]),
            self.dense,
            f"Crossing {sizes} levels",
            "Use fewer crossed factors or slopes, or fewer levels.",
        )
        #: Where H holds each pair's products; each effect with those of the smooths; and Q.
        self.cells = [sparsity.cell(*each) for each in ends]
        self.border = sparsity.cell(places[:, None], places[self.size - self.dense :])
        self.corner = self.border[self.size - self.dense :]
        #: Each role that has smooths, with their rows of A and their places among all smooths'.
        self.smooths, first = list[tuple[int, slice, slice]](), len(self.effects)
        for role in np.unique(self.roles[first:]).tolist():
            start, stop = np.searchsorted(self.roles[first:], [role, role + 1]).tolist()
            self.smooths.append((role, slice(first + start, first + stop), slice(start, stop)))
        self.diagonal, self.lagged = sparsity.diagonal[places], sparsity.cell(*in_series)

    @property
    def series(self) -> Iterator[tuple[int, Series, slice]]:
        for k, each in enumerate(self.terms):
            if isinstance(each.term, Series):
                yield k, each.term, each.in_v


def _order(groups: Sequence[Groups]) -> np.ndarray:
    """Factors with the most effects first, which fills in least; and each level by level."""
    sizes: dict[str, int] = {}
    for each in groups:
        sizes[each.name] = sizes.get(each.name, 0) + each.size
    names = sorted(sizes, key=lambda name: -sizes[name])
    keys = [
        names.index(each.name) * sum(sizes.values()) + np.arange(each.size) // len(each.labels)
        for each in groups
    ]
    return np.argsort(np.concatenate([[], *keys]), kind="stable")


class Loadings:
    """A and Q, under each term's whitened covariance."""

    def __init__(self, pattern: Pattern, covariances: Sequence[np.ndarray]) -> None:
        self.pattern, self.covariances = pattern, covariances
        pairs = list(zip((each.term for each in pattern.terms), covariances, strict=True))
        #: Each term's Λ.
        self.roots = [root_of(term.of_a_level(each), _LEAST) for term, each in pairs]
        parts = zip(pattern.terms, self.roots, strict=True)
        self.A = np.vstack([each.term.mixed(root, each.columns) for each, root in parts])
        #: For the effects that follow another, their correlation with it and what that leaves.
        self.carried = np.concatenate([term.carried(each) for term, each in pairs])[pattern.later]
        self.fresh = 1 - self.carried**2

    def times(self, v: np.ndarray) -> np.ndarray:
        """Av, for a vector or for each of a few rows."""
        pattern, found = self.pattern, np.zeros((*v.shape[:-1], *self.pattern.shape))
        for j, effects in enumerate(pattern.effects):
            found[..., pattern.roles[j], :] += self.A[j] * v.take(effects, axis=-1)
        for role, own, at in pattern.smooths:
            found[..., role, :] += v[..., -pattern.dense :][..., at] @ self.A[own]
        return found

    def sums(self, rows: np.ndarray) -> np.ndarray:
        """Aᵀ·rows, likewise."""
        pattern, found = self.pattern, np.zeros((*rows.shape[:-2], self.pattern.size))
        for at, (j, effects) in product(np.ndindex(rows.shape[:-2]), enumerate(pattern.effects)):
            found[at] += np.bincount(effects, self.A[j] * rows[at][pattern.roles[j]], pattern.size)
        for role, own, at_own in pattern.smooths:
            found[..., -pattern.dense :][..., at_own] = rows[..., role, :] @ self.A[own].T
        return found

    def innovations(self, v: np.ndarray) -> np.ndarray:
        """What is new in each of v, along the last axis: their squares sum to vᵀQv."""
        if not len(later := self.pattern.later):
            return v
        found = v.copy()
        found[..., later] = (v[..., later] - self.carried * v[..., later - 1]) / np.sqrt(self.fresh)
        return found

    def misfit(self, v: np.ndarray) -> float:
        """½vᵀQv."""
        return (new := self.innovations(v)) @ new / 2

    def pull(self, v: np.ndarray) -> np.ndarray:
        """Qv."""
        if not len(later := self.pattern.later):
            return v
        found = self.innovations(v)
        found[later] /= np.sqrt(self.fresh)
        found[later - 1] -= self.carried * found[later]
        return found


class Curvature:
    """H's Cholesky factor. It is a `LinAlgError` if H is not positive definite."""

    def __init__(self, loadings: Loadings, W: np.ndarray) -> None:
        self.loadings, self.W, self.pattern = loadings, W, loadings.pattern
        self._factor = Cholesky(self.pattern.sparsity, self._matrix())

    def _matrix(self) -> np.ndarray:
        pattern, A, W, roles = self.pattern, self.loadings.A, self.W, self.pattern.roles
        H, sparse = np.zeros(pattern.sparsity.cells), len(pattern.effects)
        for (j, k), cells in zip(pattern.pairs, pattern.cells, strict=True):
            np.add.at(H, cells, A[j] * A[k] * W[roles[j], roles[k]])
        for role, own, effects in pattern.smooths:
            for j in range(sparse):
                border = pattern.border[:, effects].T[:, pattern.effects[j]]
                np.add.at(H, border.ravel(), (A[own] * (A[j] * W[role, roles[j]])).ravel())
            for other, theirs, columns in pattern.smooths:
                H[pattern.corner[effects, columns]] = A[own] * W[role, other] @ A[theirs].T
        H[pattern.diagonal] += 1.0
        carried, fresh = self.loadings.carried, self.loadings.fresh
        H[pattern.lagged] -= carried / fresh
        for ends in (pattern.later, pattern.later - 1):
            H[pattern.diagonal[ends]] += carried**2 / fresh
        return H

    @property
    def least_pivot(self) -> float:
        return float(self._factor.pivots.min())

    @cached_property
    def log_pivots(self) -> np.ndarray:
        """Each effect's share of ½ log|H| − ½ log|Q|."""
        found = np.log(self._factor.pivots[self.pattern.places])
        found[self.pattern.later] += np.log(self.loadings.fresh) / 2
        return found

    def _ordered(self, v: np.ndarray) -> np.ndarray:
        return np.atleast_2d(v).take(self.pattern.order, axis=1)

    def solve(self, r: np.ndarray) -> np.ndarray:
        """H⁻¹r, for a vector or for each of a few rows."""
        found = self._factor.coloured(self._factor.whitened(self._ordered(r)))
        return found[:, self.pattern.places].reshape(r.shape)

    def covariance(self, at: slice) -> np.ndarray:
        """H⁻¹ among a few effects."""
        return self.solve(np.eye(at.stop - at.start, self.pattern.size, at.start))[:, at]

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """A vector of covariance H⁻¹, from a standard normal one."""
        return self._factor.coloured(self._ordered(noise))[0, self.pattern.places]

    def partialled(self, columns: np.ndarray, weighed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the effects leave of each column, which times W is Ω⁻¹ of it; and their innovations.

        `weighed` is W times each column.
        """
        absorbed = self.solve(self.loadings.sums(weighed))
        left = columns - self.loadings.times(absorbed)
        return left, self.loadings.innovations(absorbed)

    @cached_property
    def _solved(self) -> np.ndarray:
        """AH⁻¹ for each role's share of A, where A itself is not 0."""
        pattern, A, roles, inverse = (
            self.pattern,
            self.loadings.A,
            self.pattern.roles,
            self._factor.inverse,
        )
        found, sparse = np.zeros((len(self.W), *A.shape)), len(pattern.effects)
        for (j, k), cells in zip(pattern.pairs, pattern.cells, strict=True):
            entries = inverse[cells]
            found[roles[k], j] += entries * A[k]
            if j != k:
                found[roles[j], k] += entries * A[j]
        for role, own, effects in pattern.smooths:
            found[role, sparse:] += inverse[pattern.corner[:, effects]] @ A[own]
            for j, levels in enumerate(pattern.effects):
                entries = inverse[pattern.border[:, effects]].T[:, levels]
                found[role, j] += np.einsum("dn,dn->n", entries, A[own])
                found[roles[j], own] += entries * A[j]
        return found

    @cached_property
    def row_covariances(self) -> np.ndarray:
        """AH⁻¹Aᵀ in each row: that of its η."""
        found = np.zeros(self.W.shape)
        for each in self.pattern.terms:
            own = self.loadings.A[each.in_A], self._solved[:, each.in_A]
            found[each.role] += np.einsum("jn,sjn->sn", *own)
        return found

    def traces(self) -> list[np.ndarray]:
        """For each term T, such that a change of its Σ moves log|H|/|Q| by tr(T·change)."""
        found, loadings = [], self.loadings
        for each, root in zip(self.pattern.terms, loadings.roots, strict=True):
            weighed = np.einsum("sn,sjn->jn", self.W[each.role], self._solved[:, each.in_A])
            k = len(root)  # a smooth's columns are all of its one label
            own = each.columns.reshape(k, -1) @ weighed.reshape(k, -1).T @ root_inverse(root)
            found.append((own + own.T) / 2)
        in_carried, pattern = np.zeros(self.pattern.size), self.pattern
        if len(pattern.later):
            a, fresh, inverse = loadings.carried, loadings.fresh, self._factor.inverse
            own, before = (inverse[pattern.diagonal[pattern.later - i]] for i in (0, 1))
            with_before = inverse[pattern.lagged] - a * before
            new = own - a * inverse[pattern.lagged] - a * with_before
            in_carried[pattern.later] = 2 * (a * (new / fresh - 1) - with_before) / fresh
        for k, series, at in pattern.series:
            covariance = loadings.covariances[k]
            in_rho = in_carried[at] @ series.rises(covariance) / loadings.roots[k][0, 0] ** 2
            found[k] = series.slopes(covariance, found[k][0, 0], in_rho)
        return found

    def slopes(self, score: np.ndarray, indirect: Any = 0.0) -> list[np.ndarray]:
        """For each term G, with dℓ = tr(G·change), where the rows have this score at the mode.

        `indirect` is the slope in each η of whatever else follows the mode.
        """
        found, other = [], score + 2 * indirect
        for each, covariance, trace in zip(
            self.pattern.terms, self.loadings.covariances, self.traces(), strict=True
        ):
            sums = (each.term.sums(each.columns, rows[each.role]) for rows in (score, other))
            found.append((each.term.products(covariance, *sums) - trace) / 2)
        return found

    def variances(self, G: Any) -> np.ndarray:
        """The diagonal of GH⁻¹Gᵀ, for a sparse G."""
        from scipy import sparse

        G = sparse.csr_array(G)
        G = sparse.csr_array(
            (G.data.copy(), self.pattern.places[G.indices], G.indptr.copy()), G.shape
        )
        G.eliminate_zeros()
        G.sum_duplicates()
        return self._factor.variances(G)


def root_inverse(root: np.ndarray) -> np.ndarray:
    """Of a matrix with orthogonal columns, whose lengths may differ by any factor."""
    return root.T / (root * root).sum(axis=0)[:, None]


def factored(loadings: Loadings, W: np.ndarray) -> Curvature | None:
    try:
        return Curvature(loadings, W)
    except np.linalg.LinAlgError:
        return None


def weighed_by(W: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.einsum("rsn,...sn->...rn", W, columns)


def block_diagonal(blocks: np.ndarray) -> Any:
    """The sparse matrix with these blocks, which lie in the last two axes."""
    from scipy import sparse

    blocks = np.ascontiguousarray(blocks.reshape(-1, *blocks.shape[-2:]))
    positions = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, positions[:-1], positions)).tocsr()
