"""The compact letter display: levels that share a letter do not differ."""

from string import ascii_letters

import numpy as np


def letters(estimates: np.ndarray, differ: np.ndarray) -> list[str]:
    """From whether each two levels differ, as 1, 0 or NaN. The lowest has an "a".

    A level gets none if it cannot be compared with the others.
    """
    unknown, kept = np.isnan(differ), np.argsort(estimates, kind="stable").tolist()
    while (gaps := unknown[np.ix_(kept, kept)].sum(axis=0)).any():
        del kept[gaps.argmax()]
    found = [""] * len(estimates)
    sets = _covering(differ[np.ix_(kept, kept)] == 0)
    names = [_name(j, len(sets)) for j in range(len(sets))]
    for place, level in enumerate(kept):
        found[level] = "".join(n for n, own in zip(names, sets, strict=True) if own[place]).strip()
    return found


def _covering(alike: np.ndarray) -> list[np.ndarray]:
    """Sets of levels that are all alike, such that each two that are alike share one."""
    sets, times = list[np.ndarray](), np.zeros(alike.shape, int)
    for i, j in np.argwhere(np.triu(alike)):
        if not times[i, j]:
            own = alike[i] & alike[j]
            for k in range(len(alike)):
                own &= alike[k] | ~own[k]
            sets.append(own)
            times += np.outer(own, own)
    for place in reversed(range(len(sets))):
        if (times[pairs := np.outer(sets[place], sets[place])] > 1).all():
            times -= pairs
            del sets[place]
    return sorted(sets, key=lambda own: (~own).tolist())


def _name(place: int, size: int) -> str:
    """Beyond a to z and A to Z, letters are numbered and stand apart."""
    if size <= len(ascii_letters):
        return ascii_letters[place]
    return f"{ascii_letters[place % 26]}{place // 26 + 1} "
