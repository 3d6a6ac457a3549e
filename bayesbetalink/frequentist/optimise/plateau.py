"""Shapes that ran away, and stopped short of their bounds only because ℓ had levelled off.

As λ grows, a family tends to a link of its own. An optimisation that way ends where rounding hides
the last gains, at a point that looks like a maximum with an enormous error.
"""

import numpy as np

from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.interface import Likelihood

# ℓ is level if it changes by less than this, all the way to the bound.
_LEVEL = 1e-4


def levelled(
    likelihood: Likelihood, x: np.ndarray, here: Evaluation, inside: list[bool]
) -> list[int]:
    """Of the shapes that are inside their bounds, those that fit as well at the upper one."""
    layout, found = likelihood.layout, []
    theta, (low, high) = layout.to_theta @ x, layout.shape_bounds
    for j, i in enumerate(layout.working_shapes):
        if not inside[j]:
            continue
        # Without the information, ℓ near the bound would be level at any true maximum too.
        own, width = _own_information(here.expected, i), high[j] - low[j]
        if own * width**2 > 1 or (np.isnan(own) and high[j] - x[i] <= 0.01 * width):
            continue
        shapes = theta[layout.shapes].copy()
        shapes[j] = high[j]
        starts = likelihood.starts_near(likelihood.warm_start(theta), shapes)
        there = likelihood.evaluate(next(starts))
        if abs(there.llf - here.llf) < _LEVEL:
            found.append(j)
    return found


@np.errstate(all="ignore")
def _own_information(information: np.ndarray | None, i: int) -> float:
    """That which the other parameters leave; NaN where there is none to be had, as with groups."""
    if information is None:
        return np.nan
    try:
        return float(1 / np.linalg.solve(information, np.eye(len(information))[i])[i])
    except np.linalg.LinAlgError:
        return np.nan
