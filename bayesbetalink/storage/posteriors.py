"""A posterior's own record in format 1, and back."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesbetalink.data.design import Predictor
from bayesbetalink.estimators.bayes.anchors import Anchor, Anchors
from bayesbetalink.estimators.bayes.compat import INTERPRETED
from bayesbetalink.estimators.bayes.graph import build_model
from bayesbetalink.estimators.bayes.priors import Prior
from bayesbetalink.estimators.bayes.sampled import Sampled
from bayesbetalink.estimators.bayes.sampling import Chains, Settings
from bayesbetalink.estimators.bayes.specification import Specification
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.precision import in_double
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
_REPORTED = ("beta", "gamma", "lambda_mu", "lambda_sigma")
_DRAWS_CHECKED = 5
# The sampler's ℓ comes from the graph, which is less exact than NumPy's, the more so as φ grows.
_SHARE_OF_LLF, _SHARE_OF_PHI, _SHARE_OF_DRAW = 1e-7, 1e-14, 1e-6


def _saved_order(likelihood: Likelihood, names: Iterable[str]) -> list[str]:
    """The order in which format 1 lays the free variables along `points`."""
    order = []
    for suffix, link in (("mu", likelihood.links[MEAN]), ("sigma", likelihood.links[DISPERSION])):
        tails = [f"_{shape.name or i}" for i, shape in enumerate(link.shapes)]
        order += [f"b0_{suffix}", f"b_{suffix}"]
        for tail in tails if len(tails) > 1 else [""]:
            order += [f"z_{suffix}{tail}", f"lambda_{suffix}{tail}"]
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
            for anchor in (post.specification.anchors.mean, post.specification.anchors.dispersion)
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
    pairs = zip(field(saved, "anchors", list), likelihood.design.predictors.values(), strict=True)
    mean, dispersion = (_anchor(*pair) for pair in pairs)
    specification = Specification(
        likelihood=likelihood,
        anchors=Anchors(mean=mean, dispersion=dispersion),
        priors=_priors(field(saved, "priors", list), likelihood),
    )
    settings, seed = _settings(saved["settings"]), whole(saved, "seed")
    # A model that the caller has open must not adopt this one's variables.
    with pm.Model(model=None), in_double():
        graph = build_model(specification)
        chains = _chains(saved["chains"], settings, specification)
        chains = _reordered(chains, [variable.name for variable in graph.free_RVs])
        _check_draws(chains, graph, likelihood)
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


def _priors(saved: list[Any], likelihood: Likelihood) -> dict[str, Prior]:
    known = {*likelihood.layout.labels, *_REPORTED, "b0_mu", "b_mu", "b0_sigma", "b_sigma"}
    priors = {}
    for name, distribution, parameters in saved:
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
    sizes = specification.block_sizes
    shapes = {
        name: sample if (size := sizes.get(name)) is None else (*sample, size)
        for name in _saved_order(likelihood, field(saved, "variables", dict))
    }
    require(
        sum(math.prod(shape[2:]) for shape in shapes.values()) == likelihood.layout.size,
        "variables",
    )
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


def _prior_function(graph: pm.Model) -> Callable[..., list[np.ndarray]]:
    """From the free variables' points to the log prior, the parameters and those variables."""
    prior = pm.Model(model=None)  # without y, whose density takes seconds to derive
    for variable in graph.free_RVs:
        prior.register_rv(variable, variable.name)
    reported = [graph[name] for name in _REPORTED if name in graph.named_vars]
    potential = pt.sum([each.sum() for each in graph.potentials])
    potential, *derived = prior.replace_rvs_by_values([potential, *reported, *graph.free_RVs])
    outputs = [prior.logp() + potential, *derived]
    return pytensor.function(prior.value_vars, outputs, mode=INTERPRETED)


def _check_draws(chains: Chains, graph: pm.Model, likelihood: Likelihood) -> None:
    """At a few draws, `points` must give the saved parameters, and with ℓ the saved `lp`."""
    evaluate = _prior_function(graph)
    columns, lp = _by_name(chains.points, chains.variables), chains.statistics["lp"]
    for position in np.linspace(0, lp.size - 1, _DRAWS_CHECKED).astype(int):
        at = np.unravel_index(position, lp.shape)
        variables = [values[at] for values in chains.variables.values()]
        point = (columns[each.name][at].reshape([-1] * each.ndim) for each in graph.free_RVs)
        log_prior, *derived = evaluate(*point)
        theta = likelihood.layout.theta(chains.params[at])
        sizes = np.hstack([magnitudes(likelihood, theta), np.abs(np.hstack(variables)) + 1])
        errors = np.abs(np.hstack(derived) - np.hstack([chains.params[at], *variables]))
        if not (
            (errors <= _SHARE_OF_DRAW * sizes).all()
            and np.isfinite(lp[at] - log_prior)
            and agrees(likelihood, theta, lp[at] - log_prior, _SHARE_OF_LLF, _SHARE_OF_PHI)
        ):
            raise disagreement()
