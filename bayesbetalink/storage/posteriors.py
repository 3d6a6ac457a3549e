"""A posterior's own record, and back."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from bayesbetalink.data.design import Predictor
from bayesbetalink.estimators.bayes.anchors import Anchor, by_role, joined
from bayesbetalink.estimators.bayes.points import log_prior_at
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
_REPORTED = ("beta", "gamma", "zero", "one", "cut", "lambda_mu", "lambda_sigma")
_MASSES = ("zero", "one", "cut_zero", "cut_one")
_DRAWS_CHECKED = 5
# A sampler's ℓ may come from the graph, which is less exact than NumPy's, the more so as φ grows.
_SHARE_OF_LLF, _SHARE_OF_PHI, _SHARE_OF_DRAW = 1e-7, 1e-14, 1e-6


def _saved_order(likelihood: Likelihood, names: Iterable[str]) -> list[str]:
    """The order in which a file lays the free variables along `points`."""
    order = []
    for suffix, link in (("mu", likelihood.links[MEAN]), ("sigma", likelihood.links[DISPERSION])):
        tails = [f"_{shape.name or i}" for i, shape in enumerate(link.shapes)]
        order += [f"b0_{suffix}", f"b_{suffix}"]
        for tail in tails if len(tails) > 1 else [""]:
            order += [f"z_{suffix}{tail}", f"lambda_{suffix}{tail}"]
    order += [f"{b}_{suffix}" for suffix in _MASSES for b in ("b0", "b")]
    return sorted(names, key=order.index)


def _by_name(points: np.ndarray, variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of `points` that belong to each variable, given in their order there."""
    stops = np.cumsum([math.prod(values.shape[2:]) for values in variables.values()])
    return dict(zip(variables, np.split(points, stops[:-1], axis=-1), strict=True))


def _reordered(chains: Chains, names: list[str]) -> Chains:
    columns = _by_name(chains.points, chains.variables)
    return chains._replace(
        points=np.concatenate([columns[name] for name in names], axis=-1),
        variables={name: chains.variables[name] for name in names},
    )


def pack_posterior(post: Sampled) -> Record:
    settings, priors = post.settings, post.specification.priors or {}
    chains = _reordered(post.chains, _saved_order(post.problem.likelihood, post.chains.variables))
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
    pairs = zip(field(saved, "anchors", list), likelihood.design.predictors.items(), strict=True)
    specification = Specification(
        likelihood=likelihood,
        anchors=joined({role.name: _anchor(each, predictor) for each, (role, predictor) in pairs}),
        priors=_priors(field(saved, "priors", list), likelihood),
    )
    settings, seed = _settings(saved["settings"]), whole(saved, "seed")
    chains = _chains(saved["chains"], settings, specification)
    chains = _reordered(chains, [block.name for block in specification.variables])
    _check_draws(chains, specification)
    return lambda problem: Sampled(
        problem, specification._replace(likelihood=problem.likelihood), settings, chains, seed
    )


def _anchor(saved: Record, predictor: Predictor) -> Anchor:
    anchor = Anchor(
        value=number(saved, "value"),
        whitening=floats(saved, "whitening", (predictor.size, predictor.size)),
        constant=floats(saved, "constant", (predictor.size,)),
        labels=texts(saved, "labels"),
    )
    require(0 < anchor.value < 1 and anchor.labels == predictor.labels, "anchors")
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
    shapes = {name: shapes[name] for name in _saved_order(likelihood, shapes)}
    statistics = field(saved, "statistics", dict)
    require(statistics.keys() >= {"diverging", *_STATISTICS}, "statistics")
    return Chains(
        params=floats(saved, "params", (*sample, likelihood.layout.size)),
        points=floats(saved, "points", (*sample, likelihood.layout.size)),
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
        variables = [values[at] for values in chains.variables.values()]
        derived = Chains.at(specification, chains.points[at], {})
        llf = lp[at] - log_prior_at(specification, chains.points[at])
        theta = likelihood.layout.theta(chains.params[at])
        sizes = np.hstack([magnitudes(likelihood, theta), np.abs(np.hstack(variables)) + 1])
        ours = np.hstack([derived.params, *derived.variables.values()])
        errors = np.abs(ours - np.hstack([chains.params[at], *variables]))
        if not (
            (errors <= _SHARE_OF_DRAW * sizes).all()
            and np.isfinite(llf)
            and agrees(likelihood, theta, llf, _SHARE_OF_LLF, _SHARE_OF_PHI)
        ):
            raise disagreement()
