"""Repeating a task on joblib, with the same result for any number of workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayesbetalink.errors import BetaLinkError, check_count
from bayesbetalink.progress import Progress

S = TypeVar("S")
T = TypeVar("T")
Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(random_seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise BetaLinkError(
            f"random_seed must be a whole number of 0 or more, or a Generator, not {random_seed!r}."
        ) from None


def _run_block(task: Callable[[S], T], block: S) -> T:
    # Threaded BLAS would add in an order that depends on the number of workers.
    with _thread_pools().limit(limits=1), Progress(None, "", show=False):
        return task(block)


@cache
def _thread_pools() -> Any:
    """Finding them takes as long as fifty small fits in a batch."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def run_blocks(
    task: Callable[[S], T],
    blocks: Iterable[S],
    sizes: Sequence[int],
    label: str,
    *,
    n_jobs: int | None,
    progressbar: bool,
) -> Iterator[T]:
    """The task's result for each block, in order. A block is made only once its turn is near."""
    from joblib import Parallel, delayed

    if n_jobs == 0:
        raise BetaLinkError("n_jobs=0 would run nothing. Pass 1 or more, or -1 for one a core.")
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend, like multiprocessing, returns nothing until all is done
        parallel = Parallel(n_jobs=n_jobs)
    with Progress(sum(sizes), label, progressbar) as bar:
        results = parallel(delayed(_run_block)(task, block) for block in blocks)
        for result, size in zip(results, sizes, strict=True):
            bar.update(size)
            yield result


def _in_blocks(
    task: Callable[[Sequence[S]], list[T]], items: Sequence[S], least: int, label: str, **run: Any
) -> list[T]:
    size = max(min(len(items) // 20, 250), least, 5)
    blocks = [items[i : i + size] for i in range(0, len(items), size)]
    return list(chain(*run_blocks(task, blocks, list(map(len, blocks)), label, **run)))


def one_by_one(task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    return list(map(task, items))


def run_all(task: Callable[[S], T], items: Sequence[S], label: str, **run: Any) -> list[T]:
    """The task's result for each item, in order."""
    return _in_blocks(partial(one_by_one, task), items, 1, label, **run)


class Task(NamedTuple):
    """From a random stream for each of some samples, to a result for each."""

    run: Callable[[list[np.random.Generator]], list[Any]]
    #: How many it is best given at once.
    batch_size: int = 1


def _seeded(task: Task, entropy: list[int], samples: Sequence[int]) -> list[Any]:
    seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in samples)
    return task.run(list(map(np.random.default_rng, seeds)))


def replicate(task: Task, times: int, label: str, *, random_seed: Seed, **run: Any) -> list[Any]:
    """Run `task` for that many samples, each with a random stream of its own."""
    check_count("The number of samples", times, least=2)
    entropy = generator(random_seed).integers(2**63, size=2).tolist()
    return _in_blocks(partial(_seeded, task, entropy), range(times), task.batch_size, label, **run)
