"""Draws from the prior of `graph.build_model`, made with NumPy so that nothing is compiled."""

import numpy as np

from ..errors import DomainError
from .anchors import coefficients
from .specification import Part, Specification, require_proper


def _draw_part(part: Part, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    submodel, anchor = part.submodel, part.anchor
    lam = np.array([prior.draw((size,), rng) for prior in part.shapes]).reshape(-1, size)
    level, slope = submodel.level_and_slope(anchor.log_odds, lam[..., None] ** submodel.link._power)
    b = np.hstack([block.prior.draw((size, block.size or 1), rng) for block in part.blocks])
    values = coefficients(anchor.whitening, anchor.constant, level, slope, b)
    if part.replacements:
        # Condition the normal default on the replaced coefficients, by moving b the least it can.
        columns, sd, q, r = part.replaced_geometry()
        wanted = np.hstack(
            [each.prior.draw((size, len(each.columns)), rng) for each in part.replacements]
        )
        b += ((wanted - values[:, columns]) / slope) @ np.linalg.solve(r, q.T) * sd
        values = coefficients(anchor.whitening, anchor.constant, level, slope, b)
    return values, lam.T


def _attempt(specification: Specification, size: int, rng: np.random.Generator) -> np.ndarray:
    """`params` of those among `size` draws that keep every row inside the links' domains."""
    (beta, lam_mu), (gamma, lam_sigma) = (
        _draw_part(part, size, rng) for part in specification.parts
    )
    params, likelihood = np.hstack([beta, gamma, lam_mu, lam_sigma]), specification.likelihood
    step = max(500_000 // len(likelihood.design.y), 1)
    blocks = (params[i : i + step] ** likelihood.powers for i in range(0, size, step))
    return params[
        np.concatenate(
            [~np.isnan(np.add(*likelihood.outputs(each))).any(axis=1) for each in blocks]
        )
    ]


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
