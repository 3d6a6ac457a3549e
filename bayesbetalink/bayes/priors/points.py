"""The prior of `graph.build_model` without PyMC: from a point to the parameters and their density.

A point holds the free variables end to end, each on the unbounded scale that PyMC samples it on.
The formulas take its elements one by one, as arrays of draws or as jets. With group terms, a
point may be followed by each factor's standard normal v.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.bayes.priors.blocks import Block, marginals
from bayesbetalink.bayes.priors.defaults import BoundedPrior, NormalPrior
from bayesbetalink.bayes.priors.small_matrices import dot
from bayesbetalink.bayes.priors.specification import Specification, SubmodelPriors
from bayesbetalink.likelihood.variance_components import split_effects
from bayesbetalink.links import ops

#: Each free variable by name, with a last axis over its elements unless it is a scalar.
Variables = Mapping[str, np.ndarray]
_STANDARD = NormalPrior(1.0)


class Standard(NamedTuple):
    """One submodel's parameters: its coefficients are whitening·`coefficients`."""

    coefficients: list[Any]
    lam: list[Any]
    #: dη/d logit at the anchor.
    slope: Any


def standardise(own: SubmodelPriors, values: Sequence[Any]) -> Standard:
    """From the elements of one submodel's free variables."""
    size, anchor = own.submodel.predictor.size, own.anchor
    lam = [
        prior.at(value) if isinstance(prior, BoundedPrior) else value
        for prior, value in zip(own.shapes, values[size:], strict=True)
    ]
    psi = [each**own.submodel.power for each in lam]
    level, slope = own.submodel.level_and_slope(anchor.log_odds, psi)
    pairs = zip(anchor.constant.tolist(), values[:size], strict=True)
    return Standard([level * constant + slope * b for constant, b in pairs], lam, slope)


def potential(own: SubmodelPriors, values: Sequence[Any], standard: Standard) -> Any:
    """As `graph._replaced`: the user's density for some coefficients, less the default's."""
    columns, sd, q, r = own.replaced_geometry()
    priors = [m for each in own.replacements for m in marginals(each.prior, len(each.columns))]
    total = len(columns) / 2 * ops.log(2 * np.pi * standard.slope**2)
    for prior, j, direction, scale in zip(priors, columns, q.T / sd, r.diagonal(), strict=True):
        coefficient = dot(own.anchor.whitening[j].tolist(), standard.coefficients)
        default = -0.5 * dot(direction.tolist(), values[: len(sd)]) ** 2 - np.log(abs(scale))
        total = total + prior.log_density(coefficient) - default
    return total


def values_at(blocks: Sequence[Block], x: Sequence[Any]) -> tuple[list[Any], Any]:
    """The elements of some variables at their share of a point, and the log prior of that."""
    values, total = [], 0.0
    for prior, element in zip((m for block in blocks for m in block.marginals), x, strict=True):
        value, log_jacobian = prior.from_point(element)
        values.append(value)
        total = total + prior.log_density(value) + log_jacobian
    return values, total


def shapes_at(own: SubmodelPriors, x: Sequence[Any]) -> list[Any]:
    """ψ, from the elements of a point that stand for it."""
    values = values_at(own.variables[len(own.blocks) :], x)[0]
    lam = standardise(own, [0.0] * own.submodel.predictor.size + values).lam
    return [each**own.submodel.power for each in lam]


def at_point(own: SubmodelPriors, x: Sequence[Any]) -> tuple[Standard, Any]:
    """The parameters at one submodel's share of a point, and the log prior of that point."""
    values, total = values_at(own.variables, x)
    standard = standardise(own, values)
    return standard, total + potential(own, values, standard) if own.replacements else total


# The same for arrays of draws, with the variables by name.


def _elements(blocks: Sequence[Block], variables: Variables) -> Iterator[np.ndarray]:
    for name, size, _ in blocks:
        yield from [variables[name]] if size is None else np.moveaxis(variables[name], -1, 0)


def _joined(block: Block, elements: Sequence[np.ndarray]) -> np.ndarray:
    return elements[0] if block.size is None else np.stack(elements, axis=-1)


def variables_at(specification: Specification, points: np.ndarray) -> dict[str, np.ndarray]:
    columns = iter(np.moveaxis(points, -1, 0))
    return {
        block.name: _joined(block, [each.from_point(next(columns))[0] for each in block.marginals])
        for block in specification.variables
    } | noise_at(specification, points)


def noise_at(specification: Specification, points: np.ndarray) -> dict[str, np.ndarray]:
    """Each factor's v, if the points hold them."""
    noise, factors = points[..., specification.likelihood.layout.size :], specification.group_priors
    if not noise.shape[-1]:
        return {}
    pieces = split_effects(noise, [own.term.shape for own in factors])
    return {own.noise_name: piece for own, piece in zip(factors, pieces, strict=True)}


def _flat(by_level: np.ndarray) -> np.ndarray:
    return by_level.reshape(*by_level.shape[:-2], -1)


def points_of(specification: Specification, variables: Variables) -> np.ndarray:
    priors = [each for block in specification.variables for each in block.marginals]
    pairs = zip(priors, _elements(specification.variables, variables), strict=True)
    own = np.stack([prior.to_point(values) for prior, values in pairs], axis=-1)
    noise = [_flat(variables[each.noise_name]) for each in specification.group_priors]
    return np.concatenate([own, *noise], axis=-1)


def log_prior_at(specification: Specification, points: np.ndarray) -> Any:
    columns = iter(np.moveaxis(points, -1, 0))
    total = sum(
        at_point(own, [next(columns) for block in own.variables for _ in block.marginals])[1]
        for own in specification.submodel_priors
    )
    for factor in specification.group_priors:
        total += values_at(factor.variables, [next(columns) for _ in range(factor.size)])[1]
    noise = noise_at(specification, points).values()
    return total + sum(_STANDARD.log_density(_flat(v)).sum(axis=-1) for v in noise)


def standard_of(own: SubmodelPriors, variables: Variables) -> Standard:
    return standardise(own, list(_elements(own.variables, variables)))


def coefficients_of(own: SubmodelPriors, standard: Standard) -> np.ndarray:
    return np.stack(standard.coefficients, axis=-1) @ own.anchor.whitening.T


def roots_of(specification: Specification, variables: Variables) -> list[tuple[Any, np.ndarray]]:
    """For each random term, its submodel's dη/d logit, and its L in the last two axes."""
    submodels, found = {own.submodel.role: own for own in specification.submodel_priors}, []
    for own in specification.group_priors:
        slope = standard_of(submodels[own.term.role], variables).slope
        rows = own.root(list(_elements(own.variables, variables)), slope)
        flat = np.stack(np.broadcast_arrays(*(each for row in rows for each in row)), axis=-1)
        found.append((slope, flat.reshape(*flat.shape[:-1], len(rows), len(rows))))
    return found


def params_of(specification: Specification, variables: Variables) -> np.ndarray:
    """Followed by the effects, if the variables include v."""
    found = [(own, standard_of(own, variables)) for own in specification.submodel_priors]
    shapes = [lam[..., None] for _, standard in found for lam in standard.lam]
    components, effects, likelihood = [], [], specification.likelihood
    if likelihood.design.random_terms:
        pairs = list(
            zip(specification.group_priors, roots_of(specification, variables), strict=True)
        )
        roots = [np.expand_dims(slope, (-2, -1)) * (own.whitening @ L) for own, (slope, L) in pairs]
        blocks = [
            roots[block.factor][..., block.columns, :] for block in likelihood.components.blocks
        ]
        values = likelihood.components.free_values([each @ each.mT for each in blocks])
        components = [values ** (1 / likelihood.layout.powers[likelihood.layout.components])]
        for (own, _), root in zip(pairs, roots, strict=True):
            if own.noise_name in variables:
                noise = own.term.correlated(root @ root.mT, variables[own.noise_name])
                effects.append(_flat(noise @ own.term.of_a_level(root).mT))
    coefficients = [coefficients_of(own, standard) for own, standard in found if own.blocks]
    return np.concatenate([*coefficients, *components, *shapes, *effects], axis=-1)


def log_priors(specification: Specification, variables: Variables) -> dict[str, np.ndarray]:
    """By the graph's names: each element's log density on its own scale, and each potential."""
    found = {}
    for block in specification.variables:
        pairs = zip(block.marginals, _elements([block], variables), strict=True)
        found[block.name] = _joined(block, [p.log_density(values) for p, values in pairs])
    for name in (factor.noise_name for factor in specification.group_priors):
        found[name] = _STANDARD.log_density(variables[name])
    for own in specification.submodel_priors:
        if own.replacements:
            values = list(_elements(own.variables, variables))
            found[own.potential_name] = potential(own, values, standardise(own, values))
    return found
