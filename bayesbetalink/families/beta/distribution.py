"""The beta distribution in (μ, σ), for PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.continuous import UnitContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor.random.basic import beta as beta_op
from pytensor.tensor.random.utils import normalize_size_param

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.families.beta.kernel import BERNOULLI, HALF_LOG_TWO_PI, LARGEST, SMALLEST
from bayesbetalink.links import ops
from bayesbetalink.links.stable import log_phi_from_sigma, polynomial
from bayesbetalink.precision import in_double

_SHIFT = 6
_STIRLING = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(BERNOULLI[:5], 1)]  # good to 5e-12
# (x + 1)…(x + 5)/z⁵ as a polynomial in 1/z, where z = x + 6.
_RISING = np.poly(np.arange(1, _SHIFT)).tolist()


def _gamma_remainder(x: Any) -> tuple[Any, Any]:
    """(r, p) such that log Γ(x) is Stirling's formula + r − log p. Nothing large cancels."""
    inverse = 1 / (x + _SHIFT)
    series = inverse * polynomial(inverse * inverse, _STIRLING)
    return series + (x + 0.5) * pt.log1p(_SHIFT / x) - _SHIFT, polynomial(inverse, _RISING)


def log_density(y: Any, logit_mu: Any, log_phi: Any) -> Any:
    """The paper's ℓ_t, arranged to keep its digits when φ is 1e8. −∞ outside a link's domain."""
    mu, rest, phi = pt.sigmoid(logit_mu), pt.sigmoid(-logit_mu), pt.exp(log_phi)
    a, b = mu * phi, rest * phi
    (r_phi, p_phi), (r_a, p_a), (r_b, p_b) = map(_gamma_remainder, (phi, a, b))
    misfit = (a - 1) * pt.log(y / mu) + (b - 1) * pt.log((1 - y) / rest)
    scale = log_phi / 2 + pt.log(p_a * p_b / (p_phi * pt.sqrt(mu * rest))) - HALF_LOG_TWO_PI
    value = misfit + scale + r_phi - r_a - r_b
    return pt.switch(value < np.inf, value, -np.inf)


def _shape_parameters(logit_mu: Any, log_phi: Any) -> list[Any]:
    return [pt.exp(pt.clip(log_phi - pt.softplus(t), -700, 700)) for t in (-logit_mu, logit_mu)]


class BetaMuSigmaRV(SymbolicRandomVariable):
    name = "beta_mu_sigma"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("BetaMuSigma", "\\operatorname{BetaMuSigma}")

    @classmethod
    @in_double()
    def rv_op(cls, logit_mu: Any, log_phi: Any, *, size: Any = None, rng: Any = None) -> Any:
        a, b = _shape_parameters(logit_mu, log_phi)
        size = normalize_size_param(size)
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        next_rng, draws = beta_op.make_node(rng, size, a, b).outputs
        inputs = [rng, size, logit_mu, log_phi]
        return cls(inputs=inputs, outputs=[next_rng, pt.clip(draws, SMALLEST, LARGEST)])(*inputs)


class BetaMuSigma(UnitContinuous):
    """The beta distribution with mean μ and variance μ(1 − μ)σ², for use in any `pm.Model`.

    σ is the paper's dispersion, in (0, 1), and not the standard deviation that `pm.Beta` calls
    `sigma`. Draws lie strictly inside (0, 1).

    Give the mean as `mu`, or as its log odds `logit_mu`, which keep a mean near 1 exact. Give the
    dispersion as `sigma`, or as `log_phi`, the log of the precision φ = (1 − σ²)/σ².

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     lam = pm.Gamma("lam", 2, 1)
    ...     mu = bbl.links.ArandaOrdaz().inverse(pm.Normal("eta"), lam)
    ...     y = bbl.BetaMuSigma("y", mu=mu, sigma=0.3, observed=[0.2, 0.5])
    """

    rv_type = BetaMuSigmaRV
    rv_op = BetaMuSigmaRV.rv_op

    @classmethod
    @in_double()
    def dist(
        cls,
        mu: Any = None,
        sigma: Any = None,
        *,
        logit_mu: Any = None,
        log_phi: Any = None,
        **kwargs: Any,
    ) -> Any:
        if (mu is None) == (logit_mu is None) or (sigma is None) == (log_phi is None):
            raise BetaLinkError("Give one of mu and logit_mu, and one of sigma and log_phi.")
        if logit_mu is None:
            logit_mu = ops.logit(_inside_unit_interval(mu, "mu"))
        if log_phi is None:
            log_phi = log_phi_from_sigma(ops.logit(_inside_unit_interval(sigma, "sigma")))
        return super().dist([_double(logit_mu), _double(log_phi)], **kwargs)

    def support_point(rv: Any, size: Any, logit_mu: Any, log_phi: Any) -> Any:
        mu = pt.broadcast_arrays(pt.sigmoid(logit_mu), log_phi)[0]
        return mu if rv_size_is_none(size) else pt.full(size, mu)

    @in_double()
    def logp(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        y = _double(value)
        return pt.switch((y > 0) & (y < 1), log_density(y, logit_mu, log_phi), -np.inf)

    @in_double()
    def logcdf(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        logcdf = pm.logcdf(pm.Beta.dist(*_shape_parameters(logit_mu, log_phi)), _double(value))
        return check_parameters(
            logcdf, ~pt.isnan(logit_mu + log_phi), msg="0 < mu < 1, 0 < sigma < 1"
        )


def _double(values: Any) -> Any:
    """PyTensor would keep a constant such as 0.5 in single precision, and take its log there."""
    return pt.cast(values if ops.is_tensor(values) else np.asarray(values, float), "float64")


def _inside_unit_interval(values: Any, name: str) -> Any:
    if (
        not ops.is_tensor(values)
        and not ((np.asarray(values) > 0) & (np.asarray(values) < 1)).all()
    ):
        raise BetaLinkError(f"{name} must lie strictly between 0 and 1. Pass it through a link.")
    return _double(values)
