"""Draws from the prior of `graph.build_model`, made with NumPy so that nothing is compiled."""

from typing import NamedTuple

import numpy as np

from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import (
    Specification,
    SubmodelPriors,
    require_proper,
)
from bayesbetalink.errors import DomainError
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks_across


class PriorDraws(NamedTuple):
    """Arrays whose first axis is the draw."""

    params: np.ndarray
    variables: dict[str, np.ndarray]
    #: The share of the prior that lies inside the links' domains.
    inside: float


def _draw_submodel(
    own: SubmodelPriors, size: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    variables = {b.name: b.prior.draw((size, *b.shape), rng) for b in own.variables}
    if own.replacements:
        # Condition the normal default on the replaced coefficients, by moving b the least it can.
        (columns, sd, q, r), standard = own.replaced_geometry(), points.standard_of(own, variables)
        wanted = np.hstack(
            [each.prior.draw((size, len(each.columns)), rng) for each in own.replacements]
        )
        gaps = (wanted - points.coefficients_of(own, standard)[:, columns]).T / standard.slope
        moves = gaps.T @ np.linalg.solve(r, q.T) * sd
        stops = np.cumsum([block.size or 1 for block in own.blocks])
        for block, move in zip(own.blocks, np.split(moves, stops[:-1], axis=1), strict=True):
            variables[block.name] += move.reshape(size, *block.shape)
    return variables


def _allowed(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    outputs = likelihood.outputs(likelihood.layout.theta(params))
    return ~np.isnan(sum(outputs) + likelihood.family.mean(outputs)).any(axis=1)


def _attempt(specification: Specification, size: int, rng: np.random.Generator) -> PriorDraws:
    """Those among `size` draws that keep every row inside the links' domains, and cuts in order."""
    variables: dict[str, np.ndarray] = {}
    for own in specification.submodel_priors:
        variables |= _draw_submodel(own, size, rng)
    specification.likelihood.design.check_room_for_effects(size)
    for factor in specification.group_priors:
        variables |= {b.name: b.prior.draw((size, *b.shape), rng) for b in factor.variables}
        variables[factor.noise_name] = rng.standard_normal((size, *factor.term.shape))
    params, likelihood = points.params_of(specification, variables), specification.likelihood
    blocks = blocks_across(size, likelihood.design.rows)
    inside = np.concatenate([_allowed(likelihood, params[block]) for block in blocks])
    return PriorDraws(params[inside], {k: v[inside] for k, v in variables.items()}, inside.mean())


def draw_prior(specification: Specification, draws: int, rng: np.random.Generator) -> PriorDraws:
    require_proper(specification)
    kept: list[PriorDraws] = []
    while sum(len(each.params) for each in kept) < draws:
        kept.append(_attempt(specification, max(draws, 200), rng))
        inside = float(np.mean([each.inside for each in kept]))
        if len(kept) >= 20 and inside < 0.002:
            raise DomainError(
                "Almost all of the prior lies outside the links' domains. Narrow the priors on b, "
                "or λ's bounds=."
            )
    variables = {
        name: np.concatenate([each.variables[name] for each in kept])[:draws]
        for name in kept[0].variables
    }
    return PriorDraws(np.vstack([each.params for each in kept])[:draws], variables, inside)
