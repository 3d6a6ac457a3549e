"""Repeating a task on joblib, with the same result for any number of workers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayesbetalink.errors import BetaLinkError, check_count
from bayesbetalink.progress import Progress

T = TypeVar("T")
Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(random_seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise BetaLinkError(
            f"random_seed must be a whole number of 0 or more, or a Generator, not {random_seed!r}."
        ) from None


def _run_batch(task: Callable[..., T], batch: Sequence[tuple[Any, ...]]) -> list[T]:
    from threadpoolctl import threadpool_limits

    # Threaded BLAS would add in an order that depends on the number of workers.
    with threadpool_limits(1), Progress(None, "", show=False):
        return [task(*arguments) for arguments in batch]


def run_all(
    task: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    label: str,
    *,
    n_jobs: int | None,
    progressbar: bool,
) -> list[T]:
    """The task's result for each tuple of arguments, in order."""
    from joblib import Parallel, delayed

    size = min(max(len(calls) // 20, 5), 250)
    jobs = (delayed(_run_batch)(task, calls[i : i + size]) for i in range(0, len(calls), size))
    results: list[T] = []
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend, like multiprocessing, returns nothing until all is done
        parallel = Parallel(n_jobs=n_jobs)
    with Progress(len(calls), label, progressbar) as bar:
        for batch in parallel(jobs):
            results += batch
            bar.update(len(batch))
    return results


def _seeded(task: Callable[[np.random.Generator], T], entropy: list[int], i: int) -> T:
    return task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))))


def replicate(
    task: Callable[[np.random.Generator], T],
    times: int,
    label: str,
    *,
    random_seed: Seed,
    **run: Any,
) -> list[T]:
    """Run `task` that many times, each with a random stream of its own."""
    check_count("The number of samples", times, least=2)
    entropy = generator(random_seed).integers(2**63, size=2).tolist()
    return run_all(partial(_seeded, task, entropy), [(i,) for i in range(times)], label, **run)
