"""Whether a sample is so small that the MLE's intervals are too narrow."""

import numpy as np

from bayesbetalink.estimands.estimand import critical_value, two_sided
from bayesbetalink.likelihood.choice import restricted
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.restricted.kenward_roger import LEAST_DEGREES, WeightErrors

# The MLE's 95% intervals are too narrow if they are foretold to cover less than this.
_ENOUGH = 0.935
# With this many observations a parameter they never are, unless a factor has only a few levels.
PLENTY, _FEW_LEVELS = 250, 20


def expected_coverage(likelihood: Likelihood, estimate: Estimate, root: np.ndarray) -> np.ndarray:
    """Of the MLE's 95% intervals along the mean's axes, from one Newton step towards REML."""
    around = restricted(likelihood).around(estimate, spared=[True] * len(estimate.status))
    errors = WeightErrors.of(around.adjustment, np.linalg.lstsq(around.to_theta, root)[0])
    step = errors.root.T @ around.adjustment.score
    gains, axes = np.linalg.eigh(np.tensordot(step, errors.changes, 1) + 2 * errors.excess)
    shifts = np.einsum("pi,apq,qi->ai", axes, errors.changes, axes)
    degrees = np.maximum(2 / np.maximum((shifts**2).sum(axis=0), 1e-9), LEAST_DEGREES)
    return 1 - two_sided(critical_value(0.05) / np.sqrt(1 + np.maximum(gains, 0.0)), degrees)


def is_too_narrow(likelihood: Likelihood, estimate: Estimate, root: np.ndarray) -> bool:
    """Whether the MLE's intervals are likely to be."""
    if not (estimate.converged and np.isfinite(root).all()):
        return False
    has_few = any(each.count <= _FEW_LEVELS for each in likelihood.design.groups)
    if likelihood.nobs >= PLENTY * likelihood.layout.size or (has_few and estimate.singular):
        return has_few
    coverage = expected_coverage(likelihood, estimate, root)
    # What varies between groups is often what the study is about, and is one axis among many.
    return bool((coverage.min() if likelihood.design.groups else coverage.mean()) < _ENOUGH)
