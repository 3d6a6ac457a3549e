"""Standard errors with groups, from the observed information of the Laplace approximation."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.differences import central
from bayesbetalink.estimands.estimand import short_steps
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.likelihood.groups.chart import Chart
from bayesbetalink.likelihood.groups.curvature import Curvature, block_diagonal
from bayesbetalink.likelihood.groups.marginal import Marginal

_STEP = 1e-6
# Towards an infinite coefficient the information is 0, which rounding can make negative.
_LEAST = 1e-13


class Around(NamedTuple):
    """ℓ about a point: the root of θ's covariance, and the score in some elements of θ."""

    root: np.ndarray
    score: np.ndarray


def around(
    marginal: Marginal, theta: np.ndarray, free: list[int], tested: list[int], is_open: bool
) -> Around:
    """`free` are the elements of x that move. `is_open` says that a coefficient is infinite.

    A spread on its boundary needs no holding, since in a chart nothing moves it to first order.
    """
    layout, x = marginal.layout, marginal.layout.working(theta)
    chart = Chart(marginal, x)
    here = chart.evaluate(point := chart.point(x))
    if here.llf == -np.inf:
        return Around(np.full((layout.size, len(free)), np.nan), np.full(len(tested), np.nan))
    axes, information = chart.curvature(point, here, free, is_central=True)
    moves = layout.to_theta @ central(chart.working, point, _STEP * np.eye(len(point))).T / _STEP
    moves[list(marginal.singular(theta))] = 0.0
    values, turn = np.linalg.eigh(np.nan_to_num(information))
    values = np.maximum(np.abs(values), _LEAST) if is_open and values[0] > -1e-6 else values
    root = moves @ axes @ turn / np.sqrt(values if values[0] > 0 else np.nan)
    return Around(root, np.linalg.lstsq((moves[tested] @ axes).T, here.score @ axes)[0])


def with_effects(marginal: Marginal, wald: Wald) -> Wald:
    """The delta method for θ with its effects, whose mode moves with θ and is itself uncertain."""
    from scipy import sparse

    whole, size = wald.theta, marginal.layout.size
    mode = marginal.mode(whole)
    if np.isfinite(wald.root).all():
        lengths, root = short_steps(marginal.layout, wald.root), wald.root
        steps = np.pad(root.T * lengths[:, None], [(0, 0), (0, len(whole) - size)])
        moves = central(lambda each: marginal.completed(each)[size:], whole, steps).T / lengths
    else:
        moves = np.full((len(whole) - size, wald.root.shape[1]), np.nan)
    blocks = zip(marginal.whitenings, mode.roots, marginal.effects(whole), strict=True)
    to_effects = sparse.block_diag(
        [block_diagonal(np.broadcast_to(w @ r, (len(u), *r.shape))) for w, r, u in blocks], "csr"
    )
    given_theta = partial(_variances, mode.curvature, to_effects)
    return replace(wald, root=np.vstack([wald.root, moves]), given_theta=given_theta)


def _variances(curvature: Curvature, to_effects: Any, gradient: Any) -> np.ndarray:
    return curvature.variances(gradient @ to_effects)
