"""The one place that chooses among the likelihoods. Each wraps the one before."""

from typing import Any

from bayesbetalink.design.design import Design
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.laplace.marginal import LaplaceLikelihood
from bayesbetalink.likelihood.restricted.around import AroundGroups, AroundRows
from bayesbetalink.likelihood.restricted.reml import RestrictedLikelihood
from bayesbetalink.links import LogPrecision
from bayesbetalink.links.base import free_shapes, resolve
from bayesbetalink.links.holding import at_start


def likelihood_of(design: Design, *given: Any) -> Likelihood:
    """From the links as users give them. A constant submodel has no shape to estimate."""
    links, chosen = {}, map(resolve, given)
    for role in design.predictors:
        link = next(chosen) if role.has_link else role.own_link()
        if isinstance(link, LogPrecision) and role.own_link is not LogPrecision:
            raise BetaLinkError(
                "log_precision is a link for the dispersion. Pass it as dispersion_link."
            )
        if free_shapes(link) and not design.predictors[role].size:
            raise BetaLinkError(
                "The dispersion is only an offset, which has a meaning only under a fixed link. "
                "For the logarithm of a known precision, pass dispersion_link='log_precision'."
            )
        links[role] = at_start(link) if free_shapes(link) and design.is_constant(role) else link
    likelihood = (LaplaceLikelihood if design.random_terms else FixedLikelihood)(design, links)
    likelihood.check()
    return likelihood


def restricted(likelihood: Likelihood) -> RestrictedLikelihood:
    if isinstance(likelihood, RestrictedLikelihood):
        return likelihood
    around = AroundGroups if likelihood.design.random_terms else AroundRows
    return RestrictedLikelihood.of(likelihood, around)


def laplace_of(likelihood: Likelihood) -> LaplaceLikelihood:
    """For what needs the approximation itself, in a model with groups."""
    plain = likelihood.plain
    assert isinstance(plain, LaplaceLikelihood)
    return plain
