"""A posterior's own record, and back."""

import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from bayesbetalink.bayes.nuts.sampling import Chains, Settings
from bayesbetalink.bayes.posterior import Sampled
from bayesbetalink.bayes.priors.anchors import Anchor, Anchors, group_anchors
from bayesbetalink.bayes.priors.points import log_prior_at, noise_at
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.storage import schema
from bayesbetalink.storage.agreement import agrees, disagreement, magnitudes
from bayesbetalink.storage.schema import floats, require, shaped

_STATISTICS = ("energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")
_REPORTED = ("beta", "gamma", "zero", "one", "cut", "lambda_mu", "lambda_sigma")
_MASSES = ("zero", "one", "cut_zero", "cut_one")
_DRAWS_CHECKED = 5
# A sampler's ℓ may come from the graph, which is less exact than NumPy's, the more so as φ grows.
_SHARE_OF_LLF, _SHARE_OF_PHI, _SHARE_OF_DRAW = 1e-7, 1e-14, 1e-6


def pack_posterior(post: Sampled) -> schema.Posterior:
    chains, priors = post.chains, post.specification.priors or {}
    draws, tune, count, target_accept = post.settings
    order = [block.name for block in post.specification.variables]
    return schema.Posterior(
        anchors=[
            schema.Anchor(float(each.value), each.whitening, each.constant, list(each.labels))
            for each in post.specification.anchors.by_name.values()
        ],
        priors=[
            schema.Prior(on=name, distribution=prior.name, parameters=dict(prior.parameters))
            for name, prior in priors.items()
        ],
        settings=schema.Settings(int(draws), int(tune), int(count), float(target_accept)),
        seed=int(post.seed),
        params=chains.params,
        variables={name: chains.variables[name] for name in order},
        points=chains.points,
        order=order,
        statistics=chains.statistics,
    )


def unpack_posterior(
    saved: schema.Posterior, likelihood: Likelihood
) -> Callable[[Problem], Sampled]:
    """Check the draws against the likelihood, and return what attaches them to a problem."""
    forms = {role.name: (p.size, p.labels) for role, p in likelihood.design.predictors.items()}
    forms |= {
        key: (len(a.whitening), a.labels) for key, a in group_anchors(likelihood, 0.5).items()
    }
    pairs = zip(saved.anchors, forms.items(), strict=True)
    anchors = Anchors({name: _anchor(each, *form) for each, (name, form) in pairs})
    specification = Specification(likelihood, anchors, _priors(saved.priors, likelihood))
    (settings := Settings(**msgspec.structs.asdict(saved.settings))).check()
    chains = _chains(saved, specification)
    chains.variables.update(noise_at(specification, chains.points))
    _check_draws(chains, specification)
    return lambda problem: Sampled(
        problem, specification._replace(likelihood=problem.likelihood), settings, chains, saved.seed
    )


def _anchor(saved: schema.Anchor, size: int, labels: tuple[str, ...]) -> Anchor:
    require(tuple(saved.labels) == labels, "anchors")
    whitening, constant = floats(saved.whitening, (size, size)), floats(saved.constant, (size,))
    return Anchor(saved.value, whitening, constant, labels)


def _priors(saved: list[schema.Prior], likelihood: Likelihood) -> dict[str, Any]:
    standardised = (f"{b}_{suffix}" for suffix in ("mu", "sigma", *_MASSES) for b in ("b0", "b"))
    known, most = {*likelihood.layout.labels, *_REPORTED, *standardised}, likelihood.layout.size
    known |= {each.symbol for each in likelihood.layout.component_at.values()}
    priors = {}
    for each in saved:
        from bayesbetalink.bayes.priors.prior import Prior  # here, since it loads PyMC

        require(each.on in known and each.on not in priors, "priors")
        values = {
            key: floats(value, tuple(min(size, most) for size in value.shape[:1]), finite=False)
            for key, value in each.parameters.items()
        }
        priors[each.on] = Prior(each.distribution, **values)
    return priors


def _chains(saved: schema.Posterior, specification: Specification) -> Chains:
    """With the variables along `points` in the order that they have today."""
    likelihood, sample = specification.likelihood, (saved.settings.chains, saved.settings.draws)
    shapes = {block.name: block.shape for block in specification.variables}
    require(sorted(saved.order) == sorted(shapes) == sorted(saved.variables), "variables")
    require(saved.statistics.keys() >= {"diverging", *_STATISTICS}, "statistics")
    whole = (*sample, likelihood.layout.size + likelihood.design.effects)
    stops = np.cumsum([math.prod(shapes[name]) for name in saved.order])
    *pieces, noise = np.split(floats(saved.points, whole), stops, axis=-1)
    return Chains(
        params=floats(saved.params, whole),
        points=np.concatenate([*(pieces[saved.order.index(name)] for name in shapes), noise], -1),
        variables={k: floats(saved.variables[k], (*sample, *shape)) for k, shape in shapes.items()},
        statistics={
            name: shaped(values, sample, "b" if name == "diverging" else "biuf")
            for name, values in saved.statistics.items()
        },
    )


@np.errstate(all="ignore")
def _check_draws(chains: Chains, specification: Specification) -> None:
    """At a few draws, `points` must give the saved parameters, and with ℓ the saved `lp`."""
    likelihood, lp = specification.likelihood, chains.statistics["lp"]
    for position in np.linspace(0, lp.size - 1, _DRAWS_CHECKED).astype(int):
        at = np.unravel_index(position, lp.shape)
        derived = Chains.at(specification, chains.points[at], {})
        variables = np.hstack([np.ravel(each[at]) for each in chains.variables.values()])
        ours = np.hstack([np.ravel(each) for each in derived.variables.values()])
        llf = lp[at] - log_prior_at(specification, chains.points[at])
        theta = likelihood.layout.theta(chains.params[at])
        others = np.hstack([theta[likelihood.layout.size :], variables])
        sizes = np.hstack([magnitudes(likelihood, theta), np.abs(others) + 1])
        errors = np.abs(np.hstack([derived.params - chains.params[at], ours - variables]))
        if not (
            (errors <= _SHARE_OF_DRAW * sizes).all()
            and np.isfinite(llf)
            and agrees(likelihood, theta, llf, _SHARE_OF_LLF, _SHARE_OF_PHI)
        ):
            raise disagreement()
