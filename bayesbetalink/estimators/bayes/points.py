"""The prior of `graph.build_model` without PyMC: from a point to the parameters and their density.

A point holds the free variables end to end, each on the unbounded scale that PyMC samples it on.
The formulas take its elements one by one, as arrays of draws or as jets.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.estimators.bayes.default_priors import BoundedPrior
from bayesbetalink.estimators.bayes.specification import (
    Block,
    Specification,
    SubmodelPriors,
    marginals,
)
from bayesbetalink.links import ops

#: Each free variable by name, with a last axis over its elements unless it is a scalar.
Variables = Mapping[str, np.ndarray]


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
        coefficient = _dot(own.anchor.whitening[j], standard.coefficients)
        default = -0.5 * _dot(direction, values[: len(sd)]) ** 2 - np.log(abs(scale))
        total = total + prior.log_density(coefficient) - default
    return total


def _dot(weights: np.ndarray, values: Sequence[Any]) -> Any:
    return sum(value * w for w, value in zip(weights.tolist(), values, strict=True) if w)


def at_point(own: SubmodelPriors, x: Sequence[Any]) -> tuple[Standard, Any]:
    """The parameters at one submodel's share of a point, and the log prior of that point."""
    priors = [each for block in own.variables for each in block.marginals]
    values, total = [], 0.0
    for prior, element in zip(priors, x, strict=True):
        value, log_jacobian = prior.from_point(element)
        values.append(value)
        total = total + prior.log_density(value) + log_jacobian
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
    }


def points_of(specification: Specification, variables: Variables) -> np.ndarray:
    priors = [each for block in specification.variables for each in block.marginals]
    pairs = zip(priors, _elements(specification.variables, variables), strict=True)
    return np.stack([prior.to_point(values) for prior, values in pairs], axis=-1)


def log_prior_at(specification: Specification, points: np.ndarray) -> Any:
    columns = iter(np.moveaxis(points, -1, 0))
    return sum(
        at_point(own, [next(columns) for block in own.variables for _ in block.marginals])[1]
        for own in specification.submodel_priors
    )


def standard_of(own: SubmodelPriors, variables: Variables) -> Standard:
    return standardise(own, list(_elements(own.variables, variables)))


def coefficients_of(own: SubmodelPriors, standard: Standard) -> np.ndarray:
    return np.stack(standard.coefficients, axis=-1) @ own.anchor.whitening.T


def params_of(specification: Specification, variables: Variables) -> np.ndarray:
    found = [(own, standard_of(own, variables)) for own in specification.submodel_priors]
    shapes = [lam[..., None] for _, standard in found for lam in standard.lam]
    return np.concatenate([*(coefficients_of(*each) for each in found), *shapes], axis=-1)


def log_priors(specification: Specification, variables: Variables) -> dict[str, np.ndarray]:
    """By the graph's names: each element's log density on its own scale, and each potential."""
    found = {}
    for own in specification.submodel_priors:
        for block in own.variables:
            pairs = zip(block.marginals, _elements([block], variables), strict=True)
            found[block.name] = _joined(block, [p.log_density(values) for p, values in pairs])
        if own.replacements:
            values = list(_elements(own.variables, variables))
            found[own.potential_name] = potential(own, values, standardise(own, values))
    return found
