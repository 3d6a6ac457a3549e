"""Labelled draws, as ArviZ takes them. A row of weight 2 is two observations here."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesbetalink.bayes.compat import container
from bayesbetalink.bayes.nuts.sampling import Chains
from bayesbetalink.bayes.priors.groups import as_coordinate
from bayesbetalink.bayes.priors.points import Variables, log_priors
from bayesbetalink.bayes.priors.prior_draws import PriorDraws, draw_prior
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.design.source import Source
from bayesbetalink.errors import DomainError, SamplingWarning, check_count, warn
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks_across, check_room

_SAMPLE = ("chain", "draw")
_PRIOR_DRAWS = 1000


def over_draws(
    likelihood: Likelihood, params: np.ndarray, function: Callable[..., np.ndarray]
) -> np.ndarray:
    """`function(outputs)` for each draw, with a last axis over the likelihood's rows."""
    theta = likelihood.layout.theta(params.reshape(-1, params.shape[-1]))
    rows = likelihood.design.rows
    check_room(
        2 * len(theta) * rows,
        f"{len(theta):,} draws of {rows:,} observations",
        "Sample fewer draws, or use predict() and impact(), which hold no such table.",
    )
    result = np.empty((len(theta), rows))
    for block in blocks_across(len(theta), rows):
        result[block] = function(likelihood.outputs(theta[block]))
    return result.reshape(*params.shape[:-1], rows)


def log_likelihood(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    return over_draws(likelihood, params, likelihood.response.log_density)


def replicates(likelihood: Likelihood, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A simulated response for each draw, on the scale (0, 1)."""
    expanded = likelihood.expanded()
    return over_draws(expanded, params, partial(expanded.response.draw, rng=rng))


def _dataset(variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(
        variables, attrs={"inference_library": "bayesbetalink", "sample_dims": list(_SAMPLE)}
    )
    return dataset.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _parameters(specification: Specification, params: np.ndarray, free: Variables) -> xr.Dataset:
    likelihood, coords = specification.likelihood, specification.coordinates
    coefficients: dict[str, Any] = {}
    shapes: dict[str, Any] = {}
    for submodel in likelihood.submodels:
        role, (own, lam) = submodel.role, likelihood.layout.in_theta[submodel.role]
        if role.symbol not in coefficients:  # the first cut's variable holds the second too
            stop = own.start + len(coords[role.dimension])
            coefficients[role.symbol] = ((*_SAMPLE, role.dimension), params[..., own.start : stop])
        if f"{role.name}_shape" in coords:
            shapes[submodel.shape_symbol] = ((*_SAMPLE, f"{role.name}_shape"), params[..., lam])
        elif submodel.free:
            shapes[submodel.shape_symbol] = (_SAMPLE, params[..., lam.start])
    groups: dict[str, Any] = {
        name: ((*_SAMPLE, f"{name}_term"), params[..., positions])
        for name, positions in specification.component_positions.items()
    }
    for factor, u in zip(specification.group_priors, likelihood.effects(params), strict=True):
        groups[factor.effects_name] = ((*_SAMPLE, *factor.dims), u)
    # PyMC needs the free variables, or it would draw them afresh from their priors.
    variables = coefficients | shapes | groups | _with_dims(specification, free)
    return _dataset(variables, coords).copy(deep=True)


def _with_dims(specification: Specification, free: Variables) -> dict[str, Any]:
    dims = {own.noise_name: own.dims for own in specification.group_priors}
    return {
        name: ((*_SAMPLE, *dims.get(name, [f"{name}_dim_0"]))[: values.ndim], values)
        for name, values in free.items()
    }


def row_labels(source: Source) -> np.ndarray | None:
    """Those of the observations, or None where they are numbered instead."""
    labels = source.observations
    usable = labels.is_unique and labels.nlevels == 1  # ArviZ selects observations by label
    values_or_text = labels.to_numpy()
    if usable and values_or_text.dtype == object:  # netCDF holds no other objects than text
        values_or_text = np.array([str(label) for label in labels], object)
    return values_or_text if usable and len(set(values_or_text)) == len(labels) else None


def _response(source: Source, values: np.ndarray) -> xr.Dataset:
    coords = {} if (labels := row_labels(source)) is None else {"obs": labels}
    return _dataset({"y": ((*_SAMPLE, "obs")[-values.ndim :], values)}, coords)


def _observed(source: Source) -> dict[str, xr.Dataset]:
    y = source.design.response.y[source.design.repeats]
    return {} if np.isnan(y[0]) else {"observed_data": _response(source, source.as_given(y))}


def predictive_groups(
    source: Source, specification: Specification, chains: Chains, seed: int
) -> dict[str, xr.Dataset]:
    """All that LOO needs."""
    likelihood = specification.likelihood
    simulated = replicates(likelihood, chains.params, np.random.default_rng(seed))
    groups = {
        "posterior": _parameters(specification, chains.params, chains.variables),
        "sample_stats": _dataset(
            {name: (_SAMPLE, v.copy()) for name, v in chains.statistics.items()}, {}
        ),
        "log_likelihood": _response(source, log_likelihood(likelihood.expanded(), chains.params)),
        "posterior_predictive": _response(source, source.as_given(simulated)),
    }
    return groups | _observed(source)


def by_level(
    specification: Specification, chains: Chains, levels: pd.Index, densities: np.ndarray
) -> Any:
    """What LOO needs, from a row of the levels' log densities for each draw."""
    y = (*_SAMPLE, "level"), densities.reshape(*chains.params.shape[:2], -1)
    posterior = _parameters(specification, chains.params, chains.variables)
    by_level = _dataset({"y": y}, {"level": as_coordinate(levels)})
    return container({"posterior": posterior, "log_likelihood": by_level})


def prior_groups(specification: Specification, chains: Chains, seed: int) -> dict[str, xr.Dataset]:
    """The log prior of each draw, and draws from the prior."""
    densities = _with_dims(specification, log_priors(specification, chains.variables))
    groups = {"log_prior": _dataset(densities, specification.coordinates)}
    try:
        drawn = draw_prior(specification, _PRIOR_DRAWS, np.random.default_rng([seed, 1]))
    except DomainError as error:
        warn(f"idata has no prior group. {error}", SamplingWarning)
        return groups
    return groups | {"prior": _as_one_chain(specification, drawn)}


def _as_one_chain(specification: Specification, drawn: PriorDraws) -> xr.Dataset:
    variables = {name: values[None] for name, values in drawn.variables.items()}
    return _parameters(specification, drawn.params[None], variables)


def of_prior(
    source: Source, specification: Specification, draws: int, rng: np.random.Generator
) -> Any:
    check_count("draws", draws)
    drawn = draw_prior(specification, draws, rng)
    simulated = replicates(specification.likelihood, drawn.params[None], rng)
    groups = {
        "prior": _as_one_chain(specification, drawn),
        "prior_predictive": _response(source, source.as_given(simulated)),
    }
    return container(groups | _observed(source))
