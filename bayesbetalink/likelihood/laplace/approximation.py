"""The Laplace approximation at one point: the effects' mode, ℓ, and its exact gradient.

    ℓ = Σᵢ ℓᵢ(v̂) − ½v̂ᵀQv̂ − ½ log|H|/|Q|,    H = Q + AᵀWA,

where v̂ maximises the first two terms and W is the rows' observed information there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink import differences
from bayesbetalink.likelihood.laplace.conditional import Conditional, Local
from bayesbetalink.likelihood.laplace.hessian import (
    Curvature,
    Loadings,
    Pattern,
    factored,
    root_inverse,
    weighed_by,
)
from bayesbetalink.likelihood.variance_components import transformed

# The squared distance to the mode, in the effects' standard errors; and what rounding may leave.
_TOLERANCE, _ROUNDING_TOLERANCE = 1e-14, 1e-8
_MOST_STEPS, _BACKTRACKS = 100, 25
# An effect ten times as uncertain given its rows as it is without them.
_FLAT = 0.1
# Where φ moves too and H is still not positive after so many steps, a σ is on its way to 0.
_MOST_INDEFINITE = 20
# Below this decrement H has all but stopped changing, and the last factor serves for a step more.
_STEADY = 1e-2


class Gradient(NamedTuple):
    llf: float
    in_working: np.ndarray
    #: For each random term G, such that dℓ = tr(G·dΣ).
    in_covariances: list[np.ndarray]
    #: Those of any correction.
    sites: Sequence[Any] = ()


@dataclass(frozen=True, eq=False)
class Laplace:
    conditional: Conditional
    loadings: Loadings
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
        pattern: Pattern,
        covariances: list[np.ndarray],
        start: np.ndarray | None = None,
    ) -> Self | None:
        """From each term's Σ, and effects to start from. None if no mode is found."""
        if not all(np.isfinite(each).all() for each in covariances):
            return None
        loadings = Loadings(pattern, covariances)
        for v in _starts(conditional, loadings, start):
            if found := _mode(conditional, loadings, v):
                return cls(conditional, loadings, *found)
        return None

    @cached_property
    def llf(self) -> float:
        """To about 1e-7, and exactly once `gradient` has added its correction."""
        return float(_height(self.local, self.loadings, self.v) - self.curvature.log_pivots.sum())

    @cached_property
    def effects(self) -> np.ndarray:
        """Those of the whitened columns."""
        return transformed(self.v + self.step, self.loadings.roots, _shapes(self.loadings))

    @property
    def is_flat(self) -> bool:
        """Whether a mode is about to vanish. H is then nearly singular, and ℓ has a pole."""
        return self.curvature.least_pivot < _FLAT

    @cached_property
    def shift(self) -> np.ndarray:
        return self.loadings.times(self.v)

    @cached_property
    @np.errstate(all="ignore")
    def gradient(self) -> Gradient:
        loadings, local, moving = self.loadings, self.local, len(self.shift)
        # What each row's η and shapes do to −½ log|H| through its W; and the same by way of v̂.
        direct = np.zeros(local.score.shape)
        for r in np.unique(loadings.pattern.roles):
            h = np.zeros(self.shift.shape)
            h[r] = differences.SOLVED / np.clip(np.abs(local.slope[r]), 1e-3, 1e3)  # in logit units
            above, below = (self.conditional(self.shift + side * h).observed for side in (1, -1))
            shares = self.curvature.row_covariances[r] / (-4 * h[r])
            direct += np.einsum("san,sn->an", above - below, shares)
        pull = loadings.sums(direct[:moving])
        moved = loadings.times(self.curvature.solve(pull) + self.step)
        indirect = direct - np.einsum("ran,rn->an", local.observed, moved)
        return Gradient(
            self.llf + pull @ self.step,
            self.conditional.summed(local.score + indirect),
            self.curvature.slopes(local.score[:moving], indirect[:moving]),
        )


def _shapes(loadings: Loadings) -> list[tuple[int, int]]:
    return [each.term.shape for each in loadings.pattern.terms]


def _height(local: Local, loadings: Loadings, v: np.ndarray) -> float:
    return local.llf.sum() - loadings.misfit(v)


def _starts(
    conditional: Conditional, loadings: Loadings, given: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The given effects; then least squares on η(y), since from far away Newton's method crawls."""
    if given is not None:
        inverses = list(map(root_inverse, loadings.roots))
        yield np.clip(transformed(given, inverses, _shapes(loadings)), -30, 30)
    gaps = conditional.gaps()
    W = conditional(gaps).expected * np.eye(len(gaps))[..., None]
    if curvature := factored(loadings, W):
        yield curvature.solve(loadings.sums(weighed_by(W, gaps)))
    yield np.zeros(loadings.pattern.size)


def _mode(
    conditional: Conditional, loadings: Loadings, v: np.ndarray
) -> tuple[np.ndarray, Local, Curvature, np.ndarray] | None:
    """Newton's method. A row's observed weight can be negative, so far away it is Fisher's."""
    local, previous, curvature = conditional(loadings.times(v)), np.inf, None
    height, moving = _height(local, loadings, v), len(local.slope)
    for steps in range(_MOST_STEPS):
        if not np.isfinite(height + local.W.sum()):
            return None
        gradient = loadings.sums(local.score[:moving]) - loadings.pull(v)
        step = curvature.solve(gradient) if curvature and previous < _STEADY else None
        if step is not None and _TOLERANCE < gradient @ step < previous / 100:
            previous = gradient @ step
        elif curvature := factored(loadings, local.W):
            decrement = gradient @ (step := curvature.solve(gradient))
            if decrement < _TOLERANCE or previous / 2 < decrement < _ROUNDING_TOLERANCE:
                return v, local, curvature, step
            previous = decrement
        elif moving > 1 and steps > _MOST_INDEFINITE:
            return None
        if step is None or not curvature or np.abs(loadings.times(step) * local.slope).max() > 1:
            if (safer := factored(loadings, local.expected)) is None:
                return None
            step, curvature = safer.solve(gradient), None
        for _ in range(_BACKTRACKS):
            local = conditional(loadings.times(v + step))
            reached = _height(local, loadings, v + step)
            if reached >= height + 0.1 * (gradient @ step) - 1e-9 * (1 + abs(height)):
                break
            step = step / 3
        else:
            return None
        v, height = v + step, reached
    return None
