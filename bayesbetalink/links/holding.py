"""Copies of a link with some of its shapes held. Each `psi` counts among the free shapes."""

import copy
from collections.abc import Mapping
from itertools import product

import numpy as np

from bayesbetalink.links.base import LINKS, Link, every_shape, free_shapes, power_of


def start_of(link: Link) -> list[float]:
    """ψ at which each free shape starts."""
    starts = ((link.shapes[i].start, *link.bounds[i]) for i in free_shapes(link))
    return [min(max(start, low), high) ** power_of(link) for start, low, high in starts]


def holding(link: Link, psi: Mapping[int, float]) -> Link:
    held, result = _by_shape(link, psi), copy.copy(link)
    result.lam = tuple(held.get(i, value) for i, value in enumerate(link.lam))
    return result


def pinning(link: Link, psi: Mapping[int, float]) -> Link:
    """As `holding`, but these stay parameters, with both bounds at their values."""
    at, result = _by_shape(link, psi), copy.copy(link)
    result.bounds = tuple((at[i], at[i]) if i in at else b for i, b in enumerate(link.bounds))
    return result


def at_start(link: Link) -> Link:
    """The fixed link that the MLE starts from."""
    held = holding(link, dict(enumerate(start_of(link))))
    nested = [name for name, lam in link.nests.items() if tuple(lam) == held.lam]
    return LINKS[nested[0]]() if nested else held


@np.errstate(all="ignore")
def has_bounded_domain(link: Link) -> bool:
    """Whether some η has no μ, at either bound of a free shape."""
    eta = np.array([-300.0, -30.0, -3.0, 3.0, 30.0, 300.0])
    corners = product(*(np.array(link.bounds[i]) ** power_of(link) for i in free_shapes(link)))
    return any(np.isnan(link.log_odds(eta, *every_shape(link, psi))).any() for psi in corners)


def _by_shape(link: Link, psi: Mapping[int, float]) -> dict[int, float]:
    free = free_shapes(link)
    return {free[i]: float(value) ** (1 / power_of(link)) for i, value in psi.items()}
