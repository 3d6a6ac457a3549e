"""The restricted likelihood about an estimate: its value, its score and its information."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import information_root, padded, root_from_rows
from bayesbetalink.likelihood.estimate import PINNED, Estimate, Evaluation
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.restricted.adjustment import Adjustment, ForRows
from bayesbetalink.likelihood.restricted.groups import ForGroups
from bayesbetalink.likelihood.restricted.information import Informed
from bayesbetalink.likelihood.restricted.observed import Observed, profiled
from bayesbetalink.likelihood.restricted.penalty import Penalised, penalty_at

# The observed variance of a γ is taken as no more than this many times the expected.
_MOST_RATIO = 10.0


class Around(ABC):
    """In the coordinates of the points. `spared` marks shapes that go without a penalty."""

    def __init__(self, likelihood: Any, estimate: Estimate, spared: Sequence[bool]) -> None:
        self._likelihood, self._estimate = likelihood, estimate
        unidentified = [status in PINNED for status in estimate.status]
        spared = list(map(any, zip_longest(unidentified, spared)))
        self._penalty = penalty_at(likelihood.layout, estimate.x, spared)
        self._here, self.adjustment = self._evaluated(unidentified)

    @staticmethod
    @abstractmethod
    def adjustment_at(
        objective: Any,
        point: np.ndarray,
        here: Evaluation,
        unidentified: list[bool],
        penalty: Penalised,
    ) -> Adjustment:
        """At a point of the inner likelihood's objective."""

    @abstractmethod
    def _evaluated(self, unidentified: list[bool]) -> tuple[Evaluation, Any]:
        """ℓ and the adjustment, at the estimate."""

    @property
    @abstractmethod
    def to_theta(self) -> np.ndarray:
        """The matrix that takes a step to one of θ."""

    @abstractmethod
    def root(self, free: list[int]) -> np.ndarray:
        """That of the inverse expected information, if only these coordinates move."""

    @abstractmethod
    def _observed_along(self, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Axes that move these coordinates, and ℓ's observed information along them."""

    @property
    def value(self) -> float:
        return self._estimate.llf + self.adjustment.value + self._penalty.value

    @property
    def score(self) -> np.ndarray:
        """Any variance components are taken to be at their maximum, which may be a boundary."""
        score = self._here.score + self._penalty.score
        score[self.adjustment.variance] += self.adjustment.score
        score[len(score) - len(self._likelihood.layout.component_at) :] = 0.0
        return score

    def root_for_intervals(self, free: list[int]) -> np.ndarray:
        return self._with_excess(self.root(free), free)

    def _with_excess(self, root: np.ndarray, free: list[int]) -> np.ndarray:
        if np.isfinite(root).all() and (excess := self._excess_of_gamma(free)).any():
            root[free] = np.linalg.qr(np.hstack([root, excess])[free].T, mode="r").T
        return root

    def _excess_of_gamma(self, free: list[int]) -> np.ndarray:
        """The root of what γ's observed variance has over the expected, given λ and the sds.

        The expected information counts on residuals in rows that have next to none, such as tied
        ones that the mean fits. A ratio below 1.5 is put down to chance, and one from 2 is kept.
        """
        layout, adjustment = self._likelihood.layout, self.adjustment
        at = np.r_[layout.in_working[DISPERSION].coefficients]
        if len(at) < 2:
            return np.empty(0)
        size = layout.size - len(layout.component_at)
        rest = [i for i in free if i < size and i not in layout.working_shapes]
        axes, observed = self._observed_along(rest)
        own = np.linalg.qr(self.root(rest)[at].T, mode="r").T
        on_gamma = profiled(observed, axes[at]) + adjustment.curvatures[1][: len(at), : len(at)]
        if not np.isfinite(shares := own.T @ on_gamma @ own).all():
            return np.empty(0)
        shares, turn = np.linalg.eigh(shares)
        ratios = 1 / np.maximum(shares, 1 / _MOST_RATIO)
        excess = np.zeros((layout.size, len(at)))
        excess[at] = own @ turn * np.sqrt(np.clip(2 * ratios - 3, 0.0, np.abs(ratios - 1)))
        return excess


class AroundRows(Around):
    adjustment_at = ForRows  # type: ignore[assignment]

    def _evaluated(self, unidentified: list[bool]) -> tuple[Evaluation, ForRows]:
        here = self._likelihood.evaluate(x := self._estimate.x)
        return here, ForRows(self._likelihood, x, here, unidentified, self._penalty)

    @property
    def to_theta(self) -> np.ndarray:
        return self._likelihood.layout.to_theta

    def root(self, free: list[int]) -> np.ndarray:
        adjustment, estimate, slopes = self.adjustment, self._estimate, self._penalty.slopes
        information = padded(self._here.expected, estimate) + np.diag(slopes**2)
        lost = adjustment.traces - adjustment.overlaps / 2
        information[np.ix_(*[adjustment.variance] * 2)] -= lost
        root = information_root(information, free)
        if not np.isfinite(root).all() and self._likelihood.family.has_expected:
            factors = self._likelihood.information_factors(estimate.x)
            root[free] = root_from_rows(factors, free, slopes)
        return root

    def sandwich(self, free: list[int], clusters: Clusters) -> np.ndarray:
        """θ's root. In a λ that the data hardly determine, the observed information is erratic."""
        here, slopes = self._here, self._penalty.slopes
        information = here.expected if slopes.any() else here.observed
        root = information_root(padded(information, self._estimate) + np.diag(slopes**2), free)
        return self.to_theta @ self._likelihood.sandwiched(self._estimate.x, root, clusters, slopes)

    def _observed_along(self, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return np.eye(len(self._estimate.x))[:, free], self._here.observed[np.ix_(free, free)]


class AroundGroups(Around):
    """With a variance component held, it has only a value."""

    adjustment_at = ForGroups  # type: ignore[assignment]

    def _evaluated(self, unidentified: list[bool]) -> tuple[Evaluation, ForGroups]:
        likelihood, estimate = self._likelihood, self._estimate
        objective: Reparameterised = likelihood.starting_at(estimate.effects).objective(estimate.x)
        here = objective.evaluate(point := objective.point(estimate.x))
        if here.llf == -np.inf:
            raise DomainError(
                "The Laplace approximation breaks down where this fit ended. "
                + simplify(likelihood, "use model.sample()")
            )
        self._observed = Observed(objective, point, here, self._penalty)
        kind = ForGroups if likelihood.held else Informed
        return here, kind(objective, point, here, unidentified, self._penalty)

    @property
    def to_theta(self) -> np.ndarray:
        return self.adjustment.to_theta(self._estimate.theta)

    def root(self, free: list[int]) -> np.ndarray:
        information = padded(self.adjustment.information, self._estimate)
        information = information + self._observed.gain(information, free)
        return information_root(information + np.diag(self._penalty.slopes**2), free)

    def root_for_intervals(self, free: list[int]) -> np.ndarray:
        root = self._observed.corrected(self.root(free), free, self._estimate.theta, self.to_theta)
        if not (np.isfinite(root).all() or self._likelihood.family.has_expected):
            return self._observed.root(free, self._estimate.theta, self.to_theta)
        return self._with_excess(root, free)

    def _observed_along(self, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return self._observed.along(free)
