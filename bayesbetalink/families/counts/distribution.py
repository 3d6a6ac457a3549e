"""The beta-binomial for PyMC, whose own loses its digits on the way to the binomial."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesbetalink.families.beta.distribution import gamma_remainder, shape_tensors
from bayesbetalink.families.counts.kernel import BINOMIAL


def _rise(x: Any, m: Any) -> Any:
    """log(x(x + 1)…(x + m − 1)/xᵐ)."""
    (r, p), (r_there, p_there) = gamma_remainder(x), gamma_remainder(x + m)
    return (x + m - 0.5) * pt.log1p(m / x) - m + r_there - r + pt.log(p / p_there)


def _logp(k: Any, logit_mu: Any, log_phi: Any, n: Any) -> Any:
    phi = pt.exp(pt.minimum(log_phi, BINOMIAL))
    choices = pt.gammaln(n + 1) - pt.gammaln(k + 1) - pt.gammaln(n - k + 1)
    binomial = choices - k * pt.softplus(-logit_mu) - (n - k) * pt.softplus(logit_mu)
    rises = _rise(pt.sigmoid(logit_mu) * phi, k) + _rise(pt.sigmoid(-logit_mu) * phi, n - k)
    value = binomial + rises - _rise(phi, n)
    return pt.switch((value < np.inf) & (k >= 0) & (k <= n), value, -np.inf)


def _drawn(logit_mu: Any, log_phi: Any, n: Any, size: Any) -> Any:
    chance = pm.Beta.dist(*shape_tensors(logit_mu, pt.minimum(log_phi, BINOMIAL)), size=size)
    return pm.Binomial.dist(n.astype("int64"), chance, size=size).astype("float64")


def beta_binomial(name: str, logit_mu: Any, log_phi: Any, n: Any, **options: Any) -> Any:
    """Of the count k."""
    given = {"dist": _drawn, "logp": _logp, "class_name": "BetaBinomialMuSigma"}
    return pm.CustomDist(name, logit_mu, log_phi, n, **given, **options)
