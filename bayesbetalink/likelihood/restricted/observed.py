"""What the observed information with groups knows, and the expected does not.

The expected one is that of a model made linear in the effects. Where each group has few rows, its
errors are a few percent off however many the groups, and it is blind to part of λ₁.
"""

from dataclasses import dataclass, field

import numpy as np

from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.covariance import information_root
from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.restricted.penalty import Penalised

# With so many levels or fewer, the two informations differ mostly by chance.
_FEW_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Observed:
    reparameterised: Reparameterised
    point: np.ndarray
    here: Evaluation
    penalty: Penalised
    _known: dict[frozenset[int], tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def gain(self, expected: np.ndarray, free: list[int]) -> np.ndarray:
        """What the shape of the effects' distribution adds to the information on λ."""
        layout, gain = self.reparameterised.layout, np.zeros(expected.shape)
        roles = dict.fromkeys(each.role for each in self.reparameterised.marginal.design.groups)
        own = [i for role in roles for i in np.r_[layout.in_working[role].shapes] if i in free]
        rest = [i for i in free if i not in layout.working_shapes]
        if not own:
            return gain
        axes, observed = self.along(rest + own)
        unit = np.eye(len(expected))[:, rest + own]
        excess = profiled(observed, axes[own]) - profiled(unit.T @ expected @ unit, unit[own])
        values, turn = np.linalg.eigh(np.nan_to_num(excess))
        gain[np.ix_(own, own)] = turn * np.maximum(values, 0.0) @ turn.T
        return gain

    def corrected(
        self, root: np.ndarray, free: list[int], theta: np.ndarray, to_theta: np.ndarray
    ) -> np.ndarray:
        """With many groups the errors become the observed ones, within limits.

        `to_theta` takes a step of `root` to one of θ.
        """
        marginal = self.reparameterised.marginal
        most = max((len(each.levels) for each in marginal.design.groups), default=0)
        # The expected one would take each group's precision as known; and intervals have none.
        is_needed = any(each.role is DISPERSION for each in marginal.design.groups)
        is_needed |= bool(most) and not marginal.family.has_expected
        if (most <= _FEW_LEVELS and not is_needed) or not np.isfinite(root).all():
            return root
        blocks, size = marginal.components.blocks, marginal.fixed.layout.size
        levels = [
            marginal.components.shapes[block.factor][0] for block in blocks for _ in block.labels
        ]
        both = to_theta, self.reparameterised.to_theta(self.point, theta)
        moves, by_point = (np.linalg.solve(marginal.layout.to_theta, each) for each in both)
        is_regular = not marginal.singular(theta)
        own = [i for i in free if i < size or (is_regular and levels[i - size] > _FEW_LEVELS)]
        (axes, observed), (basis, upper) = self.along(free), np.linalg.qr((moves[own] @ root).T)
        observed += axes.T * self.penalty.slopes**2 @ axes
        ratio = profiled(observed, np.linalg.solve(upper.T, by_point[own] @ axes))
        if not np.isfinite(ratio).all():
            return root
        values, turn = np.linalg.eigh(ratio)
        share, turn = 1.0 if is_needed else min(most / _FEW_LEVELS - 1, 1.0), basis @ turn
        values = values.clip(0.1 if is_needed else 0.5, 2.0)
        return root + root @ turn * (values ** (-share / 2) - 1) @ turn.T

    def root(self, free: list[int], theta: np.ndarray, to_theta: np.ndarray) -> np.ndarray:
        """That of its inverse, in the coordinates that `to_theta` takes."""
        axes, observed = self.along(free)
        observed = observed + axes.T * self.penalty.slopes**2 @ axes
        moves = self.reparameterised.to_theta(self.point, theta) @ axes
        return np.linalg.lstsq(to_theta, moves)[0] @ information_root(
            observed, list(range(len(free)))
        )

    def along(self, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Axes that move these coordinates, and the observed information along them."""
        if not any(each >= {*free} for each in self._known):
            found = self.reparameterised.curvature(self.point, self.here, free, is_central=True)
            self._known[frozenset(free)] = found
        moved = next(each for each in self._known if each >= {*free})
        axes, observed = self._known[moved]
        if still := list(moved - {*free}):
            within = np.linalg.svd(axes[still])[2][len(still) :].T
            axes, observed = axes @ within, within.T @ observed @ within
        return axes, observed + axes.T * self.penalty.bends @ axes


def profiled(information: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """The information on some linear functions that is left once all else is estimated."""
    if not np.isfinite(information).all():
        return np.full((len(functions),) * 2, np.nan)
    turn = np.linalg.svd(functions)[2][len(functions) :].T
    along = np.linalg.pinv(functions)
    across = turn.T @ information @ along
    return (
        along.T @ information @ along
        - across.T @ np.linalg.lstsq(turn.T @ information @ turn, across)[0]
    )
