"""An estimate: from the nested fixed links to the nearest maximum, with a verdict on each λ."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.frequentist.optimise.newton import TOLERANCE, Box, Optimisation, optimise
from bayesbetalink.frequentist.optimise.plateau import levelled
from bayesbetalink.likelihood.laplace.likelihood import LaplaceLikelihood
from bayesbetalink.likelihood.laplace.reparameterised import Reparameterised
from bayesbetalink.likelihood.objective import Evaluation, Objective, Terrain
from bayesbetalink.likelihood.restricted.linearised import Adjusted

INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED = "interior", "boundary", "runaway", "unidentified"
STATUSES = (INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED)
LIMITS = (BOUNDARY, RUNAWAY)
#: Under REML, a shape that is left at its penalty's centre because no maximum has it free.
HELD = "held"
#: The shapes that no refit moves.
PINNED = (UNIDENTIFIED, HELD)
MAX_STEPS = 200
# An optimisation that this many steps do not finish is stuck, and not merely cut short.
_PATIENT = 100
# The nested fit is only a start, for which a tenth of a standard error is near enough.
_START_TOLERANCE = 1e-2
_TOLERANCE_A_ROW = 1e-14
# The Laplace approximation's gradient holds a difference, and so has fewer digits.
_LAPLACE_TOLERANCE = 1e-11
# REML's steps leave out how the mean moves the adjustment, and so gain digits at a steady rate.
_RESTRICTED_TOLERANCE = 1e-11
# Below this ℓ a row, a start may be to blame for a failure. The uniform distribution gives 0.
_ABSURD = -10.0
# Under a heavy tail an infinite coefficient runs further, and rounding then hides the other slopes.
_FURTHEST = 1e4
# The end of a ridge will do if its ℓ is no further below that of an optimisation that stalled on
# it.
_LEVEL = 1e-2


class Estimate(NamedTuple):
    """Where a maximisation ended. `status` has an entry for each shape."""

    x: np.ndarray
    theta: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int
    status: tuple[str, ...]
    #: Whether a dispersion shape stopped short of its bounds, at the last value before a collapse.
    capped: bool = False
    #: Whether it ran out of steps.
    cut_short: bool = False
    #: By position, the coefficients whose maximum lies at ±∞; NaN for one that is then
    #: undetermined. `theta` holds a point so far along the way that its outputs are the limit's.
    infinite: Mapping[int, float] = {}
    #: The group effects' mode, and the variance components that `Likelihood.singular` names.
    effects: np.ndarray = np.empty(0)
    singular: Mapping[int, bool] = {}

    @property
    def theta_u(self) -> np.ndarray:
        """θ, followed by any effects."""
        return np.concatenate([self.theta, self.effects])

    @property
    def llf(self) -> float:
        return self.evaluation.llf

    @property
    def df(self) -> int:
        """The number of parameters that the data identify."""
        return len(self.theta) - self.status.count(UNIDENTIFIED)

    @property
    def at_a_limit(self) -> bool:
        return any(status in LIMITS for status in self.status)

    @property
    def regular(self) -> np.ndarray:
        """Which elements of θ have Wald inference: those that are finite and off their bounds."""
        shapes = [status == INTERIOR for status in self.status]
        others = range(len(self.theta) - len(shapes))
        inside = [i not in self.infinite and i not in self.singular for i in others]
        return np.array(inside + shapes, bool)


def maximise(objective: Objective, max_steps: int = MAX_STEPS) -> Estimate:
    """Under REML, shapes that leave no maximum are held: first the dispersion's, and then all."""
    estimate, layout = _from_nested(objective, max_steps), objective.layout
    if not objective.is_restricted or _is_sound(objective, estimate, max_steps):
        return estimate
    free = np.array([status != UNIDENTIFIED for status in estimate.status], bool)
    for held in dict.fromkeys(tuple(np.flatnonzero(s)) for s in (free & layout.collapsing, free)):
        if not held:
            continue
        at = {layout.shapes.start + int(j): layout.centres[j] for j in held}
        again = _from_nested(objective.pinning(at), max_steps)
        if again.converged:
            status = tuple(HELD if j in held else own for j, own in enumerate(again.status))
            return again._replace(status=status)
    return estimate


def _is_sound(objective: Objective, estimate: Estimate, max_steps: int = MAX_STEPS) -> bool:
    """Whether it is a maximum, or only ran out of the few steps that it was given."""
    if not estimate.converged:
        return estimate.cut_short and max_steps < _PATIENT
    return not (objective.is_restricted and estimate.capped)


def _from_nested(objective: Objective, max_steps: int) -> Estimate:
    """Fit the fixed links nested in the families, then free the shapes, as the paper does."""
    layout = objective.layout
    if not layout.working_shapes:
        return _ascend(objective, objective.starts(), max_steps)
    nested, shapes = objective.nested()
    first = _ascend(nested, nested.starts(), max_steps, tolerance=_START_TOLERANCE)
    places = [j - i for i, j in enumerate(layout.working_shapes)]
    # With groups, a nested fit that failed may have ended where no optimisation can start.
    others = nested.starts() if first.effects.size else ()
    starts = (np.insert(x, places, shapes) for x in chain([first.x], others))
    second = _ascend(objective, starts, max_steps - first.steps)
    return second._replace(steps=first.steps + second.steps)


def refit(objective: Objective, x: np.ndarray) -> Estimate:
    """Maximise from the estimate of the same model on similar data, to stay at its maximum."""
    estimate = _ascend(objective, [x], MAX_STEPS)
    return estimate if _is_sound(objective, estimate) else maximise(objective)


def maximise_near(objective: Objective, warm_start: Any, shapes: np.ndarray) -> Estimate:
    """Maximise from these shapes, and the coefficients that come nearest to another fit."""
    return _ascend(objective, objective.starts_near(warm_start, shapes), MAX_STEPS)


class Restricted(NamedTuple):
    """A maximum with some parameters held: θ of the full model, and the smaller model's fit."""

    theta: np.ndarray
    objective: Objective
    estimate: Estimate

    @property
    def link_status(self) -> dict[str, str]:
        return link_status(self.objective, self.estimate)


def restrict(objective: Objective, theta: np.ndarray, held: Mapping[int, float]) -> Restricted:
    """Maximise with some elements of θ held, starting from the fit at `theta`."""
    smaller = objective.holding(held)
    free = [i for i in range(objective.layout.size) if i not in held]
    estimate = maximise_near(
        smaller, objective.warm_start(theta), theta[free][smaller.layout.shapes]
    )
    full = np.empty(objective.layout.size)
    full[free], full[list(held)] = estimate.theta, list(held.values())
    return Restricted(full, smaller, estimate)


def pinned(objective: Objective, estimate: Estimate, but: Collection[int] = ()) -> Objective:
    """The objective in which to refit: an unidentified or held λ stays where it is.

    Otherwise a restriction would identify it, and it would take the place of what was removed.
    """
    positions = enumerate(estimate.status, objective.layout.shapes.start)
    unidentified = {i: estimate.theta[i] for i, s in positions if s in PINNED and i not in but}
    return objective.pinning(unidentified) if unidentified else objective


def unidentified_labels(objective: Objective, theta: np.ndarray) -> list[str]:
    """The labels of the λ whose every effect the coefficients can undo."""
    x = objective.layout.working(theta)
    return list(
        compress(
            objective.layout.shape_labels, objective.unidentified_shapes(x, objective.evaluate(x))
        )
    )


def on_a_plateau(objective: Objective, estimate: Estimate) -> np.ndarray:
    """Which shapes ran away, and stopped only because ℓ had levelled off."""
    layout = objective.layout
    is_short = estimate.theta[layout.shapes] < layout.shape_bounds[1]
    is_runaway = np.array([status == RUNAWAY for status in estimate.status], bool)
    return is_runaway & is_short & ~(estimate.capped & layout.collapsing)


def link_status(objective: Objective, estimate: Estimate) -> dict[str, str]:
    return dict(zip(objective.layout.shape_labels, estimate.status, strict=True))


def _ascend(
    objective: Objective,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float = TOLERANCE,
) -> Estimate:
    """Maximise from the first start that lies in the links' domains."""
    end = _ascend_once(objective, starts, max_steps, tolerance)
    if objective.is_restricted:  # whose penalty leaves no plateau
        return end
    inside = [status == INTERIOR and not end.cut_short for status in end.status]
    if not any(inside) or not (level := levelled(objective, end.x, end.evaluation, inside)):
        return end
    if not end.converged:  # rounding in such a shape's slope can stall the others
        again = _ascend_once(objective, [end.x], max_steps, tolerance, level)
        if not again.converged:
            return end
        end = again._replace(steps=end.steps + again.steps)
    return end._replace(
        status=tuple(RUNAWAY if j in level else s for j, s in enumerate(end.status))
    )


def _ascend_once(
    objective: Objective,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float,
    held: Collection[int] = (),
) -> Estimate:
    starts = iter(starts)
    terrain: Callable[[Any], Terrain] = Adjusted if objective.is_restricted else lambda plain: plain
    if objective.is_restricted:
        tolerance = max(tolerance, _RESTRICTED_TOLERANCE)
    if not isinstance(objective, LaplaceLikelihood) or (x := next(starts, None)) is None:
        end = _optimise_from(terrain(objective), starts, max_steps, tolerance, held)
        if objective.is_restricted:
            return end._replace(evaluation=objective.evaluate(end.x)._replace(rows=None))
        return end
    reparameterised = Reparameterised(objective, x)
    points = (reparameterised.point(each, as_start=True) for each in chain([x], starts))
    limits = max_steps, max(tolerance, _LAPLACE_TOLERANCE), held
    end = _optimise_from(terrain(reparameterised), points, *limits)
    if not (end.converged or end.cut_short):
        ends = (
            _optimise_from(terrain(reparameterised), [p, end.x], *limits)
            for p in reparameterised.ridge_ends(end.x)
        )
        found = [each for each in ends if each.converged and each.llf > end.llf - _LEVEL]
        end = max(found, key=lambda each: each.llf, default=end)
    (x, effects, evaluation), size = reparameterised.settled(end.x), objective.fixed.layout.size
    unidentified: list[bool] = [False] * len(end.status)
    if end.converged and not any(each.any() for each in objective.components.covariances(x[size:])):
        x, unidentified = _without_groups(objective, x)
    theta = objective.layout.to_theta @ x
    status = tuple(
        UNIDENTIFIED if i else own for i, own in zip(unidentified, end.status, strict=True)
    )
    end = end._replace(x=x, theta=theta, evaluation=evaluation._replace(rows=None), status=status)
    return end._replace(effects=effects, singular=objective.singular(theta))


def _without_groups(marginal: LaplaceLikelihood, x: np.ndarray) -> tuple[np.ndarray, list[bool]]:
    """Where every sd is 0, a λ that only the groups identified goes back to its start."""
    fixed, size = marginal.fixed, marginal.fixed.layout.size
    if not (at := fixed.layout.working_shapes):
        return x, []
    warm_start, shapes = (
        fixed.warm_start(fixed.layout.to_theta @ x[:size]),
        np.array(fixed.nested()[1]),
    )
    start = next(fixed.starts_near(warm_start, shapes))
    unidentified = fixed.unidentified_shapes(start, fixed.evaluate(start))
    if not (moved := np.logical_and(unidentified, x[at] != shapes)).any():
        return x, unidentified
    again = next(fixed.starts_near(warm_start, np.where(moved, shapes, x[at])))
    coefficients, own = fixed.layout.in_working[marginal.family.roles[0]]
    x = x.copy()
    x[coefficients], x[own] = again[coefficients], again[own]
    return x, unidentified


def _optimise_from(
    objective: Terrain,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float,
    held: Collection[int],
) -> Estimate:
    points = ((x, objective.evaluate(x)) for x in starts)
    usable = (point for point in points if point[1].llf > -np.inf)
    if (first := next(usable, None)) is None:
        raise DomainError(
            "No coefficients were found that keep every row inside the domain of the links "
            f"({objective}). Check the offsets and the held values, or choose a link that is "
            "defined for every η, such as aranda_ordaz."
        )
    x, here = first
    box = _shape_box(objective, x, here, held)
    ascend = partial(
        optimise,
        objective.evaluate,
        with_information=objective.with_information,
        bend=objective.bend if box.indices else None,
        give_up=objective.has_collapsed,
        max_steps=max_steps,
        # Standard errors shrink with n; this keeps the same accuracy in the parameters themselves.
        tolerance=max(tolerance, _TOLERANCE_A_ROW * objective.nobs),
    )
    end = ascend(x, box, here=here)
    if not end.converged and here.llf < _ABSURD * objective.nobs:
        x, here = max([first, *usable], key=lambda point: point[1].llf)
        end = ascend(x, box, here=here)
    estimate = conclude(objective, end, box)
    if end.converged:
        return estimate
    estimate = estimate._replace(cut_short=end.steps == max_steps)
    risky = compress(estimate.status, objective.layout.collapsing)
    if end.steps == max_steps < _PATIENT or INTERIOR not in risky:
        return estimate
    return _stop_before_collapse(objective, ascend, x, end, box) or estimate


def _stop_before_collapse(
    objective: Terrain,
    ascend: Callable[..., Optimisation],
    x: np.ndarray,
    failed: Optimisation,
    box: Box,
) -> Estimate | None:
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
        end = ascend(x, Box(box.indices, lower, upper))
        steps += end.steps
        if end.converged:
            x, best = end.x, conclude(objective, end, Box(box.indices, lower, upper))
            shapes = x[box.indices]
            if not (
                ((shapes == lower) & (lower > box.lower))
                | ((shapes == upper) & (upper < box.upper))
            ).any():
                return best._replace(
                    steps=steps
                )  # a true maximum, which the first optimisation overshot
        if best is not None and halvings >= 5:
            break
        share += (1 if end.converged else -1) / 2**halvings
    return None if best is None else best._replace(steps=steps, capped=True)


def _shape_box(objective: Terrain, x: np.ndarray, here: Evaluation, held: Collection[int]) -> Box:
    """The limits of the shapes, closed on each that is held or that the data cannot identify."""
    indices = objective.layout.working_shapes
    if not indices:
        return Box(indices, np.empty(0), np.empty(0))
    closed = [
        is_unidentified or j in held
        for j, is_unidentified in enumerate(objective.unidentified_shapes(x, here))
    ]
    return Box(indices, *np.where(closed, x[indices], objective.layout.shape_bounds))


def conclude(objective: Terrain, end: Optimisation, box: Box) -> Estimate:
    """Read the status of each shape off the end of an optimisation."""
    status = tuple(
        UNIDENTIFIED
        if low == high
        else BOUNDARY
        if psi <= low
        else RUNAWAY
        if psi >= high
        else INTERIOR
        for psi, low, high in zip(end.x[box.indices], box.lower, box.upper, strict=True)
    )
    evaluation = end.evaluation._replace(rows=None)
    theta, infinite = objective.layout.to_theta @ end.x, objective.infinities(end.x, end.evaluation)
    converged = end.converged and not (infinite and np.abs(end.x).max() > _FURTHEST)
    return Estimate(end.x, theta, evaluation, converged, end.steps, status, infinite=infinite)
