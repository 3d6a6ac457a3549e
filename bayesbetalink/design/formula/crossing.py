"""How one submodel's factors cross: which are nested, and which combinations have no rows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import permutations
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

from bayesbetalink.design.formula.factors import Factor

# A column is new if this share of its squared length is, and a row's gap is real beyond the second.
_NEW, _GAP = 1e-10, 1e-6
#: From the factors' values to the columns of some terms.
Multiply = Callable[[Mapping[str, Any]], np.ndarray]


def independent(gram: np.ndarray) -> np.ndarray:
    """Which columns add to those before them, from their inner products."""
    upper, failed = lapack.dpotrf(gram)
    if not failed and (upper.diagonal() ** 2 > _NEW * gram.diagonal()).all():
        return np.ones(len(gram), bool)
    rows, kept, rank = np.zeros_like(gram), np.zeros(len(gram), bool), 0
    for j in range(len(gram)):
        if gram[j, j] - rows[:rank, j] @ rows[:rank, j] > _NEW * gram[j, j]:
            rest = gram[j, j:] - rows[:rank, j] @ rows[:rank, j:]
            rows[rank, j:], kept[j], rank = rest / np.sqrt(rest[0]), True, rank + 1
    return kept


class Redundancy(NamedTuple):
    """Among some columns, in the fitted rows: the `aliased` are the `kept` times `weights`.

    The rest are 0 in every row.
    """

    kept: np.ndarray
    aliased: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, matrices: Iterator[np.ndarray]) -> "Redundancy":
        first = next(matrices)
        used = np.flatnonzero(first.any(axis=0))
        gram = sum((m[:, used].T @ m[:, used] for m in matrices), first[:, used].T @ first[:, used])
        is_new = independent(gram)
        lower = np.linalg.cholesky(gram[np.ix_(is_new, is_new)])
        inner = solve_triangular(lower, gram[np.ix_(is_new, ~is_new)], lower=True)
        return cls(used[is_new], used[~is_new], solve_triangular(lower.T, inner))

    def holds_in(self, matrix: np.ndarray) -> np.ndarray:
        """For each new row. Where it does, what is dropped would have changed nothing."""
        gaps = matrix.copy()
        gaps[:, self.aliased] -= matrix[:, self.kept] @ self.weights
        gaps[:, self.kept] = 0.0
        return np.abs(gaps).max(axis=1) <= _GAP * np.abs(matrix).max(axis=1)


class Crossing:
    """`terms` holds the codes of each term's factors. A cell is a combination of levels."""

    def __init__(self, factors: Mapping[str, Factor], terms: Sequence[Collection[str]]) -> None:
        self._factors, self._terms = factors, [{*each} for each in terms]
        self.discrete = [code for code, each in factors.items() if each.is_discrete]

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Those of the discrete factors, in the fitted rows."""
        return self._levels({code: self._factors[code].fitted for code in self.discrete})

    def _levels(self, values: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({c: self._factors[c].plain(values[c])[:, 0] for c in self.discrete})

    def cells(self, codes: Collection[str]) -> np.ndarray:
        """Each fitted row's cell of the discrete among these factors, numbered from 0."""
        if not (own := [code for code in self.discrete if code in codes]):
            return np.zeros(len(self.levels), int)
        return self.levels.groupby(own, sort=False).ngroup().to_numpy()

    def count(self, *codes: str) -> int:
        """The number of cells that have rows."""
        return int(self.cells(codes).max(initial=0)) + 1

    def determines(self, inner: str, outer: str) -> bool:
        return self.count(inner, outer) == self.count(inner)

    @cached_property
    def nesting(self) -> dict[str, list[str]]:
        """The factors that each is nested in: by its labels, or because no term has it alone."""

        def always_with(inner: str, outer: str) -> bool:
            return all(outer in term for term in self._terms if inner in term)

        found: dict[str, list[str]] = {}
        for inner, outer in permutations(self.discrete, 2):
            is_full = self.count(inner, outer) == self.count(inner) * self.count(outer)
            is_declared = always_with(inner, outer) and not always_with(outer, inner)
            if is_full or (self.determines(outer, inner) and not is_declared):
                continue
            if (is_declared or self.determines(inner, outer)) and inner not in found.get(outer, ()):
                found.setdefault(inner, []).append(outer)
        return found

    def enclosing(self, codes: Collection[str]) -> list[str]:
        """The other factors that these determine, as a plot does its site."""
        pairs = ((inner, outer) for inner in codes for outer in self.nesting.get(inner, ()))
        return list(dict.fromkeys(o for i, o in pairs if o not in codes and self.determines(i, o)))

    def twins(self) -> Iterator[tuple[Factor, Factor]]:
        """Pairs of main effects that divide the rows alike."""
        for a, b in permutations((c for c in self.discrete if {c} in self._terms), 2):
            if self.determines(a, b) and self.determines(b, a):
                yield self._factors[a], self._factors[b]

    def generic(
        self, codes: Collection[str], values: Mapping[str, Any], rows: int, multiply: Multiply
    ) -> Iterator[np.ndarray]:
        """Some terms' columns under arbitrary numbers, so that only the cells can tie them.

        There are as many such matrices as these numeric factors have columns.
        """
        numbers, rng = [self._factors[code] for code in codes], np.random.default_rng(0)
        for _ in range(prod(each.width for each in numbers)):
            made = {f.code: f.shaped(1 + rng.random((rows, f.width)) ** 3) for f in numbers}
            yield multiply({**values, **made})

    def empty_cells(self, values: Mapping[str, Any]) -> list[str]:
        """For each new row, the levels that no fitted row has together, in a term if it can be."""
        new, found = self._levels(values), dict[int, str]()
        for term in [*self._terms, {*self.discrete}]:
            if len(own := [code for code in self.discrete if code in term]) < 2:
                continue
            seen = {*self.levels[own].itertuples(index=False, name=None)}
            for i, cell in enumerate(new[own].itertuples(index=False, name=None)):
                if cell not in seen and i not in found:
                    pairs = zip(map(self._factors.__getitem__, own), cell, strict=True)
                    found[i] = " with ".join(
                        f"{f.label} = {v if f.is_categorical else bool(v)}" for f, v in pairs
                    )
        return [found.get(i, "those levels") for i in range(len(new))]

    def averaging_to_zero(
        self, term: Collection[str], within: Collection[str], weights: Any
    ) -> np.ndarray:
        """The part of a term that leaves the balanced means of a term `within` it alone.

        Other numbers are taken at their means. A mean that lacks a cell is left free.
        """
        term, within = ({*each, *self.enclosing(each)} for each in (term, within))
        cells = self.cells(term)
        columns = np.equal.outer(cells, range(cells.max() + 1)) * 1.0
        if (term - within).issubset(self.discrete):
            shares, means = np.ones(len(cells)), self.cells(within)
            for code in term - within:
                outer = self.cells(term.intersection(self.nesting.get(code, ())))
                shares /= self.levels[code].groupby(outer).transform("nunique").to_numpy()
            first = np.unique(cells, return_index=True)[1]
            is_whole = np.isclose(np.bincount(means[first], shares[first]), 1.0)[means[first]]
            columns -= np.equal.outer(means, means[first]) * shares[first] * is_whole
        for code in term.difference(self.discrete):
            numbers = self._factors[code].plain(self._factors[code].fitted)
            numbers = numbers - (code not in within) * np.average(numbers, 0, weights)
            columns = (columns[:, :, None] * numbers[:, None]).reshape(len(cells), -1)
        return columns
