"""Keeping work inside memory: in blocks, on fewer draws, or refused before it is tried."""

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
    import psutil

    limits, process = [psutil.virtual_memory().available], psutil.Process()
    with suppress(AttributeError):  # only Linux and FreeBSD have it
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # psutil knows no containers
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def most_unpacked(stored: int) -> int:
    """The bytes that a compressed file of this size may take once it is read."""
    return 2**30 + 100 * stored


def check_unpacked(needed: float, stored: int, error: type[BetaLinkError]) -> None:
    if needed > most_unpacked(stored):
        raise error(
            f"It would unpack to {needed / 2**30:,.1f} GiB, out of all proportion to its size. "
            "Check where it came from, or save it again without compression."
        )
    check_room(needed / 8, "Reading it", "Free some, or use a larger machine.", error)


def check_room(
    numbers: float, what: str, cure: str, error: type[BetaLinkError] = BetaLinkError
) -> None:
    """Raise unless this many floats can be held at once."""
    if 8 * numbers > _SMALL and 8 * numbers > (ceiling := _ceiling()):
        raise error(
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
