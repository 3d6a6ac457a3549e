"""REML's covariance and degrees of freedom, after Kenward and Roger (1997)."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.estimands.degrees_of_freedom import LEAST_DEGREES, KenwardRoger
from bayesbetalink.estimands.estimand import critical_value, two_sided
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.frequentist import covariance
from bayesbetalink.frequentist.optimise.maximise import INTERIOR, LIMITS, PINNED, Estimate
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.fixed import Likelihood
from bayesbetalink.likelihood.laplace.likelihood import LaplaceLikelihood
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.objective import Evaluation
from bayesbetalink.likelihood.restricted.adjustment import Adjustment, ForRows
from bayesbetalink.likelihood.restricted.groups import ForGroups
from bayesbetalink.likelihood.restricted.information import Informed
from bayesbetalink.likelihood.restricted.observed import Observed, profiled
from bayesbetalink.likelihood.restricted.penalty import penalty_at

# The MLE's 95% intervals are too narrow if they are foretold to cover less than this.
_ENOUGH = 0.935
# With this many observations a parameter they never are, unless a factor has only a few levels.
PLENTY, _FEW_LEVELS = 250, 20
# The observed variance of a γ is taken as no more than this many times the expected.
_MOST_RATIO = 10.0


class Around:
    """The restricted likelihood about an estimate, in the coordinates of its points.

    `spared` marks any shapes that go without their penalty. Under the MLE all do.
    """

    def __init__(
        self, likelihood: Likelihood, estimate: Estimate, spared: Sequence[bool] = ()
    ) -> None:
        self._likelihood, self._estimate = likelihood, estimate
        unidentified = [status in PINNED for status in estimate.status]
        pairs = zip_longest(unidentified, spared)
        spared = [any(pair) or not likelihood.is_restricted for pair in pairs]
        self._penalty = penalty = penalty_at(likelihood.layout, estimate.x, spared)
        self.adjustment: ForRows | ForGroups
        self._here: Evaluation
        if isinstance(likelihood, LaplaceLikelihood):
            reparameterised = Reparameterised(likelihood.starting_at(estimate.effects), estimate.x)
            point = reparameterised.point(estimate.x)
            self._here = reparameterised.evaluate(point)
            if self._here.llf == -np.inf:
                raise DomainError(
                    "The Laplace approximation breaks down where this fit ended. "
                    + simplify(likelihood, "use model.sample()")
                )
            kind = ForGroups if likelihood.held else Informed
            self.adjustment = kind(reparameterised, point, self._here.rows, unidentified, penalty)
            self._observed = Observed(reparameterised, point, self._here, penalty)
        else:
            self._here = likelihood.evaluate(estimate.x)
            self.adjustment = ForRows(likelihood, estimate.x, self._here, unidentified, penalty)

    @property
    def value(self) -> float:
        return self._estimate.llf + self.adjustment.value + self._penalty.value

    @property
    def to_theta(self) -> np.ndarray:
        """The matrix that takes a step to one of θ."""
        if isinstance(self.adjustment, Informed):
            return self.adjustment.to_theta(self._estimate.theta)
        return self._likelihood.layout.to_theta

    @property
    def score(self) -> np.ndarray:
        """Any variance components are taken to be at their maximum, which may be a boundary."""
        score = self._here.score + self._penalty.score
        score[self.adjustment.variance] += self.adjustment.score
        score[len(score) - len(self._likelihood.layout.component_at) :] = 0.0
        return score

    def root(self, free: list[int]) -> np.ndarray:
        """That of the inverse information, if only these coordinates move."""
        adjustment, estimate, slopes = self.adjustment, self._estimate, self._penalty.slopes
        if isinstance(adjustment, Informed):
            information = covariance.padded(adjustment.information, estimate)
            information = information + self._observed.gain(information, free)
            return covariance.information_root(information + np.diag(slopes**2), free)
        information = covariance.padded(self._here.expected, estimate) + np.diag(slopes**2)
        lost = adjustment.traces - adjustment.overlaps / 2
        information[np.ix_(*[adjustment.variance] * 2)] -= lost
        root = covariance.information_root(information, free)
        if not np.isfinite(root).all():
            root[free] = covariance.root_from_rows(self._likelihood, estimate.x, free, slopes)
        return root

    def root_for_intervals(self, free: list[int]) -> np.ndarray:
        root = self.root(free)
        if isinstance(self.adjustment, Informed):
            root = self._observed.corrected(root, free, self._estimate.theta, self.to_theta)
        if not np.isfinite(root).all() or not (excess := self._excess_of_gamma(free)).any():
            return root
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
        if isinstance(adjustment, ForGroups):
            axes, observed = self._observed.along(rest)
        else:
            axes, observed = np.eye(size)[:, rest], self._here.observed[np.ix_(rest, rest)]
        own = np.linalg.qr(self.root(rest)[at].T, mode="r").T
        on_gamma = profiled(observed, axes[at]) + adjustment.curvatures[1][: len(at), : len(at)]
        if not np.isfinite(shares := own.T @ on_gamma @ own).all():
            return np.empty(0)
        shares, turn = np.linalg.eigh(shares)
        ratios = 1 / np.maximum(shares, 1 / _MOST_RATIO)
        excess = np.zeros((layout.size, len(at)))
        excess[at] = own @ turn * np.sqrt(np.clip(2 * ratios - 3, 0.0, np.abs(ratios - 1)))
        return excess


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


def uncertainty(likelihood: Likelihood, estimate: Estimate) -> tuple[np.ndarray, KenwardRoger]:
    """The root of θ's covariance, widened for the error of the variance parameters."""
    # A λ at a limit is as uncertain as any.
    status = tuple(INTERIOR if own in LIMITS else own for own in estimate.status)
    free = covariance.interior(likelihood, estimate._replace(status=status))
    try:
        around = Around(likelihood, estimate)
    except DomainError:
        return _unknown(likelihood.layout.size, len(free))
    if not np.isfinite(root := around.root_for_intervals(free)).all():
        return _unknown(*root.shape)
    adjustment, most = around.adjustment, likelihood.nobs - around.adjustment.spent
    errors, into = _Errors.of(adjustment, root), adjustment.upper @ root[adjustment.mean]
    gains, turn = np.linalg.eigh(2 * into.T @ errors.excess @ into)
    shares, into = 1 / np.sqrt(1 + np.maximum(gains, 0.0)), into @ turn
    to_theta = around.to_theta
    in_theta = to_theta[:, adjustment.variance] @ errors.root
    freedom = KenwardRoger(shares, into.T @ errors.changes @ into, in_theta, most)
    return to_theta @ root @ turn / shares, freedom


def _unknown(size: int, rank: int) -> tuple[np.ndarray, KenwardRoger]:
    nothing = np.zeros((1, rank, rank)), np.zeros((size, 1))
    return np.full((size, rank), np.nan), KenwardRoger(np.ones(rank), *nothing, LEAST_DEGREES)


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
    if likelihood.nobs >= PLENTY * likelihood.layout.size or (has_few and estimate.singular):
        return has_few
    coverage = foretold_coverage(likelihood, estimate, root)
    # What varies between groups is often what the study is about, and is one axis among many.
    return bool((coverage.min() if likelihood.design.groups else coverage.mean()) < _ENOUGH)
