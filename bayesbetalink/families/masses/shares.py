"""The log shares at 0, at 1 and inside, from the log odds a and b behind the two masses.

They take arrays, tensors and jets. For a limit that has no mass, its log odds are −∞.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.links import ops

MASSES = ("zero", "one")


class Three(NamedTuple):
    """Something for each of the three places where y can lie."""

    zero: Any
    one: Any
    inside: Any


def places(y: np.ndarray) -> Three:
    return Three(y == 0, y == 1, (y > 0) & (y < 1))


def ordered(a: Any, b: Any) -> Three:
    """a = logit P(0) and b = logit P(1). The share inside is NaN unless a + b < 0."""
    against_zero, against_one = ops.softplus(a), ops.softplus(b)
    inside = ops.log(-ops.expm1(a + b)) - against_zero - against_one
    return Three(a - against_zero, b - against_one, inside)


def inflated(a: Any, b: Any) -> Three:
    """a = log(P(0)/P(inside)) and b = log(P(1)/P(inside))."""
    against_zero = ops.softplus(a)
    inside = -against_zero - ops.softplus(b - against_zero)
    return Three(a + inside, b + inside, inside)
