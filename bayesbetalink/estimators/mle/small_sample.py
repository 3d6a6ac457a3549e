"""REML's covariance and degrees of freedom, after Kenward and Roger (1997)."""

from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.estimands.estimand import critical_value, two_sided
from bayesbetalink.estimands.student import LEAST_DEGREES, Freedom
from bayesbetalink.estimators.mle import covariance, laplace_errors
from bayesbetalink.estimators.mle.estimate import (
    INTERIOR,
    LIMITS,
    UNIDENTIFIED,
    Estimate,
    on_a_plateau,
)
from bayesbetalink.likelihood.groups.chart import Chart
from bayesbetalink.likelihood.groups.marginal import Marginal
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.objective import Evaluation
from bayesbetalink.likelihood.restricted.adjustment import Adjustment, ForRows
from bayesbetalink.likelihood.restricted.groups import ForGroups

# The MLE's 95% intervals are too narrow if they are foretold to cover less than this.
_ENOUGH = 0.935
# With this many observations a parameter they never are, unless a factor has only a few levels.
_PLENTY, _FEW_LEVELS = 250, 20


class Around:
    """The restricted likelihood about an estimate, in the coordinates of its points."""

    def __init__(self, likelihood: Likelihood, estimate: Estimate) -> None:
        self._likelihood, self._estimate = likelihood, estimate
        idle = [status == UNIDENTIFIED for status in estimate.status]
        self.adjustment: Adjustment
        self._here: Evaluation
        if isinstance(likelihood, Marginal):
            self._chart = chart = Chart(likelihood.starting_at(estimate.effects), estimate.x)
            self._point = chart.point(estimate.x)
            self._here = chart.evaluate(self._point)
            if self._here.llf == -np.inf:
                raise DomainError(
                    "The Laplace approximation breaks down where this fit ended. Hold λ, use fewer "
                    "terms, or use model.sample()."
                )
            self.adjustment = ForGroups(chart, self._point, self._here.rows, idle)
            #: The matrix that takes a step to one of θ.
            self.to_theta = laplace_errors.moves_of(chart, self._point, estimate.theta)
        else:
            self._here, self.to_theta = likelihood.evaluate(estimate.x), likelihood.layout.to_theta
            self.adjustment = ForRows(likelihood, estimate.x, self._here, idle)

    @property
    def score(self) -> np.ndarray:
        score = self._here.score.copy()
        score[self.adjustment.variance] += self.adjustment.score
        return score

    def root(self, free: list[int]) -> np.ndarray:
        """That of the inverse information, if only these coordinates move."""
        adjustment, estimate = self.adjustment, self._estimate
        if not isinstance(adjustment, ForRows):
            axes, information = self._chart.curvature(
                self._point, self._here, free, is_central=True
            )
            own = axes[adjustment.variance]
            information += own.T @ adjustment.curvatures[1] @ own
            return axes @ laplace_errors.inverse_root(information, bool(estimate.infinite))
        information = covariance.padded(self._here.expected, estimate).copy()
        lost = adjustment.traces - adjustment.overlaps / 2
        information[np.ix_(*[adjustment.variance] * 2)] -= lost
        root = covariance.information_root(information, free)
        if not np.isfinite(root).all():
            root[free] = covariance.root_from_rows(self._likelihood, estimate.x, free)
        return root


class _Errors(NamedTuple):
    """What independent errors of the variance parameters do to the mean's whitened covariance."""

    root: np.ndarray
    changes: np.ndarray
    #: The variance that estimated weights add. A covariance made of them falls short by as much.
    excess: np.ndarray

    @classmethod
    def of(cls, adjustment: Adjustment, root: np.ndarray) -> "_Errors":
        own = np.linalg.qr(root[adjustment.variance].T, mode="r").T
        changes = np.tensordot(own.T, adjustment.P, 1)
        return cls(own, changes, adjustment.products(own) - (changes @ changes).sum(axis=0))


def unconditional(likelihood: Likelihood, estimate: Estimate) -> Estimate:
    """A λ at a limit is as uncertain as any, but an observed information does not say how much.

    Nor does a plateau, where the error of a slope would grow with the λ at which the climb stopped.
    """
    if isinstance(likelihood, Marginal):
        return estimate
    pairs = zip(estimate.status, on_a_plateau(likelihood, estimate), strict=True)
    status = (INTERIOR if own in LIMITS and not is_level else own for own, is_level in pairs)
    return estimate._replace(status=tuple(status))


def uncertainty(likelihood: Likelihood, estimate: Estimate) -> tuple[np.ndarray, Freedom]:
    """The root of θ's covariance, widened for the error of the variance parameters."""
    free = covariance.interior(likelihood, unconditional(likelihood, estimate))
    try:
        around = Around(likelihood, estimate)
    except DomainError:
        return _unknown(likelihood.layout.size, len(free))
    if not np.isfinite(root := around.root(free)).all():
        return _unknown(*root.shape)
    adjustment, most = around.adjustment, float(likelihood.nobs - len(around.adjustment.mean))
    errors, into = _Errors.of(adjustment, root), adjustment.upper @ root[adjustment.mean]
    # With groups the information is the observed one, which already holds half of the widening.
    widening = errors.excess * (1 if isinstance(likelihood, Marginal) else 2)
    gains, turn = np.linalg.eigh(into.T @ widening @ into)
    shares, into = 1 / np.sqrt(1 + np.maximum(gains, 0.0)), into @ turn
    in_theta = around.to_theta[:, adjustment.variance] @ errors.root
    freedom = Freedom(shares, into.T @ errors.changes @ into, in_theta, most)
    return around.to_theta @ root @ turn / shares, freedom


def _unknown(size: int, rank: int) -> tuple[np.ndarray, Freedom]:
    nothing = np.zeros((1, rank, rank)), np.zeros((size, 1))
    return np.full((size, rank), np.nan), Freedom(np.ones(rank), *nothing, LEAST_DEGREES)


def foretold_coverage(likelihood: Likelihood, estimate: Estimate, root: np.ndarray) -> np.ndarray:
    """That of the MLE's 95% intervals along the mean's axes, by one step towards REML."""
    around = Around(likelihood, estimate)
    errors = _Errors.of(around.adjustment, np.linalg.lstsq(around.to_theta, root)[0])
    step = errors.root.T @ around.adjustment.score
    gains, axes = np.linalg.eigh(np.tensordot(step, errors.changes, 1) + 2 * errors.excess)
    shifts = np.einsum("pi,apq,qi->ai", axes, errors.changes, axes)
    degrees = np.maximum(2 / np.maximum((shifts**2).sum(axis=0), 1e-9), LEAST_DEGREES)
    return 1 - two_sided(critical_value(0.05) / np.sqrt(1 + np.maximum(gains, 0.0)), degrees)


def is_too_narrow(likelihood: Likelihood, estimate: Estimate, root: np.ndarray) -> bool:
    """Whether the MLE's intervals are likely to be."""
    if not (estimate.converged and np.isfinite(root).all()):
        return False
    has_few = any(len(each.levels) <= _FEW_LEVELS for each in likelihood.design.groups)
    if likelihood.nobs >= _PLENTY * likelihood.layout.size or (has_few and estimate.singular):
        return has_few
    coverage = foretold_coverage(likelihood, estimate, root)
    # What varies between groups is often what the study is about, and is one axis among many.
    return bool((coverage.min() if likelihood.design.groups else coverage.mean()) < _ENOUGH)
