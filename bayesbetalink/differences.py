"""Central differences. A step is on the function's natural scale, and follows its digits."""

from collections.abc import Callable
from typing import Any

import numpy as np

#: For a formula that is exact to rounding; for what a search or a decomposition gives; and for
#: what holds a difference itself.
EXACT, SOLVED, DIFFERENCED = 1e-5, 1e-4, 1e-3


def slope(function: Callable[[Any], Any], step: Any) -> Any:
    """The derivative at 0, exact for a quadratic."""
    return (function(step) - function(-step)) / (2 * step)


def slopes(
    function: Callable[[np.ndarray], Any], x: np.ndarray, directions: np.ndarray, step: Any
) -> np.ndarray:
    """The derivative at x along each direction, a row each. They may have a step each."""

    def along(direction: np.ndarray, own: float) -> Any:
        return slope(lambda h: function(x + h * direction), own)

    return np.array(list(map(along, directions, np.broadcast_to(step, len(directions)))))
