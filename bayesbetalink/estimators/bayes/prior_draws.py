"""Draws from the prior of `graph.build_model`, made with NumPy so that nothing is compiled."""

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.estimators.bayes.anchors import coefficients
from bayesbetalink.estimators.bayes.specification import (
    Specification,
    SubmodelPriors,
    require_proper,
)
from bayesbetalink.memory import blocks_across


def _draw_submodel(
    own: SubmodelPriors, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    submodel, anchor = own.submodel, own.anchor
    lam = np.array([prior.draw((size,), rng) for prior in own.shapes]).reshape(-1, size)
    level, slope = submodel.level_and_slope(anchor.log_odds, lam[..., None] ** submodel.power)
    b = np.hstack([block.prior.draw((size, block.size or 1), rng) for block in own.blocks])
    values = coefficients(anchor.whitening, anchor.constant, level, slope, b)
    if own.replacements:
        # Condition the normal default on the replaced coefficients, by moving b the least it can.
        columns, sd, q, r = own.replaced_geometry()
        wanted = np.hstack(
            [each.prior.draw((size, len(each.columns)), rng) for each in own.replacements]
        )
        b += ((wanted - values[:, columns]) / slope) @ np.linalg.solve(r, q.T) * sd
        values = coefficients(anchor.whitening, anchor.constant, level, slope, b)
    return values, lam.T


def _attempt(specification: Specification, size: int, rng: np.random.Generator) -> np.ndarray:
    """`params` of those among `size` draws that keep every row inside the links' domains."""
    coefficients, shapes = zip(
        *(_draw_submodel(p, size, rng) for p in specification.submodel_priors), strict=True
    )
    params, likelihood = np.hstack([*coefficients, *shapes]), specification.likelihood
    inside = [
        ~np.isnan(sum(likelihood.outputs(likelihood.layout.theta(params[block])))).any(axis=1)
        for block in blocks_across(size, len(likelihood.design.y))
    ]
    return params[np.concatenate(inside)]


def draw_prior(
    specification: Specification, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A row of `params` for each draw, and the share of the prior that lies inside the domains."""
    require_proper(specification)
    kept: list[np.ndarray] = []
    size = max(draws, 200)
    while sum(map(len, kept)) < draws:
        kept.append(_attempt(specification, size, rng))
        if len(kept) >= 20 and sum(map(len, kept)) < 0.002 * size * len(kept):
            raise DomainError(
                "Almost all of the prior lies outside the links' domains. Narrow the priors on b, "
                "or λ's bounds=."
            )
    return np.vstack(kept)[:draws], sum(map(len, kept)) / (size * len(kept))
