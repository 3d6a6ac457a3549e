"""Central differences, for functions whose natural step the caller knows."""

from collections.abc import Callable

import numpy as np


def central(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The change of f for each of the `steps` from x, a row a step, exact for a quadratic."""
    return np.array([function(x + step) - function(x - step) for step in steps]) / 2
