"""The model as a `pm.Model`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesbetalink.bayes.priors.blocks import Block
from bayesbetalink.bayes.priors.defaults import BetaPrior, BoundedPrior
from bayesbetalink.bayes.priors.groups import suffixes
from bayesbetalink.bayes.priors.specification import Specification, SubmodelPriors
from bayesbetalink.bayes.pymc_model.labelled import Labelled
from bayesbetalink.design.design import Predictor
from bayesbetalink.design.encoders import Encoded
from bayesbetalink.design.random_terms import Groups, RandomTerm
from bayesbetalink.design.series import Series, accumulated
from bayesbetalink.families.interface import Family
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import Role
from bayesbetalink.links import ops
from bayesbetalink.precision import in_double


def data_of(
    encoded: Mapping[Role, Encoded | Predictor], response: Response
) -> dict[str, np.ndarray]:
    """The contents of the model's `pm.Data` containers."""
    data = response.data
    for role, each in encoded.items():
        data[role.matrix] = each.matrix
        if each.offset is not None:
            data[f"offset_{role.parameter}"] = each.offset
    return {name: np.array(values, float, order="C") for name, values in data.items()}


def group_data_of(groups: Sequence[RandomTerm]) -> dict[str, np.ndarray]:
    """The same for random terms: each row's columns, and the number of any level."""
    data = {}
    for each, suffix in zip(groups, suffixes(groups), strict=True):
        data[f"Z_{suffix}"] = np.array(each.matrix, float, order="C")
        if isinstance(each, Groups):
            data[f"index_{suffix}"] = np.array(each.codes, np.int32)
    return data


@in_double()
def build_model(
    specification: Specification,
    *,
    outputs: bool = False,
    reach_bounds: bool = False,
    labels: np.ndarray | None = None,
) -> pm.Model:
    """One row of `y` for each row of the design, whatever its weight.

    `outputs` names each role's parameter. `reach_bounds` leaves a flat λ on its own scale.
    `labels` are the rows'.
    """
    design = specification.likelihood.design
    terms = {role.matrix: (f"{role.name}_term",) for role in design.predictors}
    for own in specification.group_priors:  # a smooth's columns are its levels
        terms[f"Z_{own.suffix}"] = (own.dims[isinstance(own.term, Groups)],)
    contents = data_of(design.predictors, design.response) | group_data_of(design.random_terms)
    is_plain = labels is None or np.array_equal(labels, np.arange(len(labels)))
    coords = specification.coordinates | ({} if is_plain else {"obs": labels})
    with (pm.Model if is_plain else Labelled)(coords=coords) as model:
        data = {
            name: pm.Data(name, values, dims=("obs", *terms.get(name, ())))
            for name, values in contents.items()
        }
        parameters = {
            own.submodel.role: _flat(own, transformed=not reach_bounds)
            if specification.priors is None
            else _with_priors(own)
            for own in specification.submodel_priors
        }
        coefficients = _named({role: values for role, (values, *_) in parameters.items()})
        found: list[Any] = []
        for submodel in specification.likelihood.submodels:
            role = submodel.role
            matrix, is_named = data[role.matrix], outputs and role.has_link
            if submodel.predictor.is_constant and found and not is_named:
                matrix = matrix[0]  # one value serves every row, and the mean's gives y its length
            offset = data.get(f"offset_{role.parameter}", 0)
            eta = (matrix * coefficients[role]).sum(axis=-1) + offset
            if design.has_random_terms(role):
                eta += _random_terms(specification, role, data, parameters[role][2])
            output = submodel.output(eta, parameters[role][1])
            found.append(_named_output(role, output) if is_named else output)
        if outputs and design.family.masses:
            _name_what_masses_add(design.family, found)
        rows = {"shape": data[design.family.roles[0].matrix].shape[0], "dims": "obs"}
        design.response.observe(found, data, **rows)
    return model


def _constant(values: Any) -> Any:
    """Not a shared variable, which PyMC would take for new data, and redraw all that follows it."""
    return pt.constant(np.array(values, float, order="C"))


def _named_output(role: Role, output: Any) -> Any:
    """The output by way of its named parameter, so that `pm.do` on that name reaches y."""
    parameter = pm.Deterministic(role.parameter, ops.expit(role.to_log_odds(output)), dims="obs")
    return role.to_output(ops.logit(parameter))


def _name_what_masses_add(family: Family, outputs: list[Any]) -> None:
    """With masses `mu` is not E[y], so that gets a name too."""
    for name in ("mean", *(f"p_{mass}" for mass in family.masses)):
        in_every_row = family.quantity(name, outputs) + pt.zeros_like(outputs[0])
        pm.Deterministic(name, in_every_row, dims="obs")


def _flat(own: SubmodelPriors, *, transformed: bool) -> tuple[Any, list[Any], Any]:
    """As `_with_priors`. The free variables are the likelihood's own working vector."""
    submodel, link = own.submodel, own.submodel.link
    b = _joined([pm.Flat(block.name, shape=block.shape) for block in own.blocks])
    options = {} if transformed else {"default_transform": None}
    psi = [
        pm.Uniform(f"psi_{suffix}", *np.array(link.bounds[i]) ** submodel.power, **options)
        for i, suffix in zip(submodel.free, own.shape_suffixes, strict=True)
    ]
    values = (_constant(submodel.predictor.to_coefficients) * b).sum(axis=-1)
    lam = _named_shapes(own, [each ** (1 / submodel.power) for each in psi])
    # At its bound ψ must not pass through λ = √ψ, whose slope is infinite there.
    return values, [each**submodel.power for each in lam] if transformed else psi, 1.0


def _with_priors(own: SubmodelPriors) -> tuple[Any, list[Any], Any]:
    """The coefficients, ψ, and dη/d logit at the anchor, from the standardised b."""
    submodel, anchor = own.submodel, own.anchor
    variables = [_variable(block) for block in own.variables]
    b, shapes = _joined(variables[: len(own.blocks)]), variables[len(own.blocks) :]
    lam = [
        prior.at(variable) if isinstance(prior, BoundedPrior) else variable
        for prior, variable in zip(own.shapes, shapes, strict=True)
    ]
    psi = [each**submodel.power for each in _named_shapes(own, lam)]
    if psi:
        level, slope = submodel.level_and_slope(_constant(anchor.log_odds), psi)
    else:
        level, slope = map(_constant, submodel.level_and_slope(anchor.log_odds, psi))
    standard = _constant(anchor.constant) * level + slope * b
    values = (_constant(anchor.whitening) * standard).sum(axis=-1)
    if own.replacements:
        pm.Potential(own.potential_name, _replaced(own, values, slope, b))
    return values, psi, slope


def _random_terms(
    specification: Specification, role: Role, data: Mapping[str, Any], slope: Any
) -> Any:
    """What they add to one η, in the non-centred form."""
    total, components = 0, defaultdict[str, list[Any]](list)
    for own in (each for each in specification.group_priors if each.term.role is role):
        make, term = _flat_spread if specification.priors is None else _variable, own.term
        values = _joined([make(block) for block in own.variables])
        rows = own.root([values[i] for i in range(own.size)], slope)
        standard = pt.stack([pt.stack([pt.cast(each, "float64") for each in row]) for row in rows])
        root = slope * (_constant(own.whitening)[..., None] * standard).sum(axis=1)
        sd, v = pt.sqrt((root**2).sum(axis=1)), pm.Normal(own.noise_name, dims=own.dims)
        for span, structure in term.blocks:
            L, s, correlations = root[span], sd[span], components[term.prefix + structure.symbol]
            components[own.sd_name] += [s[j] for j in structure.sd_columns]
            correlations += [(L[i] * L[j]).sum() / (s[i] * s[j]) for i, j in structure.pairs]
        if isinstance(term, Series):
            v = accumulated(term.carried_at(correlations[-1]), v[:, 0], term.subjects)[:, None]
            correlations[-1] **= 1 / term.step
        effects = (v[:, None] * term.of_a_level(root)).sum(-1)
        effects = pm.Deterministic(own.effects_name, effects, dims=own.dims)
        index = data.get(f"index_{own.suffix}")
        total += ((effects.T if index is None else effects[index]) * data[f"Z_{own.suffix}"]).sum(
            -1
        )
    for name in (name for name in specification.component_positions if name in components):
        pm.Deterministic(name, _joined(components[name]), dims=f"{name}_term")
    return total


def _flat_spread(block: Block) -> Any:
    flat = pm.Uniform if isinstance(block.prior, BetaPrior) else pm.HalfFlat
    return flat(block.name, shape=block.shape)


def _joined(blocks: list[Any]) -> Any:
    return pt.concatenate([pt.atleast_1d(block) for block in blocks]) if blocks else pt.zeros(0)


def _variable(block: Block) -> Any:
    parameters = {key: _constant(value) for key, value in block.prior.parameters.items()}
    return getattr(pm, block.prior.name)(block.name, **parameters, shape=block.shape)


def _named(coefficients: Mapping[Role, Any]) -> dict[Role, Any]:
    """Each role's coefficients by way of their named variable, which the two cuts share."""
    named: dict[Role, Any] = {}
    for symbol, group in groupby(coefficients, lambda role: role.symbol):
        first, *others = roles = list(group)
        whole = pt.concatenate([coefficients[r] for r in roles]) if others else coefficients[first]
        whole = pm.Deterministic(symbol, whole, dims=first.dimension)
        named |= {role: whole[k : k + 1] if others else whole for k, role in enumerate(roles)}
    return named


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
