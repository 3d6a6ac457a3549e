"""The beta for PyMC, where each value is known only to lie between two ends."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesbetalink.families.beta.distribution import log_density, shape_tensors
from bayesbetalink.families.beta.kernel import LARGEST, SMALLEST
from bayesbetalink.families.intervals.family import POINT
from bayesbetalink.families.intervals.quadrature import FAR, Density, Rule, reflected
from bayesbetalink.links import ops


def _log_probability(logit_mu: Any, log_phi: Any, lower: Any, upper: Any) -> Any:
    ends = (pt.clip(ops.logit(each), -FAR, FAR) for each in (lower, upper))
    _, density, low, high = reflected(logit_mu, log_phi, *ends)
    # The nodes stand still, so that the gradient is the integral of the density's.
    rule = Rule.of(Density(*map(ops.constant, density)), low, high)
    at_peak = ops.constant(density.fall(rule.peak))
    (total,) = rule.sums(lambda z, step: [step * pt.exp(at_peak - density.fall(z))])
    of_z = pt.log(density.mu) + pt.log1p(-density.mu)
    height = log_density(density.mu, density.t, log_phi) + of_z - at_peak
    outside = pt.exp(height) * pt.switch(rule.is_outside, total, 0.0)
    inside = height + pt.log(pt.switch(rule.is_outside, 1.0, total))
    return pt.switch(rule.is_outside, pt.log1p(-outside), inside)


def _logp(y: Any, logit_mu: Any, log_phi: Any, lower: Any, upper: Any) -> Any:
    is_wide = lower < upper
    ends = pt.switch(is_wide, lower, 0.25), pt.switch(is_wide, upper, 0.75)
    wide = _log_probability(logit_mu, pt.minimum(log_phi, POINT), *ends)
    value = pt.switch(is_wide, wide, log_density(pt.switch(is_wide, 0.5, y), logit_mu, log_phi))
    return pt.switch(value < np.inf, value, -np.inf)


def _drawn(logit_mu: Any, log_phi: Any, _lower: Any, _upper: Any, size: Any) -> Any:
    return pt.clip(pm.Beta.dist(*shape_tensors(logit_mu, log_phi), size=size), SMALLEST, LARGEST)


def interval_beta(name: str, *parameters: Any, **options: Any) -> Any:
    """From logit μ, log φ and the ends. Its draws are of the proportion itself."""
    given = {"dist": _drawn, "logp": _logp, "class_name": "IntervalBetaMuSigma"}
    return pm.CustomDist(name, *parameters, **given, **options)
