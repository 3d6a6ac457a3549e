"""The MLE: from the nested fixed links to the nearest maximum, with a verdict on each λ."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..errors import DomainError
from ..likelihood.joint import Evaluation, Likelihood
from .newton import TOLERANCE, Box, Climb, climb
from .start import default_starts, follow_ridge, starts_near

INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED = "interior", "boundary", "runaway", "unidentified"
STATUSES = (INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED)
LIMITS = (BOUNDARY, RUNAWAY)
MAX_STEPS = 200
# A climb that this many steps do not finish is stuck, and not merely cut short.
_PATIENT = 100
# The nested fit is only a start, for which a tenth of a standard error is near enough.
_START_TOLERANCE = 1e-2
_TOLERANCE_A_ROW = 1e-14
# Below this ℓ a row, a start may be to blame for a failure. The uniform distribution gives 0.
_ABSURD = -10.0
# φμ(1 − μ) of a collapsed row. The paper's own simulations reach 1e8, and their fits 1e12.
_COLLAPSED = 1e14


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
        """Which elements of θ have Wald inference: all but the shapes that are not interior."""
        mask = np.ones(len(self.theta), bool)
        mask[len(mask) - len(self.status) :] = [status == INTERIOR for status in self.status]
        return mask


def maximise(likelihood: Likelihood, max_steps: int = MAX_STEPS) -> Estimate:
    """Fit the fixed links nested in the families, then free the shapes, as the paper does."""
    if not likelihood.working_shapes:
        return _ascend(likelihood, default_starts(likelihood), max_steps)
    links = likelihood.mean_link, likelihood.dispersion_link
    nested = type(likelihood)(likelihood.design, *(link._at_start() for link in links))
    first = _ascend(nested, default_starts(nested), max_steps, tolerance=_START_TOLERANCE)
    beta, gamma = np.split(first.x, [likelihood.design.mean.size])
    start = np.concatenate([beta, links[0]._start, gamma, links[1]._start])
    second = _ascend(likelihood, [start], max_steps - first.steps)
    return second._replace(steps=first.steps + second.steps)


def refit(likelihood: Likelihood, x: np.ndarray) -> Estimate:
    """Climb from the estimate of the same model on similar data, so as to stay on its hill."""
    estimate = _ascend(likelihood, [x], MAX_STEPS)
    return estimate if estimate.converged else maximise(likelihood)


def maximise_near(
    likelihood: Likelihood, outputs: tuple[np.ndarray, np.ndarray], shapes: np.ndarray
) -> Estimate:
    """Climb from these shapes, and the coefficients that come nearest to these μ and φ."""
    return _ascend(likelihood, starts_near(likelihood, outputs, shapes), MAX_STEPS)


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
    free = [i for i in range(likelihood.size) if i not in held]
    estimate = maximise_near(smaller, likelihood.outputs(theta), theta[free][smaller.shapes])
    full = np.empty(likelihood.size)
    full[free], full[list(held)] = estimate.theta, list(held.values())
    return Restricted(full, smaller, estimate)


def pinned(likelihood: Likelihood, estimate: Estimate, but: Collection[int] = ()) -> Likelihood:
    """The likelihood in which to refit: an unidentified λ stays where it is.

    Otherwise a restriction would identify it, and it would take the place of what was removed.
    """
    positions = enumerate(estimate.status, likelihood.shapes.start)
    idle = {i: estimate.theta[i] for i, s in positions if s == UNIDENTIFIED and i not in but}
    return likelihood.pinning(idle) if idle else likelihood


def unidentified_shapes(likelihood: Likelihood, theta: np.ndarray) -> list[str]:
    """The labels of the λ whose every effect the coefficients can undo."""
    x = likelihood.working(theta)
    box = shape_box(likelihood, x, likelihood.evaluate(x))
    return list(compress(likelihood.labels[likelihood.shapes], box.lower == box.upper))


def link_status(likelihood: Likelihood, estimate: Estimate) -> dict[str, str]:
    return dict(zip(likelihood.labels[likelihood.shapes], estimate.status, strict=True))


def _ascend(
    likelihood: Likelihood,
    starts: Iterable[np.ndarray],
    max_steps: int,
    tolerance: float = TOLERANCE,
) -> Estimate:
    """Climb from the first start that lies in the links' domains."""
    points = ((x, likelihood.evaluate(x)) for x in starts)
    usable = (point for point in points if point[1].llf > -np.inf)
    if (first := next(usable, None)) is None:
        raise DomainError(
            "No coefficients were found that keep every row inside the domain of the links "
            f"({likelihood.mean_link!r}, {likelihood.dispersion_link!r}). Check the offsets and "
            "the held values, or choose a link that is defined for every η, such as aranda_ordaz."
        )
    x, here = first
    box = shape_box(likelihood, x, here)
    ascend = partial(
        climb,
        likelihood.evaluate,
        bend=partial(follow_ridge, likelihood) if box.indices else None,
        give_up=lambda x, here: has_collapsed(likelihood, x, here),
        max_steps=max_steps,
        # Standard errors shrink with n; this keeps the same accuracy in the parameters themselves.
        tolerance=max(tolerance, _TOLERANCE_A_ROW * likelihood.design.nobs),
    )
    end = ascend(x, box, here=here)
    if not end.converged and here.llf < _ABSURD * likelihood.design.nobs:
        x, here = max([first, *usable], key=lambda point: point[1].llf)
        end = ascend(x, box, here=here)
    estimate = conclude(likelihood, end, box)._replace(cut_short=end.steps == max_steps)
    dispersion_status = estimate.status[len(likelihood.submodels[0].free) :]
    if end.converged or end.steps == max_steps < _PATIENT or INTERIOR not in dispersion_status:
        return estimate
    return _stop_before_collapse(likelihood, ascend, x, end, box) or estimate


def has_collapsed(likelihood: Likelihood, x: np.ndarray, here: Evaluation) -> bool:
    """Whether σ has fallen to nothing on a few rows, through which the mean then passes."""
    if not here.peak > _COLLAPSED:
        return False
    return bool(here.peak > 1e5 * np.median((here.rows or likelihood.rows(x)).terms.w_tt))


def _stop_before_collapse(
    likelihood: Likelihood, ascend: Callable[..., Climb], x: np.ndarray, failed: Climb, box: Box
) -> Estimate | None:
    """Limit the dispersion's shapes to the last values at which the rest has a maximum.

    A link with a bounded domain reaches σ = 0 at a finite η, so ℓ rises without limit as λ takes
    the edge to a row. That limit on λ is found by bisection, and reported like any other.
    """
    start = x[box.indices]
    travel = failed.x[box.indices] - start
    travel[: len(likelihood.submodels[0].free)] = 0.0
    best, share, steps = None, 0.5, failed.steps
    for halvings in range(2, 10):
        room = np.where(travel, share * np.abs(travel), np.inf)
        lower, upper = np.maximum(start - room, box.lower), np.minimum(start + room, box.upper)
        end = ascend(x, Box(box.indices, lower, upper))
        steps += end.steps
        if end.converged:
            x, best = end.x, conclude(likelihood, end, Box(box.indices, lower, upper))
            shapes = x[box.indices]
            if not (
                ((shapes == lower) & (lower > box.lower))
                | ((shapes == upper) & (upper < box.upper))
            ).any():
                return best._replace(steps=steps)  # a true maximum, which the first climb overshot
        if best is not None and halvings >= 5:
            break
        share += (1 if end.converged else -1) / 2**halvings
    return None if best is None else best._replace(steps=steps, capped=True)


def shape_box(likelihood: Likelihood, x: np.ndarray, here: Evaluation) -> Box:
    """The limits of the shapes, closed on each one that the data cannot identify.

    A shape is unidentified when the coefficients, and the shapes before it, can undo whatever it
    does. The test leaves out the density's weights, which can differ by 1e8 between rows.
    """
    box = Box(likelihood.working_shapes, *likelihood.shape_bounds.copy())
    if not box.indices:
        return box
    design, position = likelihood.design, 0
    frequency = 1.0 if design.weights is None else design.weights
    for part, jet in zip(likelihood.submodels, (here.rows or likelihood.rows(x)).jets, strict=True):
        span = part.predictor.basis
        for derivative in jet.first[1:]:
            effect = derivative / jet.first[0]
            new = effect
            for _ in range(2):  # the second pass mends what rounding left of the first
                new = new - span @ (frequency * new) / design.nobs @ span
            length = design.average(new * new)
            if length <= 1e-16 * design.average(effect * effect):
                box.lower[position] = box.upper[position] = x[box.indices[position]]
            elif len(part.free) > 1:
                span = np.vstack([span, new / np.sqrt(length)])
            position += 1
    return box


def conclude(likelihood: Likelihood, end: Climb, box: Box) -> Estimate:
    """Read the status of each shape off the end of a climb."""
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
    return Estimate(
        end.x, likelihood.to_theta @ end.x, evaluation, end.converged, end.steps, status
    )
