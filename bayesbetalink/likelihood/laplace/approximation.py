"""The Laplace approximation at one point: the effects' mode, ℓ, and its exact gradient.

The effects are Λv, with ΛΛᵀ = Σ and v standard normal, and they add Av to η. Then

    ℓ = Σᵢ ℓᵢ(v̂) − ½|v̂|² − ½ log|H|,    H = I + AᵀWA,

where v̂ maximises the first two terms and W holds each row's observed information on its η.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink import differences
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.likelihood.laplace.hessian import Curvature, Pattern
from bayesbetalink.likelihood.variance_components import root_of, transformed
from bayesbetalink.memory import blocks

_BLOCK = 16_384
# The squared distance to the mode, in the effects' standard errors; and what rounding may leave.
_TOLERANCE, _ROUNDING_TOLERANCE = 1e-14, 1e-8
_MOST_STEPS, _BACKTRACKS = 100, 25
# Σ's eigenvalues are at least this, so that Λ has an inverse. It changes no digit of ℓ.
_LEAST = 1e-24
# An effect ten times as uncertain given its rows as it is without them.
_FLAT = np.log(0.1)


class Local(NamedTuple):
    """Each row's weighted ℓ, with derivatives in every η and shape, the mean's η first."""

    llf: np.ndarray
    score: np.ndarray
    #: The observed information between the mean's η and each of them.
    observed: np.ndarray
    #: The expected information on the mean's η, and the slope of logit μ in it.
    expected: np.ndarray
    slope: np.ndarray


class Conditional:
    """The rows' likelihood at one working vector, as a function of what the groups add to η."""

    def __init__(self, fixed: FixedLikelihood, x: np.ndarray, offset: Any = 0.0) -> None:
        (self._mean, at), *others = zip(
            fixed.submodels, fixed.layout.in_working.values(), strict=True
        )
        self.fixed, self._psi = fixed, x[at.shapes]
        self._eta = self._mean.eta(x[at.coefficients]) + offset
        self._blocks = blocks(fixed.design.rows, _BLOCK)
        self._others = [
            [each.jet(each.eta(x[at.coefficients], block), x[at.shapes]) for each, at in others]
            for block in self._blocks
        ]
        self._size = sum(1 + len(each.free) for each in fixed.submodels)

    def __call__(self, shift: np.ndarray) -> Local:
        found, size = np.empty((2 * self._size + 3, len(shift))), self._size
        local = Local(found[0], found[1 : size + 1], found[size + 1 : -2], found[-2], found[-1])
        for block, others in zip(self._blocks, self._others, strict=True):
            mean = self._mean.jet(self._eta[block] + shift[block], self._psi)
            jets, rise = [mean, *others], mean.first[0]
            prepared = self.fixed.response.prepared[..., block]
            llf, u, W = self.fixed.family.terms([jet.value for jet in jets], prepared)
            local.llf[block], local.slope[block] = llf, rise
            local.expected[block] = W[0, 0, 0] * (rise * rise)
            slopes = ((k, slope) for k, jet in enumerate(jets) for slope in jet.first)
            for a, (k, slope) in enumerate(slopes):
                local.score[a, block] = u[k] * slope
                local.observed[a, block] = W[1, 0, k] * (rise * slope)
            for a, bends in enumerate(mean.second):
                local.observed[a, block] -= u[0] * bends[0]
        if self.fixed.response.weights is not None:
            found[:-1] *= self.fixed.response.weights
        return local

    def gaps(self) -> np.ndarray:
        """What would take each row's μ to about its y."""
        design = self.fixed.design
        guess = design.family.guess(design.response.rough, [], design.response.average, True)
        return self._mean.eta_for(guess, self._psi) - self._eta

    def summed(self, by_row: np.ndarray) -> np.ndarray:
        """A gradient in the working vector, from one in each row's η and shapes."""
        rows, found = iter(by_row), []
        for each in self.fixed.submodels:
            found += [each.predictor.basis @ next(rows), [next(rows).sum() for _ in each.free]]
        return np.concatenate(found)


class Columns(NamedTuple):
    """The groups' whitened columns, as rows: those of each factor, and where its effects lie."""

    matrices: list[np.ndarray]
    shapes: list[tuple[int, int]]
    pattern: Pattern


@dataclass(frozen=True, eq=False)
class Laplace:
    conditional: Conditional
    columns: Columns
    #: Each factor's Λ.
    roots: list[np.ndarray]
    A: np.ndarray
    v: np.ndarray
    local: Local
    curvature: Curvature
    #: The last Newton step, too short to take, by which the results are corrected.
    step: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def at(
        cls,
        conditional: Conditional,
        columns: Columns,
        covariances: list[np.ndarray],
        start: np.ndarray | None = None,
    ) -> Self | None:
        """From each factor's Σ, and effects to start from. None if no mode is found."""
        if not all(np.isfinite(each).all() for each in covariances):
            return None
        roots = [root_of(each, _LEAST) for each in covariances]
        A = np.vstack([root.T @ z for root, z in zip(roots, columns.matrices, strict=True)])
        for v in _starts(conditional, columns, roots, A, start):
            if found := _mode(conditional, columns.pattern, A, v):
                return cls(conditional, columns, roots, A, *found)
        return None

    @cached_property
    def llf(self) -> float:
        """To about 1e-7, and exactly once `gradient` has added its correction."""
        return float(self.local.llf.sum() - self.v @ self.v / 2 - self.curvature.log_pivots.sum())

    @cached_property
    def effects(self) -> np.ndarray:
        """Those of the whitened columns."""
        return transformed(self.v + self.step, self.roots, self.columns.shapes)

    @property
    def is_flat(self) -> bool:
        """Whether a mode is about to vanish. H is then nearly singular, and ℓ has a pole."""
        return bool(self.curvature.log_pivots.min() < _FLAT)

    @property
    def shift(self) -> np.ndarray:
        return self.columns.pattern.times(self.A, self.v)

    @cached_property
    @np.errstate(all="ignore")
    def gradient(self) -> tuple[float, np.ndarray, list[np.ndarray]]:
        """ℓ; its gradient in the working vector; and for each factor G, with dℓ = tr(G·dΣ)."""
        pattern, A, local, shift = self.columns.pattern, self.A, self.local, self.shift
        h = differences.SOLVED / np.clip(np.abs(local.slope), 1e-3, 1e3)  # in logit units
        above, below = (self.conditional(shift + side * h).observed for side in (1, -1))
        solved = self.curvature.solved_rows(A)
        # What each row's η and shapes do to −½ log|H| through its W; and the same by way of v̂.
        direct = (above - below) * (np.einsum("jn,jn->n", A, solved) / (-4 * h))
        pull = pattern.sums(A, direct[0])
        moved = pattern.times(A, self.curvature.solve(pull) + self.step)
        indirect = direct - local.observed * moved
        slopes, first = [], 0
        for z, root, (levels, k) in zip(
            self.columns.matrices, self.roots, self.columns.shapes, strict=True
        ):
            codes = (pattern.effects[first] - pattern.effects[first].min()) // k
            t, w = (
                np.array([np.bincount(codes, each, levels) for each in z * r])
                for r in (local.score[0], indirect[0])
            )
            trace = (z * local.observed[0]) @ solved[first : first + k].T @ root_inverse(root)
            half = t @ (t / 2 + w).T - trace / 2
            slopes.append((half + half.T) / 2)
            first += k
        return self.llf + pull @ self.step, self.conditional.summed(local.score + indirect), slopes


def root_inverse(root: np.ndarray) -> np.ndarray:
    """Of a matrix with orthogonal columns, whose lengths may differ by any factor."""
    return root.T / (root * root).sum(axis=0)[:, None]


def _starts(
    conditional: Conditional,
    columns: Columns,
    roots: list[np.ndarray],
    A: np.ndarray,
    given: np.ndarray | None,
) -> Iterator[np.ndarray]:
    """The given effects; then least squares on η(y), since from far away Newton's method crawls."""
    if given is not None:
        yield np.clip(transformed(given, list(map(root_inverse, roots)), columns.shapes), -30, 30)
    gaps = conditional.gaps()
    weights = conditional(gaps).expected
    if curvature := _factor(columns.pattern, A, weights):
        yield curvature.solve(columns.pattern.sums(A, weights * gaps))
    yield np.zeros(columns.pattern.size)


def _mode(
    conditional: Conditional, pattern: Pattern, A: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, Local, Curvature, np.ndarray] | None:
    """Newton's method. A row's observed weight can be negative, so far away it is Fisher's."""
    local, previous = conditional(pattern.times(A, v)), np.inf
    height = local.llf.sum() - v @ v / 2
    for _ in range(_MOST_STEPS):
        if not np.isfinite(height + local.observed[0].sum()):
            return None
        gradient = pattern.sums(A, local.score[0]) - v
        curvature = _factor(pattern, A, local.observed[0])
        if curvature is not None:
            step = curvature.solve(gradient)
            decrement = gradient @ step
            if decrement < _TOLERANCE or previous / 2 < decrement < _ROUNDING_TOLERANCE:
                return v, local, curvature, step
            previous = decrement
        if curvature is None or np.abs(pattern.times(A, step) * local.slope).max() > 1:
            if (curvature := _factor(pattern, A, local.expected)) is None:
                return None
            step = curvature.solve(gradient)
        for _ in range(_BACKTRACKS):
            local = conditional(pattern.times(A, v + step))
            reached = local.llf.sum() - (v + step) @ (v + step) / 2
            if reached >= height + 0.1 * (gradient @ step) - 1e-9 * (1 + abs(height)):
                break
            step = step / 3
        else:
            return None
        v, height = v + step, reached
    return None


def _factor(pattern: Pattern, A: np.ndarray, w: np.ndarray) -> Curvature | None:
    try:
        return Curvature(pattern, A, w)
    except np.linalg.LinAlgError:
        return None
