"""An estimate: from the nested fixed links to the nearest maximum, with a verdict on each λ."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.frequentist.optimise.direction import Box
from bayesbetalink.frequentist.optimise.newton import TOLERANCE, optimise
from bayesbetalink.frequentist.optimise.plateau import levelled
from bayesbetalink.frequentist.optimise.verdict import PATIENT, carry_out, plan
from bayesbetalink.likelihood.estimate import (
    HELD,
    INTERIOR,
    PINNED,
    RUNAWAY,
    UNIDENTIFIED,
    Estimate,
    Evaluation,
)
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.objective import Objective

MAX_STEPS = 200
# The nested fit is only a start, for which a tenth of a standard error is near enough.
START_TOLERANCE = 1e-2
_TOLERANCE_A_ROW = 1e-14
# Below this ℓ a row, a start may be to blame for a failure. The uniform distribution gives 0.
ABSURD = -10.0
# The end of a ridge will do if its ℓ is no further below that of one that stalled on it.
_LEVEL = 1e-2


def maximise(likelihood: Likelihood, max_steps: int = MAX_STEPS) -> Estimate:
    """Under a penalty, shapes that leave no maximum are held: the dispersion's, and then all."""
    estimate, layout = _from_nested(likelihood, max_steps), likelihood.layout
    if not likelihood.is_penalised or is_sound(likelihood, estimate, max_steps):
        return estimate
    free = np.array([status != UNIDENTIFIED for status in estimate.status], bool)
    for held in dict.fromkeys(tuple(np.flatnonzero(s)) for s in (free & layout.collapsing, free)):
        if not held:
            continue
        at = {layout.shapes.start + int(j): layout.centres[j] for j in held}
        again = _from_nested(likelihood.pinning(at), max_steps)
        if again.converged:
            status = tuple(HELD if j in held else own for j, own in enumerate(again.status))
            return again._replace(status=status)
    return estimate


def is_sound(likelihood: Likelihood, estimate: Estimate, max_steps: int = MAX_STEPS) -> bool:
    """Whether it is a maximum, or only ran out of the few steps that it was given."""
    if not estimate.converged:
        return estimate.cut_short and max_steps < PATIENT
    return not (likelihood.is_penalised and estimate.capped)


def _from_nested(likelihood: Likelihood, max_steps: int) -> Estimate:
    """Fit the fixed links nested in the families, then free the shapes, as the paper does.

    That first fit also goes without any correction of Laplace's error, which needs a sound start.
    """
    layout = likelihood.layout
    if not layout.working_shapes and likelihood.rough is likelihood:
        return _ascend(likelihood, likelihood.starts(), max_steps)
    nested, shapes = likelihood.rough.nested()
    budget = max_steps if likelihood.rough is likelihood else -(-max_steps // 3)
    first = _ascend(nested, nested.starts(), budget, tolerance=START_TOLERANCE)
    # With groups, a nested fit that failed may have ended where no optimisation can start.
    others = nested.starts() if first.effects.size else ()
    ends = chain([first.x], others) if first.converged else chain(others, [first.x])
    starts = (layout.with_shapes(x, shapes) for x in ends)
    second = _ascend(likelihood, starts, max_steps - first.steps)
    return second._replace(steps=first.steps + second.steps)


def refit(likelihood: Likelihood, x: np.ndarray) -> Estimate:
    """Maximise from the estimate of the same model on similar data, to stay at its maximum."""
    estimate = _ascend(likelihood, [x], MAX_STEPS)
    return estimate if is_sound(likelihood, estimate) else maximise(likelihood)


def maximise_near(likelihood: Likelihood, warm_start: Any, shapes: np.ndarray) -> Estimate:
    """Maximise from these shapes, and the coefficients that come nearest to another fit."""
    return _ascend(likelihood, likelihood.starts_near(warm_start, shapes), MAX_STEPS)


class Restricted(NamedTuple):
    """A maximum with some parameters held: θ of the full model, and the smaller model's fit."""

    theta: np.ndarray
    likelihood: Likelihood
    estimate: Estimate

    @property
    def link_status(self) -> dict[str, str]:
        return link_status(self.likelihood, self.estimate)


def restrict(likelihood: Likelihood, theta: np.ndarray, held: Mapping[int, float]) -> Restricted:
    """Maximise with some elements of θ held, starting from the fit at `theta`."""
    smaller = likelihood.holding(held)
    free = [i for i in range(likelihood.layout.size) if i not in held]
    estimate = maximise_near(
        smaller, likelihood.warm_start(theta), theta[free][smaller.layout.shapes]
    )
    full = np.empty(likelihood.layout.size)
    full[free], full[list(held)] = estimate.theta, list(held.values())
    return Restricted(full, smaller, estimate)


def pinned(likelihood: Likelihood, estimate: Estimate, but: Collection[int] = ()) -> Likelihood:
    """The likelihood in which to refit: an unidentified or held λ stays where it is.

    Otherwise a restriction would identify it, and it would take the place of what was removed.
    """
    positions = enumerate(estimate.status, likelihood.layout.shapes.start)
    unidentified = {i: estimate.theta[i] for i, s in positions if s in PINNED and i not in but}
    return likelihood.pinning(unidentified) if unidentified else likelihood


def unidentified_labels(likelihood: Likelihood, theta: np.ndarray) -> list[str]:
    """The labels of the λ whose every effect the coefficients can undo."""
    x = likelihood.layout.working(theta)
    return list(
        compress(
            likelihood.layout.shape_labels,
            likelihood.unidentified_shapes(x, likelihood.evaluate(x)),
        )
    )


def on_a_plateau(likelihood: Likelihood, estimate: Estimate) -> np.ndarray:
    """Which shapes ran away, and stopped only because ℓ had levelled off."""
    layout = likelihood.layout
    is_short = estimate.theta[layout.shapes] < layout.shape_bounds[1]
    is_runaway = np.array([status == RUNAWAY for status in estimate.status], bool)
    return is_runaway & is_short & ~(estimate.capped & layout.collapsing)


def link_status(likelihood: Likelihood, estimate: Estimate) -> dict[str, str]:
    return dict(zip(likelihood.layout.shape_labels, estimate.status, strict=True))


def _ascend(
    likelihood: Likelihood,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float = TOLERANCE,
) -> Estimate:
    """Maximise from the first start that lies in the links' domains."""
    end = _ascend_once(likelihood, starts, max_steps, tolerance)
    return with_plateaus(likelihood, end, max_steps, tolerance)


def with_plateaus(
    likelihood: Likelihood, end: Estimate, max_steps: int, tolerance: float
) -> Estimate:
    """With each shape that stopped only because ℓ levelled off as a runaway."""
    if likelihood.is_penalised:  # whose penalty leaves no plateau
        return end
    inside = [status == INTERIOR and not end.cut_short for status in end.status]
    if not any(inside) or not (level := levelled(likelihood, end.x, end.evaluation, inside)):
        return end
    if not end.converged:  # rounding in such a shape's slope can stall the others
        again = _ascend_once(likelihood, [end.x], max_steps, tolerance, level)
        if not again.converged:
            return end
        end = again._replace(steps=end.steps + again.steps)
    return end._replace(
        status=tuple(RUNAWAY if j in level else s for j, s in enumerate(end.status))
    )


def _ascend_once(
    likelihood: Likelihood,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float,
    held: Collection[int] = (),
) -> Estimate:
    starts = iter(starts)
    if (first := next(starts, None)) is None:
        raise _outside_the_domain(likelihood)
    objective = likelihood.objective(first)
    limits = likelihood, max_steps, tolerance, held
    end = _optimise_from(objective, map(objective.start, chain([first], starts)), *limits)
    if not (end.converged or end.cut_short):
        ends = (_optimise_from(o, [x, end.x], *limits) for o, x in objective.restarts(end.x))
        found = [each for each in ends if each.converged and each.llf > end.llf - _LEVEL]
        end = max(found, key=lambda each: each.llf, default=end)
    while end.converged and (x := objective.simpler(end.x, end.evaluation)) is not None:
        if not (again := _optimise_from(objective, [x], *limits)).converged:
            break
        end = again._replace(steps=end.steps + again.steps)
    return objective.finished(end)


def _outside_the_domain(likelihood: Likelihood) -> DomainError:
    return DomainError(
        "No coefficients were found that keep every row inside the domain of the links "
        f"({likelihood}). Check the offsets and the held values, or choose a link that is "
        "defined for every η, such as aranda_ordaz."
    )


def _optimise_from(
    objective: Objective,
    starts: Iterable[np.ndarray],
    likelihood: Likelihood,
    max_steps: int,
    tolerance: float,
    held: Collection[int],
) -> Estimate:
    points = ((x, objective.evaluate(x)) for x in starts)
    usable = (point for point in points if point[1].llf > -np.inf)
    if (first := next(usable, None)) is None:
        raise _outside_the_domain(likelihood)
    x, here = first
    box = shape_box(objective, x, here, held)
    ascend = partial(
        optimise, objective, max_steps=max_steps, tolerance=tolerance_for(objective, tolerance)
    )
    (end,) = ascend(x, box, here=here)
    if not end.converged and here.llf < ABSURD * objective.nobs:
        x, here = max([first, *usable], key=lambda point: point[1].llf)
        (end,) = ascend(x, box, here=here)
    return carry_out({0: plan(objective, x, end, box, max_steps)}, lambda at: ascend(*at[0]))[0]


def tolerance_for(objective: Objective, asked: float) -> float:
    """Standard errors shrink with n; this keeps the same accuracy in the parameters themselves."""
    return max(asked, objective.tolerance, _TOLERANCE_A_ROW * objective.nobs)


def shape_box(
    objective: Objective, x: np.ndarray, here: Evaluation, held: Collection[int] = ()
) -> Box:
    """The limits of the shapes, closed on each that is held or that the data cannot identify."""
    if not (indices := objective.layout.working_shapes):
        return Box(indices, x[..., :0], x[..., :0])
    closed = np.array(objective.unidentified_shapes(x, here)).T
    closed[..., list(held)] = True
    return Box(
        indices, *(np.where(closed, x[..., indices], e) for e in objective.layout.shape_bounds)
    )
