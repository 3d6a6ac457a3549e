"""The model as a `pm.Model`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesbetalink.data.design import Predictor
from bayesbetalink.data.encoders import Encoded
from bayesbetalink.estimators.bayes.anchors import coefficients
from bayesbetalink.estimators.bayes.priors import BoundedPrior, Prior
from bayesbetalink.estimators.bayes.specification import Specification, SubmodelPriors
from bayesbetalink.families.roles import Role
from bayesbetalink.precision import in_double

# Turns numbers that come from the data or a prior into a tensor.
Embed = Callable[[Any], Any]


def data_of(encoded: Mapping[Role, Encoded | Predictor], y: np.ndarray) -> dict[str, np.ndarray]:
    """The contents of the model's `pm.Data` containers."""
    data = {"y_data": y}
    for role, each in encoded.items():
        data[role.matrix] = each.matrix
        if each.offset is not None:
            data[f"offset_{role.parameter}"] = each.offset
    return {name: np.array(values, float, order="C") for name, values in data.items()}


def coordinates(specification: Specification) -> dict[str, list[str]]:
    coords = {}
    for submodel in specification.likelihood.submodels:
        coords[f"{submodel.role.name}_term"] = list(submodel.predictor.labels)
        if submodel.free and len(submodel.link.shapes) > 1:
            coords[f"{submodel.role.name}_shape"] = submodel.shape_names
    return coords


@in_double()
def build_model(specification: Specification, *, for_compiling: bool = False) -> pm.Model:
    """One row of `y` for each row of the design, whatever its weight.

    `for_compiling` puts every number in a shared variable, so that models with the same links
    have the same graph, and leaves a flat λ on its own scale, where it can reach its bounds. Users
    get constants: PyMC would take a shared variable for new data, and redraw all that follows it.
    """

    def embed(values: Any) -> Any:
        return (pytensor.shared if for_compiling else pt.constant)(
            np.array(values, float, order="C")
        )

    design = specification.likelihood.design
    terms = {role.matrix: (f"{role.name}_term",) for role in design.predictors}
    with pm.Model(coords=coordinates(specification)) as model:
        data = {
            name: pm.Data(name, values, dims=("obs", *terms.get(name, ())))
            for name, values in data_of(design.predictors, design.y).items()
        }
        outputs: list[Any] = []
        for own in specification.submodel_priors:
            submodel, matrix = own.submodel, data[own.submodel.role.matrix]
            if specification.priors is None:
                values, psi = _flat(own, embed, transformed=not for_compiling)
            else:
                values, psi = _with_priors(own, embed)
            if submodel.predictor.is_constant and outputs:
                matrix = matrix[0]  # one value serves every row, and the mean's gives y its length
            eta = (matrix * values).sum(axis=-1) + data.get(f"offset_{submodel.role.parameter}", 0)
            outputs.append(submodel.output(eta, psi))
        rows = {"shape": data[design.family.roles[0].matrix].shape[0], "dims": "obs"}
        design.family.observe("y", outputs, observed=data["y_data"], **rows)
    return model


def _flat(own: SubmodelPriors, embed: Embed, *, transformed: bool) -> tuple[Any, list[Any]]:
    """The coefficients and ψ. The free variables are the likelihood's own working vector."""
    submodel, link = own.submodel, own.submodel.link
    b = _joined([pm.Flat(name, shape=() if size is None else size) for name, size, _ in own.blocks])
    options = {} if transformed else {"default_transform": None}
    psi = [
        pm.Uniform(f"psi_{suffix}", *np.array(link.bounds[i]) ** submodel.power, **options)
        for i, suffix in zip(submodel.free, _suffixes(own), strict=True)
    ]
    values = (embed(submodel.predictor.to_coefficients) * b).sum(axis=-1)
    lam = _named_shapes(own, [each ** (1 / submodel.power) for each in psi])
    # At its bound ψ must not pass through λ = √ψ, whose slope is infinite there.
    return _named(own, values), [each**submodel.power for each in lam] if transformed else psi


def _with_priors(own: SubmodelPriors, embed: Embed) -> tuple[Any, list[Any]]:
    """The coefficients and ψ, from the standardised b."""
    submodel, anchor = own.submodel, own.anchor
    b = _joined([_variable(name, prior, embed, size) for name, size, prior in own.blocks])
    pairs = zip(_suffixes(own), own.shapes, strict=True)
    lam = _named_shapes(own, [_shape(suffix, prior, embed) for suffix, prior in pairs])
    psi = [each**submodel.power for each in lam]
    if psi:
        level, slope = (each[0] for each in submodel.level_and_slope(embed(anchor.log_odds), psi))
    else:
        level, slope = (embed(each[0]) for each in submodel.level_and_slope(anchor.log_odds, psi))
    values = coefficients(embed(anchor.whitening), embed(anchor.constant), level, slope, b)
    if own.replacements:
        pm.Potential(f"{submodel.role.symbol}_prior", _replaced(own, values, slope, b))
    return _named(own, values), psi


def _joined(blocks: list[Any]) -> Any:
    return pt.concatenate([pt.atleast_1d(block) for block in blocks])


def _suffixes(own: SubmodelPriors) -> list[str]:
    submodel = own.submodel
    several = len(submodel.link.shapes) > 1
    return [
        f"{submodel.role.parameter}_{name}" if several else submodel.role.parameter
        for name in submodel.shape_names
    ]


def _variable(name: str, prior: Prior, embed: Embed, size: int | None = None) -> Any:
    shape = () if size is None else (size,)
    parameters = {key: embed(np.broadcast_to(v, shape)) for key, v in prior.parameters.items()}
    # A shape given here would be a constant of the graph, which other models could not then share.
    return getattr(pm, prior.name)(name, **parameters or {"shape": shape})


def _shape(suffix: str, prior: Prior | BoundedPrior, embed: Embed) -> Any:
    if isinstance(prior, Prior):
        return _variable(f"lambda_{suffix}", prior, embed)
    share = pt.sigmoid(embed(prior.centre) + embed(prior.spread) * pm.Normal(f"z_{suffix}"))
    return embed(prior.low) + embed(prior.high - prior.low) * share


def _named(own: SubmodelPriors, values: Any) -> Any:
    return pm.Deterministic(own.submodel.role.symbol, values, dims=f"{own.submodel.role.name}_term")


def _named_shapes(own: SubmodelPriors, lam: list[Any]) -> list[Any]:
    """Each λ by way of its named variable, so that `pm.do` on that name reaches y."""
    submodel = own.submodel
    if lam and len(submodel.link.shapes) > 1:
        named = pm.Deterministic(
            submodel.shape_symbol, pt.stack(lam), dims=f"{submodel.role.name}_shape"
        )
        return [named[i] for i in range(len(lam))]
    if lam and lam[0].name != submodel.shape_symbol:
        return [pm.Deterministic(submodel.shape_symbol, lam[0])]
    return lam


def _replaced(own: SubmodelPriors, values: Any, slope: Any, b: Any) -> Any:
    """The user's density for some coefficients, less the one that the default gives them.

    So those coefficients have exactly the user's prior, independent of λ, the others keep their
    default given them, and NUTS still moves in b.
    """
    columns, sd, q, r = own.replaced_geometry()
    standard = pt.dot(b / sd, q)
    log_scale = np.log(np.abs(r.diagonal()) * np.sqrt(2 * np.pi)).sum() + len(columns) * pt.log(
        abs(slope)
    )
    default = -(standard**2).sum() / 2 - log_scale
    return (
        sum(pm.logp(each.prior.dist(), values[each.columns]).sum() for each in own.replacements)
        - default
    )
