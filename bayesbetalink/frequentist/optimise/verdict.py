"""From the end of an optimisation to an estimate, with a verdict on each λ.

That may take further optimisations. A plan asks for them, so that those of a batch run together.
"""

from collections.abc import Callable, Generator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from bayesbetalink.frequentist.optimise.direction import Box
from bayesbetalink.frequentist.optimise.newton import Optimisation
from bayesbetalink.likelihood.estimate import BOUNDARY, INTERIOR, RUNAWAY, UNIDENTIFIED, Estimate
from bayesbetalink.likelihood.objective import Objective

# An optimisation that this many steps do not finish is stuck, and not merely cut short.
PATIENT = 100
# Under a heavy tail an infinite coefficient runs further, and rounding then hides the other slopes.
_FURTHEST = 1e4

#: Where to start, and within what limits.
Request = tuple[np.ndarray, Box]
Plan = Generator[Request, Optimisation, Estimate]


def plan(objective: Objective, x: np.ndarray, end: Optimisation, box: Box, max_steps: int) -> Plan:
    """For an optimisation from x."""
    estimate = conclude(objective, end, box)
    if end.converged:
        return estimate
    estimate = estimate._replace(cut_short=end.steps == max_steps)
    risky = compress(estimate.status, objective.layout.collapsing)
    if end.steps == max_steps < PATIENT or INTERIOR not in risky:
        return estimate
    return (yield from _stop_before_collapse(objective, x, end, box)) or estimate


def carry_out(
    plans: Mapping[int, Plan], ascend: Callable[[dict[int, Request]], list[Optimisation]]
) -> dict[int, Estimate]:
    ends: dict[int, Any] = dict.fromkeys(plans)
    found = {}
    while True:
        requests = {}
        for i, end in ends.items():
            try:
                requests[i] = plans[i].send(end)
            except StopIteration as stop:
                found[i] = stop.value
        if not requests:
            return found
        ends = dict(zip(requests, ascend(requests), strict=True))


def _stop_before_collapse(
    objective: Objective, x: np.ndarray, failed: Optimisation, box: Box
) -> Generator[Request, Optimisation, Estimate | None]:
    """Limit the dispersion's shapes to the last values at which the rest has a maximum.

    A link with a bounded domain reaches σ = 0 at a finite η, so ℓ rises without limit as λ takes
    the edge to a row. That limit on λ is found by bisection, and reported like any other.
    """
    start = x[box.indices]
    travel = failed.x[box.indices] - start
    travel[~objective.layout.collapsing] = 0.0
    best, share, steps = None, 0.5, failed.steps
    for halvings in range(2, 10):
        room = np.where(travel, share * np.abs(travel), np.inf)
        lower, upper = np.maximum(start - room, box.lower), np.minimum(start + room, box.upper)
        end = yield x, Box(box.indices, lower, upper)
        steps += end.steps
        if end.converged:
            x, best = end.x, conclude(objective, end, Box(box.indices, lower, upper))
            shapes = x[box.indices]
            if not (
                ((shapes == lower) & (lower > box.lower))
                | ((shapes == upper) & (upper < box.upper))
            ).any():
                return best._replace(steps=steps)  # a true maximum, which was overshot before
        if best is not None and halvings >= 5:
            break
        share += (1 if end.converged else -1) / 2**halvings
    return None if best is None else best._replace(steps=steps, capped=True)


def conclude(objective: Objective, end: Optimisation, box: Box) -> Estimate:
    """Read the status of each shape off the end of an optimisation."""
    status = tuple(
        UNIDENTIFIED
        if low == high
        else BOUNDARY
        if psi <= low
        else RUNAWAY
        if psi >= high
        else INTERIOR
        for _, low, psi, high in box.around(end.x)
    )
    theta, infinite = objective.layout.to_theta @ end.x, objective.infinities(end.x, end.evaluation)
    converged = end.converged and not (infinite and np.abs(end.x).max() > _FURTHEST)
    return Estimate(end.x, theta, end.evaluation, converged, end.steps, status, infinite=infinite)
