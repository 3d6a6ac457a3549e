"""The ordered and the inflated beta, for PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.random.basic import uniform as uniform_op
from pytensor.tensor.random.op import RandomVariable

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.families.beta import distribution as beta
from bayesbetalink.families.beta.distribution import BetaMuSigma, BetaMuSigmaRV, as_double
from bayesbetalink.families.masses.bounds import allow_for_masses
from bayesbetalink.families.masses.shares import Three, inflated, ordered
from bayesbetalink.links import ops
from bayesbetalink.precision import in_double


class _WithMassesRV(RandomVariable):
    """Its parameters are logit μ, log φ, and the log shares at 0, at 1 and inside."""

    signature = "(),(),(),(),()->()"
    dtype = "float64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Any:
        logit_mu, log_phi, zero, one, _, size = arguments
        size = np.broadcast(*arguments[:-1]).shape if size is None else size
        within = BetaMuSigmaRV.rng_fn(rng, logit_mu, log_phi, size)
        return _placed(rng.random(size), zero, one, within)


class OrderedBetaRV(_WithMassesRV):
    name = "ordered_beta"
    _print_name = ("OrderedBeta", "\\operatorname{OrderedBeta}")


class InflatedBetaRV(_WithMassesRV):
    name = "inflated_beta"
    _print_name = ("InflatedBeta", "\\operatorname{InflatedBeta}")


def _placed(uniform: Any, log_zero: Any, log_one: Any, within: Any) -> Any:
    at_one = ops.where(1 - uniform <= ops.exp(log_one), 1.0, within)
    return ops.where(uniform < ops.exp(log_zero), 0.0, at_one)


@node_rewriter([OrderedBetaRV, InflatedBetaRV])
@in_double()
def _drawn_from_parts(_: Any, node: Any) -> list[Any]:
    rng, size, *parameters = node.inputs
    logit_mu, log_phi, zero, one, _ = pt.broadcast_arrays(*parameters)
    rng, within = beta.drawn(rng, size, logit_mu, log_phi)
    ends = pt.zeros_like(zero), pt.ones_like(zero)
    rng, uniform = uniform_op.make_node(rng, size, *ends).outputs
    return [rng, _placed(uniform, zero, one, within)]


beta.when_compiling("beta_with_masses_from_parts", _drawn_from_parts)


allow_for_masses(_WithMassesRV)


class _WithMasses(Continuous):
    def __new__(cls, name: str, *arguments: Any, observed: Any = None, **options: Any) -> Any:
        is_given = observed is not None and not ops.is_tensor(observed)
        if is_given and np.ma.masked_invalid(np.ma.asarray(observed, float)).mask.any():
            raise BetaLinkError(
                f"{name!r} has missing values, and NUTS could never impute one at a mass. Leave "
                "those rows out, and draw them afterwards with pm.sample_posterior_predictive."
            )
        return super().__new__(cls, name, *arguments, observed=observed, **options)


def _inside(logit_mu: Any, log_phi: Any) -> Any:
    return BetaMuSigma.dist(logit_mu=logit_mu, log_phi=log_phi)


@in_double()
def _logp(value: Any, logit_mu: Any, log_phi: Any, zero: Any, one: Any, inside: Any) -> Any:
    y = as_double(value)
    within = inside + pm.logp(_inside(logit_mu, log_phi), y)
    logp = pt.switch(pt.eq(y, 0), zero, pt.switch(pt.eq(y, 1), one, within))
    return pt.switch(pt.isnan(inside), -np.inf, logp)


@in_double()
def _logcdf(value: Any, logit_mu: Any, log_phi: Any, zero: Any, _: Any, inside: Any) -> Any:
    y = as_double(value)
    within = pt.exp(inside + pm.logcdf(_inside(logit_mu, log_phi), y))
    return pt.switch(y < 0, -np.inf, pt.switch(y < 1, pt.log(pt.exp(zero) + within), 0.0))


class OrderedBeta(_WithMasses):
    """The ordered beta distribution on [0, 1], for a response in any `pm.Model`.

    P(0) = expit(`cut_zero` − logit μ), P(1) = expit(logit μ − `cut_one`), and otherwise y follows
    `BetaMuSigma`, whose four arguments it takes. So μ is the mean of the values inside, and not of
    y. Leave a cut out for no mass at that limit. Where the cuts are out of order the density is 0.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = pm.Beta("mu", 2, 2)
    ...     y = bbl.OrderedBeta("y", mu, 0.3, cut_zero=-2, cut_one=2, observed=[0, 0.4, 1])
    """

    rv_op = OrderedBetaRV()
    support_point, logp, logcdf = beta.point_inside, _logp, _logcdf

    @classmethod
    @in_double()
    def dist(
        cls,
        mu: Any = None,
        sigma: Any = None,
        *,
        cut_zero: Any = -np.inf,
        cut_one: Any = np.inf,
        logit_mu: Any = None,
        log_phi: Any = None,
        **kwargs: Any,
    ) -> Any:
        if not ops.is_tensor(cut_zero, cut_one) and not np.less(cut_zero, cut_one).all():
            raise BetaLinkError("cut_zero must lie below cut_one. Swap them, or leave one out.")
        t, s = beta.outputs_of(mu, sigma, logit_mu, log_phi)
        shares = ordered(as_double(cut_zero) - t, t - as_double(cut_one))
        return super().dist([t, s, *shares], **kwargs)


class InflatedBeta(_WithMasses):
    """The beta distribution with masses at 0 and 1, for a response in any `pm.Model`.

    Give the masses as the probabilities `p_zero` and `p_one`, or as `log_odds_zero` and
    `log_odds_one`, each against lying inside. Leave one out for no mass at that limit. Inside, y
    follows `BetaMuSigma`, whose four arguments it takes. So μ is the mean of the values inside, and
    not of y.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     p = pm.Beta("p", 1, 4)
    ...     y = bbl.InflatedBeta("y", 0.4, 0.3, p_zero=p, observed=[0, 0.4, 0.7])
    """

    rv_op = InflatedBetaRV()
    support_point, logp, logcdf = beta.point_inside, _logp, _logcdf

    @classmethod
    @in_double()
    def dist(
        cls,
        mu: Any = None,
        sigma: Any = None,
        *,
        p_zero: Any = None,
        p_one: Any = None,
        log_odds_zero: Any = None,
        log_odds_one: Any = None,
        logit_mu: Any = None,
        log_phi: Any = None,
        **kwargs: Any,
    ) -> Any:
        if p_zero is None and p_one is None:
            odds = (-np.inf if each is None else each for each in (log_odds_zero, log_odds_one))
            shares = inflated(*map(as_double, odds))
        elif log_odds_zero is None and log_odds_one is None:
            shares = _log_shares(*(0.0 if each is None else each for each in (p_zero, p_one)))
        else:
            raise BetaLinkError("Give the masses as probabilities or as log odds, and not both.")
        return super().dist([*beta.outputs_of(mu, sigma, logit_mu, log_phi), *shares], **kwargs)


def _log_shares(zero: Any, one: Any) -> Three:
    if not ops.is_tensor(zero, one) and not np.all(
        (np.minimum(zero, one) >= 0) & (np.add(zero, one) < 1)
    ):
        raise BetaLinkError("p_zero and p_one cannot be negative, and must add up to less than 1.")
    zero, one = as_double(zero), as_double(one)
    return Three(pt.log(zero), pt.log(one), pt.log1p(-zero - one))
