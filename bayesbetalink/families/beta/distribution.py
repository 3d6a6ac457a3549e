"""The beta distribution in (μ, σ), for PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import UnitContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.random.basic import beta as beta_op
from pytensor.tensor.random.op import RandomVariable

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.families.beta.kernel import (
    BERNOULLI,
    HALF_LOG_TWO_PI,
    LARGEST,
    SMALLEST,
    shape_parameters,
)
from bayesbetalink.links import ops
from bayesbetalink.links.stable import log_phi_from_sigma, polynomial
from bayesbetalink.precision import in_double

_SHIFT = 6
_STIRLING = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(BERNOULLI[:5], 1)]  # good to 5e-12
# (x + 1)…(x + 5)/z⁵ as a polynomial in 1/z, where z = x + 6.
_RISING = np.poly(np.arange(1, _SHIFT)).tolist()


def gamma_remainder(x: Any) -> tuple[Any, Any]:
    """(r, p) such that log Γ(x) is Stirling's formula + r − log p. Nothing large cancels."""
    inverse = 1 / (x + _SHIFT)
    series = inverse * polynomial(inverse * inverse, _STIRLING)
    return series + (x + 0.5) * pt.log1p(_SHIFT / x) - _SHIFT, polynomial(inverse, _RISING)


def log_density(y: Any, logit_mu: Any, log_phi: Any) -> Any:
    """The paper's ℓ_t, arranged to keep its digits when φ is 1e8. −∞ outside a link's domain."""
    mu, rest, phi = pt.sigmoid(logit_mu), pt.sigmoid(-logit_mu), pt.exp(log_phi)
    a, b = mu * phi, rest * phi
    (r_phi, p_phi), (r_a, p_a), (r_b, p_b) = map(gamma_remainder, (phi, a, b))
    misfit = (a - 1) * pt.log(y / mu) + (b - 1) * pt.log((1 - y) / rest)
    scale = log_phi / 2 + pt.log(p_a * p_b / (p_phi * pt.sqrt(mu * rest))) - HALF_LOG_TWO_PI
    value = misfit + scale + r_phi - r_a - r_b
    return pt.switch(value < np.inf, value, -np.inf)


def shape_tensors(logit_mu: Any, log_phi: Any) -> list[Any]:
    return [pt.exp(pt.clip(log_phi - pt.softplus(t), -700, 700)) for t in (-logit_mu, logit_mu)]


class BetaMuSigmaRV(RandomVariable):
    """A plain random variable, since PyMC imputes any other kind without its transform."""

    name = "beta_mu_sigma"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("BetaMuSigma", "\\operatorname{BetaMuSigma}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, logit_mu: Any, log_phi: Any, size: Any) -> Any:
        return np.clip(rng.beta(*shape_parameters(logit_mu, log_phi), size), SMALLEST, LARGEST)


@in_double()
def drawn(rng: Any, size: Any, logit_mu: Any, log_phi: Any) -> list[Any]:
    """The next generator and the draws, from PyTensor's own beta."""
    next_rng, draws = beta_op.make_node(rng, size, *shape_tensors(logit_mu, log_phi)).outputs
    return [next_rng, pt.clip(draws, SMALLEST, LARGEST)]


def when_compiling(name: str, rewrite: Any) -> None:
    """Put PyTensor's variables in place of ours, so that numba, JAX and the rest can draw them."""
    tags = "fast_run", "fast_compile"
    optdb.register(name, in2out(rewrite), *tags, position=0.01, overwrite_existing=True)


@node_rewriter([BetaMuSigmaRV])
def _drawn_as_a_beta(_: Any, node: Any) -> list[Any]:
    return drawn(*node.inputs)


when_compiling("beta_mu_sigma_as_beta", _drawn_as_a_beta)


def point_inside(rv: Any, size: Any, *parameters: Any) -> Any:
    """PyMC's support point, for any distribution whose first parameter is logit μ."""
    mu = pt.clip(pt.sigmoid(pt.broadcast_arrays(*parameters)[0]), SMALLEST, LARGEST)
    return mu if rv_size_is_none(size) else pt.full(size, mu)


class BetaMuSigma(UnitContinuous):
    """The beta distribution with mean μ and variance μ(1 − μ)σ², for use in any `pm.Model`.

    σ is the paper's dispersion, in (0, 1), and not the standard deviation that `pm.Beta` calls
    `sigma`. Draws lie strictly inside (0, 1). As `pm.Beta`, it has `logcdf`, `logccdf` and
    `icdf`, and can be truncated, censored and imputed.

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

    rv_op = BetaMuSigmaRV()
    support_point = point_inside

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
        return super().dist(outputs_of(mu, sigma, logit_mu, log_phi), **kwargs)

    @in_double()
    def logp(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        inside, y = _masked(value)
        return pt.switch(inside, log_density(y, logit_mu, log_phi), -np.inf)

    @in_double()
    def logcdf(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        return _log_tail(value, logit_mu, log_phi, upper=False)

    @in_double()
    def logccdf(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        return _log_tail(value, logit_mu, log_phi, upper=True)

    @in_double()
    def icdf(value: Any, logit_mu: Any, log_phi: Any) -> Any:
        q = as_double(value)
        y = pm.icdf(pm.Beta.dist(*shape_tensors(logit_mu, log_phi)), q)
        return pt.switch((q > 0) & (q < 1), pt.clip(y, SMALLEST, LARGEST), y)


def outputs_of(mu: Any, sigma: Any, logit_mu: Any, log_phi: Any) -> list[Any]:
    """logit μ and log φ as tensors, from either form of each."""
    if (mu is None) == (logit_mu is None) or (sigma is None) == (log_phi is None):
        raise BetaLinkError("Give one of mu and logit_mu, and one of sigma and log_phi.")
    if logit_mu is None:
        logit_mu = ops.logit(_inside_unit_interval(mu, "mu"))
    if log_phi is None:
        log_phi = log_phi_from_sigma(ops.logit(_inside_unit_interval(sigma, "sigma")))
    return [as_double(logit_mu), as_double(log_phi)]


def _masked(value: Any) -> tuple[Any, Any]:
    """Which values lie inside (0, 1); and them with 1/2 for the rest, to keep gradients finite."""
    y = as_double(value)
    inside = (y > 0) & (y < 1)
    return inside, pt.switch(inside, y, 0.5)


def _log_tail(value: Any, logit_mu: Any, log_phi: Any, *, upper: bool) -> Any:
    """log P(Y > value) or log P(Y ≤ value), from the tail on the value's own side of the mean."""
    (inside, y), (a, b) = _masked(value), shape_tensors(logit_mu, log_phi)
    above = ops.logit(y) > logit_mu
    own = pt.betainc(pt.switch(above, b, a), pt.switch(above, a, b), pt.switch(above, 1 - y, y))
    is_own = inside & (above if upper else ~above)
    log_own, log_other = pt.log(pt.switch(is_own, own, 1.0)), pt.log1p(pt.switch(is_own, 0.0, -own))
    is_empty = value >= 1 if upper else value <= 0
    tail = pt.switch(inside, log_own + log_other, pt.switch(is_empty, -np.inf, 0.0))
    return check_parameters(tail, ~pt.isnan(logit_mu + log_phi), msg="0 < mu < 1, 0 < sigma < 1")


def as_double(values: Any) -> Any:
    """PyTensor would keep a constant such as 0.5 in single precision, and take its log there."""
    return pt.cast(values if ops.is_tensor(values) else np.asarray(values, float), "float64")


def _inside_unit_interval(values: Any, name: str) -> Any:
    if (
        not ops.is_tensor(values)
        and not ((np.asarray(values) > 0) & (np.asarray(values) < 1)).all()
    ):
        raise BetaLinkError(f"{name} must lie strictly between 0 and 1. Pass it through a link.")
    return as_double(values)
