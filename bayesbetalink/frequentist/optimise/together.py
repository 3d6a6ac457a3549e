"""Maximising for many responses at once, on the path that `maximise` takes for each."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayesbetalink.errors import DomainError
from bayesbetalink.frequentist.optimise.direction import Box
from bayesbetalink.frequentist.optimise.maximise import (
    ABSURD,
    MAX_STEPS,
    START_TOLERANCE,
    is_sound,
    shape_box,
    tolerance_for,
    with_plateaus,
)
from bayesbetalink.frequentist.optimise.newton import TOLERANCE, Optimisation, optimise
from bayesbetalink.frequentist.optimise.verdict import Request, carry_out, plan
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks


def maximise_together(
    likelihoods: Sequence[Likelihood], start: np.ndarray | None = None, max_steps: int = MAX_STEPS
) -> Iterator[Estimate | None]:
    """Of models that differ only in y; from a `start`, as `refit` would.

    None stands for one that needs more than Newton's steps, and must be fitted alone.
    """
    for block in blocks(len(likelihoods), likelihoods[0].batch_size if likelihoods else 1):
        own, found = likelihoods[block], {}
        with suppress(DomainError, np.linalg.LinAlgError):  # alone, only one of them will fail
            found = _estimates(own, start, max_steps) if len(own) > 1 else {}
        yield from map(found.get, range(len(own)))


def _estimates(
    likelihoods: Sequence[Likelihood], start: np.ndarray | None, max_steps: int
) -> dict[int, Estimate]:
    y = np.array([each.response.y for each in likelihoods])
    batch = likelihoods[0].responding(replace(likelihoods[0].response, y=y))
    places, taken = np.arange(len(y)), np.zeros(len(y), int)
    if start is not None:
        x = np.tile(start, (len(y), 1))
    elif not batch.layout.working_shapes:
        x = next(batch.starts())
    else:
        nested, shapes = batch.nested()
        ends = _ascend(nested, next(nested.starts()), max_steps, START_TOLERANCE)[0]
        if not (kept := {i: end for i, end in ends.items() if end.converged}):
            return {}
        places, taken = np.array(list(kept)), np.array([end.steps for end in kept.values()])
        x = batch.layout.with_shapes(np.array([end.x for end in kept.values()]), shapes)
        batch = batch.only(places)
    own, found = [likelihoods[i] for i in places.tolist()], {}
    for k, estimate in _concluded(batch, own, x, max_steps - taken).items():
        estimate = with_plateaus(own[k], estimate, max_steps - int(taken[k]), TOLERANCE)
        # An MLE from scratch has nothing else to try.
        if (start is None and not batch.is_penalised) or is_sound(own[k], estimate, max_steps):
            found[int(places[k])] = estimate._replace(steps=int(taken[k]) + estimate.steps)
    return found


def _concluded(
    batch: Likelihood, each: Sequence[Likelihood], x: np.ndarray, max_steps: np.ndarray
) -> dict[int, Estimate]:
    def ascend(requests: dict[int, Request]) -> list[Optimisation]:
        which, (starts, boxes) = list(requests), zip(*requests.values(), strict=True)
        limits = Box(box.indices, *np.array([own[1:] for own in boxes]).swapaxes(0, 1))
        objective = batch.only(which).objective(x := np.array(starts))
        tolerance = tolerance_for(objective, TOLERANCE)
        return optimise(objective, x, limits, max_steps=max_steps[which], tolerance=tolerance)

    ends, box = _ascend(batch, x, max_steps, TOLERANCE)
    objectives, steps = {i: each[i].objective(x[i]) for i in ends}, max_steps.tolist()
    plans = {i: plan(objectives[i], x[i], end, box.only(i), steps[i]) for i, end in ends.items()}
    with np.errstate(all="ignore"):
        return {i: objectives[i].finished(end) for i, end in carry_out(plans, ascend).items()}


@np.errstate(all="ignore")
def _ascend(
    batch: Likelihood, x: np.ndarray, max_steps: Any, tolerance: float
) -> tuple[dict[int, Optimisation], Box]:
    """By place, the ends but for those that need another start; and the box."""
    objective = batch.objective(x)
    box = shape_box(objective, x, here := objective.evaluate(x))
    tolerance = tolerance_for(objective, tolerance)
    ends = optimise(objective, x, box, here=here, max_steps=max_steps, tolerance=tolerance)
    is_kept = (here.llf >= ABSURD * batch.nobs) | [end.converged for end in ends]
    # REML leaves the same shapes out of every response's adjustment.
    is_closed = box.lower == box.upper
    is_kept &= (is_closed == is_closed.all(axis=0)).all(axis=1)
    return {i: ends[i] for i in np.flatnonzero(is_kept).tolist()}, box
