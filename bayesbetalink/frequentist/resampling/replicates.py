"""Fits of samples simulated from a model, for studies and for the bootstrap."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.errors import DataError, DomainError
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.frequentist.optimise.maximise import maximise, refit
from bayesbetalink.frequentist.optimise.together import maximise_together
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.parallel import Task


class Replicate(NamedTuple):
    """What is kept of one fit."""

    theta: np.ndarray
    root: np.ndarray
    bse: np.ndarray
    llf: float
    status: tuple[str, ...]
    infinite: Mapping[int, float]
    singular: Mapping[int, bool]

    @property
    def shown(self) -> np.ndarray:
        """θ as users see it, with the coefficients that have no finite value."""
        return np.array([self.infinite.get(i, self.theta[i]) for i in range(len(self.bse))])


def _record(
    likelihood: Likelihood, estimate: Estimate, root: np.ndarray | None = None
) -> Replicate:
    root = likelihood.covariance(estimate).root if root is None else root
    loadings = Parameters(likelihood.layout, estimate.regular).loadings(estimate.theta, root)
    bse = np.linalg.norm(loadings, axis=0)
    ends = estimate.status, estimate.infinite, estimate.singular
    return Replicate(estimate.theta, root, bse, estimate.llf, *ends)


def _simulate_and_fit(
    likelihood: Likelihood,
    theta: np.ndarray,
    start: np.ndarray | None,
    keep: Callable[[Likelihood, Estimate], Any],
    rngs: list[np.random.Generator],
) -> list[Any]:
    """A sample that would be refused as data counts as a failed fit."""
    samples, kept = {}, [None] * len(rngs)
    for i, y in enumerate(likelihood.draws(theta, rngs)):
        with suppress(DataError):
            sample = likelihood.responding(replace(likelihood.response, y=y))
            sample.check_response()
            samples[i] = sample
    estimates = maximise_together(list(samples.values()), start)
    for (i, sample), estimate in zip(samples.items(), estimates, strict=True):
        with suppress(DataError, DomainError):
            estimate = estimate or (maximise(sample) if start is None else refit(sample, start))
            kept[i] = keep(sample, estimate) if estimate.converged else None
    return kept


def resample_and_fit(
    likelihood: Likelihood, theta: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> Replicate | None:
    """The fit to as many clusters, drawn with replacement; None if it fails or lacks a level."""
    clusters = groups.max() + 1
    times = np.bincount(rng.integers(clusters, size=clusters), minlength=clusters)[groups]
    try:
        resampled = likelihood.on(likelihood.design.repeated(times))
        resampled.check_response()
        estimate = refit(resampled, resampled.layout.working(theta))
    except (DataError, DomainError):
        return None
    if not estimate.converged:
        return None
    # A cluster that is drawn twice adds its score's square twice, and not the square of its double.
    weights = resampled.response.weights / np.sqrt(times[times > 0])
    apart = resampled.design.with_response(weights=weights)
    root = resampled.on(apart).covariance(estimate, "clustered", Clusters(groups[times > 0])).root
    return _record(resampled, estimate, root)


def with_effects_drawn(task: Task, likelihood: Likelihood) -> Task:
    """A refit knows only its own new groups. Ours are drawn given its θ and the real data."""
    is_needed = likelihood.design.random_terms
    return Task(partial(_refit_and_draw, task, likelihood)) if is_needed else task


def _refit_and_draw(
    task: Task, likelihood: Likelihood, rngs: list[np.random.Generator]
) -> list[Replicate | None]:
    refits = task.run(rngs)
    for i, (each, rng) in enumerate(zip(refits, rngs, strict=True)):
        try:
            refits[i] = each and each._replace(theta=likelihood.completed(each.theta, rng))
        except DomainError:
            refits[i] = None
    return refits


def refitting_task(
    likelihood: Likelihood,
    theta: np.ndarray,
    *,
    from_truth: bool,
    keep: Callable[[Likelihood, Estimate], Any] = _record,
) -> Task:
    """A task that simulates at θ, fits, and returns what `keep` takes of it; None if it fails."""
    likelihood = likelihood.expanded().starting_at(np.empty(0))  # new groups are not like ours
    start = likelihood.layout.working(theta) if from_truth else None
    run = partial(_simulate_and_fit, likelihood, likelihood.with_smooths(theta), start, keep)
    return Task(run, likelihood.batch_size)
