"""A posterior's own record, and back."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesbetalink.estimators.bayes.anchors import Anchor, by_role, group_anchors, joined
from bayesbetalink.estimators.bayes.points import log_prior_at, noise_at
from bayesbetalink.estimators.bayes.sampled import Sampled
from bayesbetalink.estimators.bayes.sampling import Chains, Settings
from bayesbetalink.estimators.bayes.specification import Specification
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.storage.agreement import agrees, disagreement, magnitudes
from bayesbetalink.storage.archive import require
from bayesbetalink.storage.fields import (
    Record,
    array,
    field,
    floats,
    number,
    shape_of,
    texts,
    whole,
)

_STATISTICS = ("energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")
_REPORTED = ("beta", "gamma", "zero", "one", "cut", "sd", "lambda_mu", "lambda_sigma")
_MASSES = ("zero", "one", "cut_zero", "cut_one")
_DRAWS_CHECKED = 5
# A sampler's ℓ may come from the graph, which is less exact than NumPy's, the more so as φ grows.
_SHARE_OF_LLF, _SHARE_OF_PHI, _SHARE_OF_DRAW = 1e-7, 1e-14, 1e-6


def _saved_order(specification: Specification) -> list[str]:
    """The order in which a file lays the free variables along `points`. Any v follow them."""
    likelihood, order = specification.likelihood, []
    for suffix, link in (("mu", likelihood.links[MEAN]), ("sigma", likelihood.links[DISPERSION])):
        tails = [f"_{shape.name or i}" for i, shape in enumerate(link.shapes)]
        order += [f"b0_{suffix}", f"b_{suffix}"]
        for tail in tails if len(tails) > 1 else [""]:
            order += [f"z_{suffix}{tail}", f"lambda_{suffix}{tail}"]
    order += [f"{b}_{suffix}" for suffix in _MASSES for b in ("b0", "b")]
    order += [block.name for own in specification.group_priors for block in own.variables]
    return sorted((block.name for block in specification.variables), key=order.index)


def _reordered(chains: Chains, before: list[str], after: list[str]) -> Chains:
    """With these variables alone, whose columns in `points` go from one order to another."""
    stops = np.cumsum([math.prod(chains.variables[name].shape[2:]) for name in before])
    *pieces, noise = np.split(chains.points, stops, axis=-1)
    columns = dict(zip(before, pieces, strict=True))
    return chains._replace(
        points=np.concatenate([*(columns[name] for name in after), noise], axis=-1),
        variables={name: chains.variables[name] for name in after},
    )


def pack_posterior(post: Sampled) -> Record:
    settings, priors = post.settings, post.specification.priors or {}
    names = [block.name for block in post.specification.variables]
    chains = _reordered(post.chains, names, _saved_order(post.specification))
    return {
        "anchors": [
            {
                "value": anchor.value,
                "whitening": anchor.whitening,
                "constant": anchor.constant,
                "labels": anchor.labels,
            }
            for anchor in by_role(post.specification.anchors).values()
        ],
        "priors": [[name, prior.name, prior.parameters] for name, prior in priors.items()],
        "settings": {
            "draws": int(settings.draws),
            "tune": int(settings.tune),
            "chains": int(settings.chains),
            "target_accept": float(settings.target_accept),
        },
        "chains": {
            "params": chains.params,
            "points": chains.points,
            "variables": chains.variables,
            "statistics": chains.statistics,
        },
        "seed": post.seed,
    }


def unpack_posterior(saved: Record, likelihood: Likelihood) -> Callable[[Problem], Sampled]:
    """Check the draws against the likelihood, and return what attaches them to a problem."""
    forms = {role.name: (p.size, p.labels) for role, p in likelihood.design.predictors.items()}
    forms |= {
        key: (len(a.whitening), a.labels) for key, a in group_anchors(likelihood, 0.5).items()
    }
    pairs = zip(field(saved, "anchors", list), forms.items(), strict=True)
    specification = Specification(
        likelihood=likelihood,
        anchors=joined({name: _anchor(each, *form) for each, (name, form) in pairs}),
        priors=_priors(field(saved, "priors", list), likelihood),
    )
    settings, seed = _settings(saved["settings"]), whole(saved, "seed")
    chains = _chains(saved["chains"], settings, specification)
    chains = _reordered(chains, [*chains.variables], [b.name for b in specification.variables])
    chains.variables.update(noise_at(specification, chains.points))
    _check_draws(chains, specification)
    return lambda problem: Sampled(
        problem, specification._replace(likelihood=problem.likelihood), settings, chains, seed
    )


def _anchor(saved: Record, size: int, labels: tuple[str, ...]) -> Anchor:
    anchor = Anchor(
        value=number(saved, "value"),
        whitening=floats(saved, "whitening", (size, size)),
        constant=floats(saved, "constant", (size,)),
        labels=texts(saved, "labels"),
    )
    require(0 < anchor.value < 1 and anchor.labels == labels, "anchors")
    return anchor


def _priors(saved: list[Any], likelihood: Likelihood) -> dict[str, Any]:
    standardised = (f"{b}_{suffix}" for suffix in ("mu", "sigma", *_MASSES) for b in ("b0", "b"))
    known = {*likelihood.layout.labels, *_REPORTED, *standardised}
    priors = {}
    for name, distribution, parameters in saved:
        from bayesbetalink.estimators.bayes.priors import Prior  # here, since it loads PyMC

        require(name in known and name not in priors, "priors")
        values = {}
        for key in parameters:
            shape = tuple(
                min(size, likelihood.layout.size) for size in shape_of(parameters, key)[:1]
            )
            values[key] = floats(parameters, key, shape, finite=False)
        priors[name] = Prior(distribution, **values)
    return priors


def _settings(saved: Record) -> Settings:
    settings = Settings(
        draws=whole(saved, "draws"),
        tune=whole(saved, "tune"),
        chains=whole(saved, "chains"),
        target_accept=number(saved, "target_accept"),
    )
    settings.check()
    return settings


def _chains(saved: Record, settings: Settings, specification: Specification) -> Chains:
    likelihood, sample = specification.likelihood, (settings.chains, settings.draws)
    shapes = {block.name: (*sample, *block.shape) for block in specification.variables}
    require(field(saved, "variables", dict).keys() == shapes.keys(), "variables")
    shapes = {name: shapes[name] for name in _saved_order(specification)}
    size = likelihood.layout.size + likelihood.design.effects
    statistics = field(saved, "statistics", dict)
    require(statistics.keys() >= {"diverging", *_STATISTICS}, "statistics")
    return Chains(
        params=floats(saved, "params", (*sample, size)),
        points=floats(saved, "points", (*sample, size)),
        variables={name: floats(saved["variables"], name, shape) for name, shape in shapes.items()},
        statistics={
            name: array(statistics, name, sample, "b" if name == "diverging" else "biuf")
            for name in statistics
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
