"""Labelled draws, as ArviZ takes them. A row of weight 2 is two observations here."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..data.source import Source
from ..errors import check_count
from ..likelihood import beta
from ..likelihood.joint import Likelihood
from ..memory import check_room
from .compat import container
from .graph import coordinates
from .prior_draws import draw_prior
from .sampling import Chains
from .specification import Specification

_SAMPLE = ("chain", "draw")


def over_draws(
    likelihood: Likelihood, params: np.ndarray, function: Callable[..., np.ndarray]
) -> np.ndarray:
    """`function(logit μ, log φ)` for each draw, with a last axis over the likelihood's rows."""
    theta = params.reshape(-1, likelihood.size) ** likelihood.powers
    rows = len(likelihood.design.y)
    check_room(
        2 * len(theta) * rows,
        f"{len(theta):,} draws of {rows:,} observations",
        "Sample fewer draws, or use predict() and impact(), which hold no such table.",
    )
    result, step = np.empty((len(theta), rows)), max(200_000 // rows, 1)
    for start in range(0, len(theta), step):
        result[start : start + step] = function(*likelihood.outputs(theta[start : start + step]))
    return result.reshape(*params.shape[:-1], rows)


def log_likelihood(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    return over_draws(likelihood, params, lambda t, s: beta.log_density(likelihood.design.y, t, s))


def replicates(likelihood: Likelihood, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A simulated response for each draw, on the scale (0, 1)."""
    return over_draws(likelihood.expanded(), params, lambda t, s: beta.draw(t, s, rng))


def _dataset(variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(
        variables, attrs={"inference_library": "bayesbetalink", "sample_dims": list(_SAMPLE)}
    )
    return dataset.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _parameters(
    specification: Specification, params: np.ndarray, free: dict[str, np.ndarray]
) -> xr.Dataset:
    likelihood, coords = specification.likelihood, coordinates(specification)
    coefficients: dict[str, Any] = {}
    shapes: dict[str, Any] = {}
    for part, (own, lam) in zip(likelihood.submodels, likelihood.in_theta, strict=True):
        coefficients[part.symbol] = ((*_SAMPLE, f"{part.name}_term"), params[..., own])
        if f"{part.name}_shape" in coords:
            shapes[part.shape_symbol] = ((*_SAMPLE, f"{part.name}_shape"), params[..., lam])
        elif part.free:
            shapes[part.shape_symbol] = (_SAMPLE, params[..., lam.start])
    # PyMC needs the free variables, or it would draw them afresh from their priors.
    others = {
        name: ((*_SAMPLE, f"{name}_dim_0")[: values.ndim], values) for name, values in free.items()
    }
    return _dataset(coefficients | shapes | others, coords).copy(deep=True)


def _response(source: Source, values: np.ndarray) -> xr.Dataset:
    labels = source.index[source.design.repeats]
    usable = labels.is_unique and labels.nlevels == 1  # ArviZ selects observations by label
    values_or_text = labels.to_numpy()
    if usable and values_or_text.dtype == object:  # netCDF holds no other objects than text
        values_or_text = np.array([str(label) for label in labels], object)
    coords = {"obs": values_or_text} if usable and len(set(values_or_text)) == len(labels) else {}
    return _dataset({"y": ((*_SAMPLE, "obs")[-values.ndim :], values)}, coords)


def _observed(source: Source) -> dict[str, xr.Dataset]:
    y = source.design.y[source.design.repeats]
    return {} if np.isnan(y[0]) else {"observed_data": _response(source, source.scale.to_user(y))}


def of_posterior(source: Source, specification: Specification, chains: Chains, seed: int) -> Any:
    likelihood = specification.likelihood
    simulated = replicates(likelihood, chains.params, np.random.default_rng(seed))
    groups = {
        "posterior": _parameters(specification, chains.params, chains.variables),
        "sample_stats": _dataset(
            {name: (_SAMPLE, v.copy()) for name, v in chains.statistics.items()}, {}
        ),
        "log_likelihood": _response(source, log_likelihood(likelihood.expanded(), chains.params)),
        "posterior_predictive": _response(source, source.scale.draws_to_user(simulated)),
    }
    return container(groups | _observed(source))


def of_prior(
    source: Source, specification: Specification, draws: int, rng: np.random.Generator
) -> Any:
    check_count("draws", draws)
    params = draw_prior(specification, draws, rng)[0][None]
    simulated = source.scale.draws_to_user(replicates(specification.likelihood, params, rng))
    groups = {
        "prior": _parameters(specification, params, {}),
        "prior_predictive": _response(source, simulated),
    }
    return container(groups | _observed(source))
