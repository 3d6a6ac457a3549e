"""The missing direction of a link, solved so that its derivatives come out right too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesbetalink.links import ops

# Bisection runs on asinh(x), over |x| < 5e12, down to a relative width of 4e-6.
_HALF_WIDTHS = 30.0 / 2.0 ** np.arange(1, 25)


def _sinh(u: Any) -> Any:
    grown = ops.exp(u)
    return (grown - 1 / grown) / 2


def _bisect(function: Callable[..., Any], target: Any, shapes: list[Any]) -> Any:
    def halve(width: Any, u: Any, target: Any, *shapes: Any) -> Any:
        # PyMC drops the `constant`s around the loop, and 0 times a slope that overflowed is NaN.
        value = ops.constant(function(_sinh(u), *shapes))
        # NaN marks the outside of the domain, which is taken to contain zero.
        root_is_above = (value < target) | (~(value >= target) & (u < 0))
        return u + ops.where(root_is_above, width, -width)

    u = 0.0 * sum(shapes, target)
    if ops.is_tensor(u):
        import pytensor

        path = pytensor.scan(
            halve,
            sequences=[_HALF_WIDTHS],
            outputs_info=[u],
            non_sequences=[target, *shapes],
            return_updates=False,
        )
        return ops.constant(path[-1])
    for width in _HALF_WIDTHS:
        u = halve(width, u, target, *shapes)
    return u


def solve(function: Callable[..., Any], target: Any, *shapes: Any) -> Any:
    """The x at which an increasing `function(x, *shapes)` is `target`; NaN if there is none.

    Bisection finds the root as a plain number. Each chord step after it gains one order of
    accuracy, in the value and in the derivatives, which is all that differentiation sees.
    """
    goal, fixed = ops.constant(target), [ops.constant(shape) for shape in shapes]
    middle = _bisect(function, goal, fixed)
    low, high = _sinh(middle - 2 * _HALF_WIDTHS[-1]), _sinh(middle + 2 * _HALF_WIDTHS[-1])
    at_low, at_high = function(low, *fixed), function(high, *fixed)
    bracketed = (at_low < goal) & (goal < at_high)
    inverse_slope = ops.where(bracketed, (high - low) / (at_high - at_low), np.nan)
    x = _sinh(middle)
    for _ in range(3):
        x = x - (function(x, *shapes) - target) * inverse_slope
    return x
