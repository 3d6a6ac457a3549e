"""Keeping work inside memory: in blocks, on fewer draws, or refused before it is tried."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from bayesbetalink.errors import BetaLinkError

# Below this many bytes, looking up the limits would take longer than the work.
_SMALL = 50e6
# Values held at once when draws are pushed through rows.
_CELLS = 500_000


def _ceiling() -> float:
    """The most bytes that this process could add: the machine's, a container's or a ulimit's."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        available = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(available))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError, OSError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(cap - pages * resource.getpagesize())
    return min(limits)


def check_room(numbers: float, what: str, cure: str) -> None:
    """Raise unless this many floats can be held at once."""
    if 8 * numbers > _SMALL and 8 * numbers > (ceiling := _ceiling()):
        raise BetaLinkError(
            f"{what} would take about {8 * numbers / 2**30:,.1f} GiB of memory, and the limit here "
            f"is {ceiling / 2**30:,.1f} GiB. {cure}"
        )


def blocks(items: int, size: int) -> list[slice]:
    """Runs of at most `size` items, and of at least one."""
    step = max(size, 1)
    return [slice(start, start + step) for start in range(0, max(items, 1), step)]


def blocks_across(items: int, others: int) -> list[slice]:
    """Runs of items so short that a table of one run by all the others stays small."""
    return blocks(items, _CELLS // max(others, 1))


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the draws, evenly spaced."""
    return draws[:: -(-len(draws) // most)]
