"""The beta-binomial for PyMC, whose own loses its digits on the way to the binomial."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesbetalink.families.beta.distribution import gamma_remainder, shape_tensors
from bayesbetalink.families.counts.kernel import BINOMIAL, misfit, times_log_of_each


def _rise(x: Any, m: Any) -> Any:
    """The small terms of log(Γ(x + m)/Γ(x))."""
    (r, p), (r_there, p_there) = gamma_remainder(x), gamma_remainder(x + m)
    return r_there - r + pt.log(p / p_there) - pt.log1p(m / x) / 2


def _factorial(x: Any) -> Any:
    """Those of log x!."""
    r, p = gamma_remainder(positive := pt.maximum(x, 1.0))
    return pt.switch(x > 0, pt.log(2 * np.pi * positive) / 2 + r - pt.log(p), 0.0)


def _logp(k: Any, logit_mu: Any, log_phi: Any, n: Any) -> Any:
    phi = pt.exp(pt.minimum(log_phi, BINOMIAL))
    a, b, k, n = pt.sigmoid(logit_mu) * phi, pt.sigmoid(-logit_mu) * phi, 1.0 * k, 1.0 * n
    value = (
        _factorial(n) - _factorial(k) - _factorial(n - k) + misfit(k, n, a, b, times_log_of_each)
    )
    value += _rise(a, k) + _rise(b, n - k) - _rise(phi, n)
    return pt.switch((value < np.inf) & (k >= 0) & (k <= n), value, -np.inf)


def _drawn(logit_mu: Any, log_phi: Any, n: Any, size: Any) -> Any:
    chance = pm.Beta.dist(*shape_tensors(logit_mu, pt.minimum(log_phi, BINOMIAL)), size=size)
    return pm.Binomial.dist(n.astype("int64"), chance, size=size).astype("float64")


def beta_binomial(name: str, logit_mu: Any, log_phi: Any, n: Any, **options: Any) -> Any:
    """Of the count k."""
    given = {"dist": _drawn, "logp": _logp, "class_name": "BetaBinomialMuSigma"}
    return pm.CustomDist(name, logit_mu, log_phi, n, **given, **options)
